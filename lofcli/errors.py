"""Errors, which refuse a test, and notices, which accompany a result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

_CELL_WIDTH, _NAMES_SHOWN = 60, 12


class LofError(Exception):
    """A refusal. Its message is plain text that names the cause and the remedy."""


@dataclass(frozen=True)
class Notice:
    """A warning in a result. `code` is stable for users' scripts, and `message` is for people.

    Code in lofcli that must recognise a notice does so by its subclass.
    """

    code: str
    message: str


class Note(Notice):
    """A notice that gives no cause for concern, and is listed among a result's notes and not its warnings."""


class Approximation(Note):
    """A note that the table's size made the test take a shortcut. A report gives them one line together."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the closest known name; empty if none is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def quote(text: str) -> str:
    """Text from a file, made short and safe to show on a terminal."""
    shown = text if len(text) <= _CELL_WIDTH else text[:_CELL_WIDTH] + "..."
    return "'" + "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown) + "'"


def list_columns(names: Sequence[str]) -> str:
    """A sentence, with a leading space, that names the first few."""
    shown = ", ".join(map(quote, names[:_NAMES_SHOWN])) or "none"
    return f" The columns are: {shown}{', ...' if len(names) > _NAMES_SHOWN else '.'}"


def describe_failure(error: Exception) -> str:
    """One message for any reason that a test could not be run."""
    if isinstance(error, LofError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "There is not enough memory. Use fewer --jobs, fewer covariates in --on, or a sample of the rows."
        )
    return (
        f"Internal error ({type(error).__name__}: {error}). This is a fault in lofcli; "
        "set LOFCLI_DEBUG=1 for a traceback to report."
    )
