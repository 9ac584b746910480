"""The functions that a formula may call."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.families import scipy_special

Elementwise = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Function:
    """A function of one argument, with its derivative.

    `slope` takes the argument and the value. `shape` tells the search for starting values which arguments
    matter: a `bend` curves near ±1, a `wave` repeats every 2π, and a `scale`-free function is alike at any
    size.
    """

    value: Elementwise
    slope: Callable[[Floats, Floats], Floats]
    shape: Literal["bend", "wave", "scale"] = "bend"
    inverse: Elementwise | None = None


def _error_function(exact: Callable[[float], float]) -> Elementwise:
    """erf or erfc, from the standard library for small inputs, where importing SciPy would dominate."""
    vectorized, compiled = np.vectorize(exact, otypes=[float]), scipy_special(exact.__name__)
    return lambda x: vectorized(x) if np.ndim(x) < 2 and np.size(x) < 100_000 else compiled(x)


def _logarithm(value: Elementwise, base: float) -> Function:
    return Function(value, lambda x, _: 1 / (x * math.log(base)), "scale", lambda y: base**y)


def _staircase(value: Elementwise) -> Function:
    return Function(value, lambda x, _: np.zeros_like(x))


def round_to_digits(x: Floats, digits: Floats) -> Floats:
    """Round as R 4 does: to the nearer of the two candidates, and to the even one only in an exact tie.

    Scaling first would make ties where there are none: 0.15 is stored below 0.15, but 10 times it is 1.5.
    """
    scale = 10.0 ** np.floor(digits + 0.5)
    steps = np.floor(x * scale)
    below, above = steps / scale, np.ceil(x * scale) / scale
    goes_up = np.where(above - x == x - below, steps % 2 == 1, above - x < x - below)
    return np.where(goes_up, above, below)


_erf, _erfc, _digamma = _error_function(math.erf), _error_function(math.erfc), scipy_special("digamma")

FUNCTIONS: dict[str, Function] = {
    "exp": Function(np.exp, lambda _, y: y, inverse=lambda y: np.log(np.abs(y))),
    "expm1": Function(np.expm1, lambda x, _: np.exp(x)),
    "log": _logarithm(np.log, math.e),
    "log2": _logarithm(np.log2, 2.0),
    "log10": _logarithm(np.log10, 10.0),
    "log1p": Function(np.log1p, lambda x, _: 1 / (1 + x), inverse=np.expm1),
    "sqrt": Function(np.sqrt, lambda _, y: np.where(y == 0, 0, 0.5 / y), "scale", np.square),
    "abs": Function(np.abs, lambda x, _: np.sign(x), "scale", np.abs),
    "sin": Function(np.sin, lambda x, _: np.cos(x), "wave"),
    "cos": Function(np.cos, lambda x, _: -np.sin(x), "wave"),
    "tan": Function(np.tan, lambda _, y: 1 + y * y),
    "asin": Function(np.arcsin, lambda x, _: 1 / np.sqrt(1 - x * x)),
    "acos": Function(np.arccos, lambda x, _: -1 / np.sqrt(1 - x * x)),
    "atan": Function(np.arctan, lambda x, _: 1 / (1 + x * x)),
    "sinh": Function(np.sinh, lambda x, _: np.cosh(x)),
    "cosh": Function(np.cosh, lambda x, _: np.sinh(x)),
    "tanh": Function(np.tanh, lambda x, _: np.cosh(x) ** -2),
    "asinh": Function(np.arcsinh, lambda x, _: 1 / np.hypot(1, x)),
    "acosh": Function(np.arccosh, lambda x, _: 1 / np.sqrt(x * x - 1)),
    "atanh": Function(np.arctanh, lambda x, _: 1 / (1 - x * x)),
    "erf": Function(_erf, lambda x, _: 2 / math.sqrt(math.pi) * np.exp(-x * x)),
    "erfc": Function(_erfc, lambda x, _: -2 / math.sqrt(math.pi) * np.exp(-x * x)),
    "pnorm": Function(
        lambda x: _erfc(-x / math.sqrt(2)) / 2, lambda x, _: np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    ),
    "plogis": Function(lambda x: 1 / (1 + np.exp(-x)), lambda x, y: y / (1 + np.exp(x))),
    "gamma": Function(scipy_special("gamma"), lambda x, y: y * _digamma(x)),
    "lgamma": Function(scipy_special("gammaln"), lambda x, _: _digamma(x)),
    "sign": _staircase(np.sign),
    "floor": _staircase(np.floor),
    "ceil": _staircase(np.ceil),
    "round": _staircase(np.round),
}

MODULES = ("np", "numpy", "math")
CONSTANTS = {
    **dict.fromkeys(["pi", "π", "M_PI", *(f"{module}.pi" for module in MODULES)], math.pi),
    **dict.fromkeys(["M_E", *(f"{module}.e" for module in MODULES)], math.e),
    **dict.fromkeys(["TRUE", "True"], 1.0),
    **dict.fromkeys(["FALSE", "False"], 0.0),
}
COMPARISONS: dict[str, Callable[[Floats, Floats], Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
# Row by row, where there are several arguments.
EXTREMES = {"min": np.minimum, "max": np.maximum}
ROW_WISE = {"pmin": "min", "pmax": "max"}
# One number for all the rows in use.
SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: np.std(x, ddof=1) if len(x) > 1 else math.nan,
    "min": np.min,
    "max": np.max,
}
RESCALERS = ("center", "scale")
BASES = ("poly", "ns", "bs")
TERM_MARKERS = ("C", "i", "offset", *BASES)

# Functions that stand for arithmetic, each with its arguments. One with '=' may be left out.
_DEFINED = {
    "pow": ("x p", "x^p"),
    "log": ("x base=", "log(x)/log(base)"),
    "around": ("x digits=0", "round(x*10^digits)/10^digits"),
    "pnorm": ("q mean=0 sd=1", "pnorm((q - mean)/sd)"),
    "plogis": ("q location=0 scale=1", "plogis((q - location)/scale)"),
    "SSasymp": ("input Asym R0 lrc", "Asym + (R0 - Asym)*exp(-exp(lrc)*input)"),
    "SSasympOff": ("input Asym lrc c0", "Asym*(1 - exp(-exp(lrc)*(input - c0)))"),
    "SSasympOrig": ("input Asym lrc", "Asym*(1 - exp(-exp(lrc)*input))"),
    "SSbiexp": ("input A1 lrc1 A2 lrc2", "A1*exp(-exp(lrc1)*input) + A2*exp(-exp(lrc2)*input)"),
    "SSfol": (
        "Dose input lKe lKa lCl",
        "Dose*(exp(-exp(lKe)*input) - exp(-exp(lKa)*input))/(exp(-lKe) - exp(-lKa))/exp(lCl)",
    ),
    "SSfpl": ("input A B xmid scal", "A + (B - A)/(1 + exp((xmid - input)/scal))"),
    "SSgompertz": ("x Asym b2 b3", "Asym*exp(-b2*b3^x)"),
    "SSlogis": ("input Asym xmid scal", "Asym/(1 + exp((xmid - input)/scal))"),
    "SSmicmen": ("input Vm K", "Vm*input/(K + input)"),
    "SSweibull": ("x Asym Drop lrc pwr", "Asym - Drop*exp(-exp(lrc)*x^pwr)"),
}
DEFINITIONS = {name: definition for name, (_, definition) in _DEFINED.items()}
SIGNATURES = {
    **dict.fromkeys([*FUNCTIONS, *SUMMARIES, *ROW_WISE, "center", "C", "I", "Q", "offset"], "x"),
    **{name: signature for name, (signature, _) in _DEFINED.items()},
    "round": "x digits=",
    "ifelse": "test yes no",
    "scale": "x center= scale=",
    "cbind": "successes failures",
    "i": "factor_var var= ref= keep= ref2= keep2=",
    "poly": "x degree= raw=",
    "ns": "x df= knots= intercept= Boundary.knots=",
    "bs": "x df= knots= degree= intercept= Boundary.knots=",
}
KEYWORD_ALIASES = {"include_intercept": "intercept", "decimals": "digits"}
ALIASES = {
    "ln": "log",
    "ceiling": "ceil",
    "power": "pow",
    "where": "ifelse",
    "expit": "plogis",
    "polym": "poly",
    **dict.fromkeys(["np.round", "numpy.round"], "around"),  # NumPy scales first, unlike R
    **dict.fromkeys(["factor", "as.factor"], "C"),
    "minimum": "pmin",
    "maximum": "pmax",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


def without_module(name: str) -> str:
    """A function's name without the prefix that patsy or R would give it, as in np.log and splines::ns."""
    module, _, rest = name.partition(".")
    return rest if rest and module in MODULES else name.rpartition("::")[2]
