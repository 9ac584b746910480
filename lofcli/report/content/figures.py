"""Format numbers, p-values and options for people to read."""

import shlex
from collections.abc import Mapping
from math import floor, isfinite, log10
from typing import Any

from lofcli.engine.statistic.pvalues import is_at_floor
from lofcli.options.declaration import flag
from lofcli.options.kinds import comma_list
from lofcli.result import Parameter, Result
from lofcli.result.wording import percent as percent


def number(value: float | None, digits: int = 3) -> str:
    """A number with this many significant digits. Larger ones are written in full, up to ten million."""
    if value is None or not isfinite(value):
        return "-"
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def estimate(parameter: Parameter) -> str:
    """The estimate to the precision that its standard error supports, and no less than four digits."""
    value, error = parameter.estimate, parameter.std_error
    if not error:
        return f"{number(value, 6)} (no std. error)"
    digits = floor(log10(abs(value))) - floor(log10(error)) + 2 if value else 0
    return f"{number(value, min(max(digits, 4), 15))} ± {number(error)}"


def bandwidth(h: float) -> str:
    """A bandwidth h, as a fraction such as 1/8 where it is one."""
    return f"1/{1 / h:.0f}" if h < 1 and abs(1 / h - round(1 / h)) < 1e-9 else number(h)


def p_value(p: float | None, draws: int = 0) -> str:
    """A p-value, written as a bound where it is the least that the draws or floating point can give."""
    if p is None:
        return "-"
    if is_at_floor(p, draws):
        return f"≤ {p:.3g}"
    return "< 1e-300" if p < 1e-300 else f"{p:.3g}"


def p_equals(p: float, draws: int = 0) -> str:
    """A p-value with its relation, as in "p = 0.2" or "p ≤ 0.001"."""
    shown = p_value(p, draws)
    return f"p {shown}" if shown[0] in "≤<" else f"p = {shown}"


def deciding_p(result: Result, p_adjusted: float | None) -> str:
    """The p-value that the verdict rests on."""
    if p_adjusted is None:
        return p_equals(result.p_value, result.draws)
    return f"adjusted {p_equals(p_adjusted)}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def flags(options: Mapping[str, Any]) -> str:
    """Options as command-line flags, quoted for a shell."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            for item in value if name == "na" else [value]:  # --na is repeated for each word.
                words += [flag(name), _spelt(item)]
    return shlex.join(words)


def _spelt(value: Any) -> str:
    """An option's JSON value in its command-line spelling. A list holds names, or the ends of an interval."""
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_spelt(item)}" for name, item in value.items())
    if not isinstance(value, list):
        return str(value)
    if all(isinstance(item, str) for item in value):
        return comma_list(value)
    return ":".join("" if end is None else str(end) for end in value)
