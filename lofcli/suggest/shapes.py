"""The shapes that a repair can take, and the transformations and links that a response can have."""

from dataclasses import dataclass
from functools import cached_property

from lofcli.formula.parser import parse_expression
from lofcli.formula.syntax import Node

VARIABLES = ("x", "z")


@dataclass(frozen=True)
class Shape:
    """A function of x, and perhaps z, that a repair adds.

    Each summand of `text` gets a coefficient, and any other name in it is a constant to tune. `cost` is added
    to the criterion, so that a rarer shape has to fit that much better. A `listable` shape can be written in
    an lm-style formula, with numbers for its tuned constants.
    """

    words: str
    text: str
    cost: float = 0.0
    listable: bool = True
    needs_origin: bool = False  # it overflows unless x is measured from nearby

    @cached_property
    def bodies(self) -> tuple[Node, ...]:
        return parse_expression(self.text).summands

    @cached_property
    def tuned(self) -> tuple[str, ...]:
        names = parse_expression(self.text).labels("name")
        return tuple(name for name in names if name not in (*VARIABLES, "pi"))


CONSTANT = Shape("a constant", "1")
LINE = Shape("a slope in {x}", "x")
LOGARITHM = Shape("the logarithm of {x}", "log(x)")
PRODUCT = Shape("the product of {x} and {z}", "x*z")
SQUARE = Shape("the square of {x}", "x^2")
CUBE = Shape("the cube of {x}", "x^3", cost=2)
CUBIC = Shape("the square and cube of {x}", "x^2 + x^3", cost=2)
LOG_QUADRATIC = Shape("a quadratic in log({x})", "log(x) + log(x)^2", cost=3)
WAVE = Shape("a wave in {x}", "sin(2*pi*x/period) + cos(2*pi*x/period)", cost=6)
HINGE = Shape("a hinge in {x}", "max(x - knot, 0)", cost=3)
DECAY = Shape("an exponential decay in {x}", "exp(-k*x)", cost=1, listable=False, needs_origin=True)
PEAK = Shape("a peak in {x}", "exp(-((x - mid)/width)^2)", cost=4, listable=False)

# These are tried beside what the model has in x, and in its place.
TERMS = (
    LINE,
    LOGARITHM,
    Shape("the square root of {x}", "sqrt(x)", cost=1),
    Shape("the reciprocal of {x}", "1/x", cost=1),
    HINGE,
    Shape("a step in {x}", "x > edge", cost=4),
    WAVE,
)
REPLACEMENTS = (
    *TERMS,
    Shape("the inverse square of {x}", "1/x^2", cost=3),
    LOG_QUADRATIC,
    Shape("a slope that levels off in {x}", "min(x, knot)", cost=3),
)
CURVES = (
    Shape("a saturation curve in {x}", "x/(half + x)", cost=1, listable=False),
    DECAY,
    Shape("an exponential growth in {x}", "exp(k*x)", cost=1, listable=False, needs_origin=True),
    Shape("a power law in {x}", "x^h", cost=1, listable=False),
    Shape("a logistic curve in {x}", "1/(1 + exp((mid - x)/width))", cost=1, listable=False),
    Shape("a log-logistic curve in {x}", "1/(1 + (x/half)^h)", cost=1, listable=False),
    Shape("a Weibull curve in {x}", "exp(-(x/half)^h)", cost=2, listable=False),
    Shape("a Gompertz curve in {x}", "exp(-exp((mid - x)/width))", cost=2, listable=False),
    PEAK,
)
# With a constant, this would be DECAY again.
RISE = Shape("a rise to a plateau in {x}", "1*(1 - exp(-k*x))", cost=1, listable=False)
SPLINE_SIZES = (3, 4, 5, 6, 8, 11, 15)
SPLINES = tuple(Shape("a spline in {x}", f"ns(x, df={df})", cost=6) for df in SPLINE_SIZES)
# Five degrees of freedom follow most bends, and are the most that is usual without a reason.
SMALL_SPLINES = SPLINES[:3]
# The shapes of everyday regression, which need no theory to defend them.
PLAIN = (CONSTANT, LINE, LOGARITHM, PRODUCT, SQUARE, CUBIC, CUBE, LOG_QUADRATIC, *SMALL_SPLINES)


@dataclass(frozen=True)
class Scale:
    """A transformation of a positive response x. `cost` is the penalty for changing to it, as for a shape."""

    forward: str
    inverse: str
    cost: float

    def of(self, response: Node) -> Node:
        return parse_expression(self.forward).substituted({"x": response})


# sqrt(x)^4 is the square, but undefined for a fitted root below zero.
SCALES = (
    Scale("x", "x", cost=2),
    Scale("log(x)", "exp(x)", cost=3),
    Scale("sqrt(x)", "sqrt(x)^4", cost=6),
    Scale("1/x", "1/x", cost=8),
)


# The penalty for another link, which lies between those for a logged response and a square root.
LINK_COST = 4.0
LINKS = {
    "binomial": ("logit", "probit", "cloglog"),
    **dict.fromkeys(["poisson", "negbin"], ("log", "identity", "sqrt")),
    **dict.fromkeys(["gaussian", "gamma"], ("log", "identity", "inverse")),
}


def scale_of(left: Node) -> Scale:
    """The transformation that gives this left side."""
    return next(scale for scale in SCALES if scale.of(Node("name", min(left.columns))) == left)
