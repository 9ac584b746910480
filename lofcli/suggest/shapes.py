"""The catalogue: the shapes that a repair can take, and the scales that a response can be put on."""

from dataclasses import dataclass
from functools import cached_property

from lofcli.formula.parser import parse_expression
from lofcli.formula.syntax import Node

VARIABLES = ("x", "z")


@dataclass(frozen=True)
class Shape:
    """A function of x, and perhaps z. Each summand gets a coefficient, and any other name is tuned.

    `cost` is added to the criterion, so that a rarer shape has to fit that much better. A shape that is
    `listable` still reads well with a number for what is tuned, as a formula of columns only needs.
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
HINGE = Shape("a hinge in {x}", "max(x - knot, 0)", 3)
DECAY = Shape("an exponential decay in {x}", "exp(-k*x)", 1, listable=False, needs_origin=True)
PEAK = Shape("a peak in {x}", "exp(-((x - mid)/width)^2)", 4, listable=False)

# These are tried beside what the model has in x, and in its place.
TERMS = (
    LINE,
    Shape("the square of {x}", "x^2"),
    LOGARITHM,
    Shape("the square root of {x}", "sqrt(x)", 1),
    Shape("the reciprocal of {x}", "1/x", 1),
    Shape("the cube of {x}", "x^3", 3),
    Shape("the inverse square of {x}", "1/x^2", 3),
    HINGE,
    Shape("a step in {x}", "x > edge", 4),
    Shape("a wave in {x}", "sin(2*pi*x/period) + cos(2*pi*x/period)", 6),
)
ADDITIONS = (*TERMS, Shape("the square and cube of {x}", "x^2 + x^3", 2))
REPLACEMENTS = (
    *TERMS,
    Shape("a quadratic in log({x})", "log(x) + log(x)^2", 3),
    Shape("a slope that levels off in {x}", "min(x, knot)", 3),
)
CURVES = (
    Shape("a saturation curve in {x}", "x/(half + x)", 1, listable=False),
    DECAY,
    Shape("an exponential growth in {x}", "exp(k*x)", 1, listable=False, needs_origin=True),
    Shape("a power law in {x}", "x^h", 1, listable=False),
    Shape("a logistic curve in {x}", "1/(1 + exp((mid - x)/width))", 1, listable=False),
    Shape("a log-logistic curve in {x}", "1/(1 + (x/half)^h)", 1, listable=False),
    Shape("a Weibull curve in {x}", "exp(-(x/half)^h)", 2, listable=False),
    Shape("a Gompertz curve in {x}", "exp(-exp((mid - x)/width))", 2, listable=False),
    PEAK,
)
# With a constant, this would be DECAY again.
RISE = Shape("a rise to a plateau in {x}", "1*(1 - exp(-k*x))", 1, listable=False)
SPLINES = tuple(Shape("a spline in {x}", f"ns(x, df={df})", 6) for df in (3, 4, 5, 6, 8, 11, 15))


@dataclass(frozen=True)
class Scale:
    """A function of a positive response x. `cost` is that of changing to it, as for a shape."""

    forward: str
    inverse: str
    cost: float

    def of(self, response: Node) -> Node:
        return parse_expression(self.forward).substituted({"x": response})


# sqrt(x)^4 is the square, but undefined for a fitted root below zero.
SCALES = (
    Scale("x", "x", 2),
    Scale("log(x)", "exp(x)", 3),
    Scale("sqrt(x)", "sqrt(x)^4", 6),
    Scale("1/x", "1/x", 8),
)


LINK_COST = 4.0
LINKS = {
    "binomial": ("logit", "probit", "cloglog"),
    **dict.fromkeys(["poisson", "negbin"], ("log", "identity", "sqrt")),
    **dict.fromkeys(["gaussian", "gamma"], ("log", "identity", "inverse")),
}


def scale_of(left: Node) -> Scale:
    return next(scale for scale in SCALES if scale.of(Node("name", min(left.columns))) == left)
