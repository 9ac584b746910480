"""The kinds of value that options take. Each parses a Python value or its command-line spelling."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

Interval = tuple[float, float]


class Expected(Exception):
    """Raised by a parser for a bad value. The message says what the value should have been."""


@dataclass(frozen=True)
class Kind:
    """A type of option value, with the function that parses and checks it.

    `hint` is the annotation of the Python keyword, and `typed` is the type that Typer converts to.
    """

    parse: Callable[[Any], Any]
    hint: str = "str"
    typed: Any = str
    choices: tuple[str, ...] = ()
    has_commas: bool = False  # so that `--on a --on b` means `--on a,b`


def checked(wanted: str, is_valid: Callable[[Any], object], convert: Callable[[Any], Any]) -> Any:
    """A parser that converts a value and validates it. On failure it says that `wanted` was expected."""

    def parse(value: object) -> Any:
        with suppress(Expected, ValueError, OverflowError):
            if is_valid(converted := convert(value)):
                return converted
        raise Expected(wanted)

    return parse


def number(wanted: str, is_valid: Callable[[float], bool]) -> Kind:
    return Kind(checked(wanted, lambda x: math.isfinite(x) and is_valid(x), _float), "float", float)


def whole(low: int, high: float = math.inf) -> Kind:
    span = f"of at least {low}" if high == math.inf else f"from {low} to the limit of {high:,}"
    parse = checked(
        f"a whole number {span}", lambda x: low <= x <= high, lambda x: int(_require_type(Integral, x))
    )
    return Kind(parse, "int", int)


def choice(*choices: str) -> Kind:
    return Kind(checked(f"one of {either(choices)}", choices.__contains__, text), choices=choices)


def either(words: Sequence[str]) -> str:
    """Join words with commas and a final "or"."""
    return " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def by_name(each: Kind, example: str) -> Kind:
    """The kind of a mapping from names to values of the kind `each`, also written as a=1,b=2."""

    def parse(value: object) -> dict[str, Any]:
        wanted = f"like {example}, with each name once"
        pairs: list[tuple[object, object]]
        if isinstance(value, str):
            pairs = [(name.strip(), item) for name, _, item in (p.rpartition("=") for p in _split(value))]
        elif isinstance(value, Mapping):
            pairs = list(value.items())
        else:
            raise Expected(wanted)
        try:
            parsed = {text(name): each.parse(item) for name, item in pairs}
        except Expected as expected:
            raise Expected(f"like {example}, where each value is {expected}") from None
        if len(parsed) < len(pairs) or "" in parsed:
            raise Expected(wanted)
        return parsed

    return Kind(parse, f"str | Mapping[str, {each.hint}]", list[str], has_commas=True)


def text(value: object) -> str:
    if not isinstance(value, str):
        raise Expected("text")
    return value


def texts(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        return (value,)
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise Expected("text or a list of text")
    return tuple(map(text, value))


def _require_type(types: Any, value: object) -> Any:
    """The value, if it is of these types. A bool is refused, though Python counts it as a number."""
    if isinstance(value, bool) or not isinstance(value, types):
        raise ValueError(value)
    return value


def _float(value: object) -> float:
    return float(_require_type(Real | str, value))


def _split(listed: str) -> list[str]:
    """Split at the commas that are outside backticks, and drop the backticks."""
    parts = [""]
    for index, piece in enumerate(listed.split("`")):
        first, *rest = [piece] if index % 2 else piece.split(",")
        parts[-1] += first
        parts += rest
    return [part.strip() for part in parts]


def _names(value: object) -> tuple[str, ...]:
    """Distinct names, from a list or from text with commas."""
    names = _split(value) if isinstance(value, str) else texts(value)
    if not all(names):
        raise Expected("names with commas between them")
    return tuple(dict.fromkeys(names))


def _name(value: object) -> str:
    """One name, without any backticks around it."""
    name = text(value)
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == "`" and name.count("`") == 2 else name


def _joined_names(value: object) -> str:
    """Names joined by commas. Text is not split here, since a column may have a comma in its name."""
    if isinstance(value, str):
        return _name(value)
    if not (names := _names(value)):
        raise Expected("one or more names")
    return names[0] if len(names) == 1 else comma_list(names)


def comma_list(names: Iterable[str]) -> str:
    """Names as the value of an option. One that has a comma of its own is in backticks."""
    return ",".join(f"`{name}`" if "," in name else name for name in names)


def _label(value: object) -> str:
    # NumPy's true and false are neither text nor numbers.
    if not (isinstance(value, str | Real) or str(value) in ("True", "False")):
        raise Expected("one label, as text, a number, true or false")
    return str(value)


def _tolerance(value: object) -> float | str:
    """An amount as a number, or a percentage as text such as "5%"."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return f"{_float(value.strip()[:-1]):.15g}%"
    return _float(value)


def _ends(value: object) -> Interval:
    """The ends of an interval, from LOW:HIGH or a pair. An empty end is infinite."""
    low, high = value.split(":") if isinstance(value, str) else _require_type(list | tuple, value)
    return -math.inf if low in (None, "") else _float(low), math.inf if high in (None, "") else _float(high)


def _interval(wanted: str, widest: float) -> Kind:
    parse = checked(wanted, lambda ends: 0 < ends[1] - ends[0] <= widest, _ends)
    return Kind(parse, "str | Sequence[float | None]")


TEXT, NAME, FILE = Kind(text), Kind(_name), Kind(Path, typed=Path)
NAMES = Kind(_names, "str | Iterable[str]", list[str], has_commas=True)
JOINED_NAMES = Kind(_joined_names, "str | Iterable[str]", list[str], has_commas=True)
LABEL = Kind(_label, "str | float")
SWITCH = Kind(checked("true or false", lambda x: isinstance(x, bool), lambda x: x), "bool", bool)
FINITE = number("a finite number", lambda _: True)
POSITIVE = number("a number above 0", lambda x: x > 0)
NOT_NEGATIVE = number("a number of at least 0", lambda x: 0 <= x < 1e100)
TOLERANCE = Kind(
    checked(
        "an amount above 0 such as 0.5, or a percentage such as 5%",
        lambda x: 0 < float(str(x).removesuffix("%")) < math.inf,
        _tolerance,
    ),
    "str | float",
)
INTERVAL = _interval("LOW:HIGH with LOW below HIGH", math.inf)
FINITE_INTERVAL = _interval("LOW:HIGH with LOW below HIGH, and both ends finite", 1e308)
