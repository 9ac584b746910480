"""The options of one test, validated once. The CLI, check suites and the Python API all build these."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from lofcli.data.options import ReadOptions
from lofcli.errors import LofError, Notice, did_you_mean
from lofcli.limits import MAX_DRAWS, MAX_LEVELS

Interval = tuple[float, float]

CHOICES = {
    "preset": ("robust", "paper"),
    "smoother": ("auto", "bins", "poly", "kernel", "additive", "spline"),
    "kernel": ("gaussian", "triangular", "laplace", "cauchy"),
    "scale": ("rank", "range"),
    "variance": ("residual", "local", "rice"),
    "variance_of": ("residuals", "response"),
    "multiplier": ("rademacher", "mammen", "normal", "skew"),
    "refit": ("auto", "full", "linear"),
}

PRESETS: dict[str, dict[str, Any]] = {
    "robust": {},
    "paper": {
        "smoother": "bins",
        "scale": "range",
        "penalty": 1.0,
        "variance": "local",
        "variance_of": "response",
        "standardize": False,
        "multiplier": "mammen",
        "refit": "full",
    },
}


@dataclass(frozen=True)
class Settings:
    """The defaults are the robust preset. None means that the value is chosen from the data."""

    on: tuple[str, ...] = ()
    alpha: float = 0.05
    boot: int = 999
    seed: int = 2005
    start: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, Interval] = field(default_factory=dict)
    params: tuple[str, ...] = ()
    weights: str | None = None
    by: tuple[str, ...] = ()
    min_misfit: float = 0.0
    compare: bool = False
    preset: str = "robust"
    smoother: str = "auto"
    degree: int = 0
    kernel: str = "gaussian"
    h0: float | None = None
    ratio: float = 2.0
    levels: int | None = None
    scale: str = "rank"
    support: Interval | None = None
    penalty: float | None = 1.75
    gamma: float | None = None
    variance: str = "residual"
    variance_of: str = "residuals"
    variance_bandwidth: float | None = None
    standardize: bool = True
    multiplier: str = "rademacher"
    refit: str = "auto"

    def to_dict(self) -> dict[str, Any]:
        """As JSON values, which `parse_options` takes back. An infinite bound is None."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["start"] = dict(self.start)
        values["bounds"] = {
            name: [None if math.isinf(end) else end for end in ends] for name, ends in self.bounds.items()
        }
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def unused(self) -> list[Notice]:
        """A warning for each option that was changed but has no effect beside the others."""
        preset = Settings(**PRESETS[self.preset])
        needs = {
            "degree": ("--smoother bins", self.smoother == "bins"),
            "kernel": ("--smoother kernel", self.smoother == "kernel"),
            "support": ("--scale range", self.scale == "range"),
            "variance_of": ("--variance local or rice", self.variance != "residual"),
            "variance_bandwidth": ("--variance local", self.variance == "local"),
        }
        return [
            Notice("option_unused", f"{flag(name)} has no effect without {other}. Add that, or leave it out.")
            for name, (other, is_met) in needs.items()
            if not is_met and getattr(self, name) != getattr(preset, name)
        ]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


SETTING_NAMES = tuple(item.name for item in fields(Settings))
READER_NAMES = tuple(item.name for item in fields(ReadOptions))


def parse_options(options: Mapping[str, object]) -> tuple[Settings, ReadOptions]:
    """Validate options given as values or in their command-line spelling. None leaves one to the preset."""
    given: dict[str, Any] = {}
    for name, value in options.items():
        if name not in _PARSERS:
            raise LofError(f"Unknown option '{name}'.{did_you_mean(name, _PARSERS)}")
        if value is not None:
            try:
                given[name] = _PARSERS[name](value)
            except _Expected as expected:
                raise LofError(f"{flag(name)} must be {expected}, not {value!r}.") from None
    if "gamma" in given:
        if "penalty" in given:
            raise LofError("--penalty and --gamma both set the penalty. Give one of them.")
        given["penalty"] = None
    reader = ReadOptions(**{name: given.pop(name) for name in READER_NAMES if name in given})
    settings = Settings(**PRESETS[given.get("preset", "robust")] | given)
    if (
        settings.levels
        and (settings.levels - 1) * math.log(settings.ratio) - math.log(settings.h0 or 0.5) > 20.8
    ):
        raise LofError("The finest h of this grid is below the limit of 1e-9. Use fewer --levels.")
    return settings, reader


