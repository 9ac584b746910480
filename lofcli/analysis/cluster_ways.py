"""The ways of clustering that --cluster and a formula's random terms declare.

A way lists columns, and each combination of their values is a cluster. `--cluster a,b+c` has two ways.
"""

from collections.abc import Iterator, Sequence

from lofcli.errors import LofError
from lofcli.formula import Specification
from lofcli.options.settings import Settings

Ways = tuple[tuple[str, ...], ...]


def read_ways(entries: Sequence[str], header: Sequence[str]) -> Ways:
    """The ways in the value of --cluster, which has already been split at its commas."""
    ways: list[list[str]] = [[]]
    for entry in entries:
        first, *others = _between_pluses(entry, header)
        ways[-1].append(first)
        ways += [[name] for name in others]
    return tuple(tuple(dict.fromkeys(way)) for way in ways if way)


def _between_pluses(entry: str, header: Sequence[str]) -> Iterator[str]:
    """Split at each '+' that is no part of a column's name."""
    pieces = entry.split("+")
    while pieces:
        names = ("+".join(pieces[:end]) for end in range(len(pieces), 0, -1))
        name = next((n for whole in names for n in (whole, whole.strip()) if n in header), pieces[0].strip())
        if not name:
            raise LofError(f"--cluster {entry} has a '+' with no column beside it. Write it as firm+year.")
        yield name
        del pieces[: name.count("+") + 1]


def spelled(ways: Ways) -> tuple[str, ...]:
    """The value of --cluster that declares these ways."""
    entries = list(ways[0]) if ways else []
    for first, *others in ways[1:]:
        entries[-1:] = [f"{entries[-1]}+{first}", *others]
    return tuple(entries)


def outermost(ways: Sequence[tuple[str, ...]]) -> Ways:
    """The ways without repeats, and without any such as a:b, whose clusters lie within those of a."""
    distinct = {frozenset(way): way for way in reversed(ways)}
    return tuple(
        way
        for way in dict.fromkeys(ways)
        if way in distinct.values() and not any(s < {*way} for s in distinct)
    )


def check_declared(settings: Settings, ways: Ways, spec: Specification) -> None:
    """Refuse declarations of dependence that do not go together."""
    if settings.boot == 0 and spec.random.terms:
        raise LofError("Random terms need bootstrap draws. Leave --boot 0 out.")
    if settings.space and settings.time:
        raise LofError(
            "--space and --time cannot be used together. With --space and --cluster for the time's column, "
            "errors may be correlated in any way among near rows, and among rows of one time."
        )
    if len(settings.space) > 3:
        raise LofError("--space takes at most three coordinates, as in --space lon,lat. Name fewer.")