class _Expected(Exception):
    """The message says what the value should have been."""


def _number(wanted: str, is_valid: Callable[[float], bool]) -> Callable[[object], float]:
    def parse(value: object) -> float:
        number = _as_float(value, wanted)
        if not (math.isfinite(number) and is_valid(number)):
            raise _Expected(wanted)
        return number

    return parse


def _as_float(value: object, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise _Expected(wanted)
    try:
        return float(value)
    except (ValueError, OverflowError):
        raise _Expected(wanted) from None


def _whole(low: int, high: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
            raise _Expected(f"a whole number from {low} to the limit of {high:,}")
        return int(value)

    return parse


def _choice(choices: tuple[str, ...]) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise _Expected(f"one of {', '.join(choices)}")
        return value

    return parse


def _switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise _Expected("true or false")
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise _Expected("text")
    return value


def _texts(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        return (value,)
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise _Expected("text or a list of text")
    return tuple(_text(item) for item in value)


def _split(text: str) -> list[str]:
    """At the commas outside backticks."""
    parts = [""]
    for index, piece in enumerate(text.split("`")):
        first, *rest = [piece] if index % 2 else piece.split(",")
        parts[-1] += first
        parts += rest
    return [part.strip() for part in parts]


def _names(value: object) -> tuple[str, ...]:
    names = _split(value) if isinstance(value, str) else _texts(value)
    if not all(names):
        raise _Expected("names with commas between them")
    return tuple(dict.fromkeys(names))


def _name(value: object) -> str:
    name = _text(value)
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == "`" else name


def _interval(value: object) -> Interval:
    wanted = "LOW:HIGH with LOW below HIGH"
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise _Expected(wanted)
    low, high = (
        default if end is None or end == "" else _as_float(end, wanted)
        for end, default in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not low < high:
        raise _Expected(wanted)
    return low, high


def _support(value: object) -> Interval:
    low, high = _interval(value)
    if math.isinf(high - low):
        raise _Expected("LOW:HIGH with both ends finite")
    return low, high


def _by_name(parse: Callable[[object], Any], example: str) -> Callable[[object], dict[str, Any]]:
    def parse_all(value: object) -> dict[str, Any]:
        wanted = f"like {example}, with each name once"
        pairs: list[tuple[object, object]]
        if isinstance(value, str):
            pairs = [(name.strip(), item) for name, _, item in (p.rpartition("=") for p in _split(value))]
        elif isinstance(value, Mapping):
            pairs = list(value.items())
        else:
            raise _Expected(wanted)
        try:
            parsed = {_text(name): parse(item) for name, item in pairs}
        except _Expected as expected:
            raise _Expected(f"like {example}, where each value is {expected}") from None
        if len(parsed) < len(pairs) or "" in parsed:
            raise _Expected(wanted)
        return parsed

    return parse_all


_NOT_NEGATIVE = _number("a number of at least 0", lambda value: 0 <= value < 1e100)

_PARSERS: dict[str, Callable[[object], Any]] = {
    **{name: _choice(choices) for name, choices in CHOICES.items()},
    **dict.fromkeys(("on", "by", "params"), _names),
    **dict.fromkeys(("compare", "standardize"), _switch),
    **dict.fromkeys(("penalty", "gamma"), _NOT_NEGATIVE),
    **dict.fromkeys(("sep", "decimal", "encoding", "date_format"), _text),
    "alpha": _number("a number between 0 and 1", lambda value: 0 < value < 1),
    "boot": _whole(0, MAX_DRAWS),
    "seed": _whole(0, 2**64 - 1),
    "start": _by_name(_number("a finite number", lambda _: True), "a=1,b=2"),
    "bounds": _by_name(_interval, "a=0:inf,b=-1:1"),
    "weights": _name,
    "min_misfit": _number("a share from 0 to 1", lambda value: 0 <= value <= 1),
    "degree": _whole(0, 10),
    "h0": _number("a number from 1e-9 to 1", lambda value: 1e-9 <= value <= 1),
    "ratio": _number("a number above 1 and at most 1000", lambda value: 1 < value <= 1_000),
    "levels": _whole(1, MAX_LEVELS),
    "support": _support,
    "variance_bandwidth": _number("a number above 0", lambda value: value > 0),
    "skip_rows": _whole(0, 10**9),
    "na": _texts,
}
