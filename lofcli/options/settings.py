"""The options of one test."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from lofcli.errors import Notice
from lofcli.limits import MAX_DRAWS, MAX_LEVELS
from lofcli.options import kinds
from lofcli.options.declaration import declared, draws, everyday, flag, model, smoothing
from lofcli.options.kinds import NAME, NAMES, NOT_NEGATIVE, POSITIVE, SWITCH, Interval, choice, number, whole

_LEVEL = number("a number between 0 and 1", lambda x: 0 < x < 1)
_SHARE = number("a share from 0 to 1", lambda x: 0 <= x <= 1)
_SLICE = number("a share from 0.001 to 0.5", lambda x: 0.001 <= x <= 0.5)
_BANDWIDTH = number("a number from 1e-9 to 1", lambda x: 1e-9 <= x <= 1)
_RATIO = number("a number above 1 and at most 1000", lambda x: 1 < x <= 1_000)
_VALUES, _BOUNDS = kinds.by_name(kinds.FINITE, "a=1,b=2"), kinds.by_name(kinds.INTERVAL, "a=0:inf,b=-1:1")
# R's names, and the family of each.
R_FAMILIES = {"quasibinomial": "binomial", "quasipoisson": "poisson", "Gamma": "gamma"}
_FAMILIES = choice("gaussian", "binomial", "poisson", "negbin", "gamma", *R_FAMILIES)
_LINKS = choice("identity", "log", "logit", "probit", "cloglog", "inverse", "sqrt")
_SMOOTHERS = choice("auto", "bins", "poly", "kernel", "additive", "spline", "local", "wavelet")
_KERNELS = choice("gaussian", "triangular", "laplace", "cauchy")
_VARIANCES, _SERIES = choice("residual", "local", "rice"), choice("residuals", "response")
_MULTIPLIERS = choice("rademacher", "mammen", "normal", "skew")
_INDEPENDENT = "with --cluster, --time or --space", lambda settings: not settings.declares_dependence


def _with(name: str, *values: str) -> tuple[str, Any]:
    """The `needs` of an option that works only when the option `name` has one of these values."""
    return f"without {flag(name)} {kinds.either(values)}", lambda settings: getattr(settings, name) in values


@dataclass(frozen=True)
class Settings:
    """The validated options of one test.

    The defaults are those of the robust preset. None means that the value is chosen from the data.
    """

    # fmt: off
    on: Annotated[tuple[str, ...], everyday(
        NAMES, "COLS", "Where to look for misfit. Default: the formula's columns.")] = ()
    by: Annotated[tuple[str, ...], everyday(NAMES, "COLS", "One test for each group, Holm-adjusted.")] = ()
    family: Annotated[str, everyday(
        _FAMILIES, "NAME", "binomial, poisson, negbin, gamma, or as in R. Default: gaussian.")] = "gaussian"
    cluster: Annotated[tuple[str, ...], everyday(
        NAMES, "COLS", "Groups with correlated errors. A+B is two-way.")] = ()
    time: Annotated[str | None, everyday(
        kinds.JOINED_NAMES, "COLS", "Errors may be correlated along these, the coarsest first.")] = None
    weights: Annotated[str | None, everyday(
        NAME, "EXPR", "Precision weights: a column, or such as 1/conc^2.")] = None
    tolerance: Annotated[float | str | None, everyday(
        kinds.TOLERANCE, "SIZE", "Reject only a slice off by more, as 0.5 or 5%.")] = None
    suggest: Annotated[bool, everyday(SWITCH, "", "On a rejection, search for models that fit.")] = False
    alpha: Annotated[float, everyday(_LEVEL, "LEVEL", "The accepted rate of false rejections.")] = 0.05

    space: Annotated[tuple[str, ...], model(
        NAMES, "X,Y", "Errors may be correlated among rows that are near in these coordinates.")] = ()
    certify: Annotated[bool, model(
        SWITCH, "", "Reject unless the model is shown to be within --tolerance.")] = False
    min_slice: Annotated[float, model(
        _SLICE, "SHARE", "The smallest slice that a bound or --tolerance covers, "
        "as a share of the rows.")] = 0.05
    min_misfit: Annotated[float, model(
        _SHARE, "SHARE", "Reject only a misfit of at least this share of the squared residuals.")] = 0.0
    event: Annotated[str | None, model(
        kinds.LABEL, "LABEL", "The label of a yes/no outcome whose probability is modelled. "
        "Default: the later of two.")] = None
    link: Annotated[str | None, model(
        _LINKS, "NAME", "The formula's right side is this function of the mean: {}. "
        "Default: the family's usual one, log for gamma, and inverse for R's Gamma.")] = None
    fix: Annotated[Mapping[str, float], model(
        _VALUES, "a=1,b=2", "Hold parameters at known values.")] = field(default_factory=dict)
    noise: Annotated[str, model(
        choice("auto", "constant", "proportional"), "NAME",
        "How the errors' spread follows the level, in a table too small to tell: {}.")] = "auto"
    boot: Annotated[int, model(
        whole(0, MAX_DRAWS), "B", "Bootstrap draws. With 0, the normal p-value decides. "
        "Default: 999, or as many as alpha and the number of tests need.")] = 999
    seed: Annotated[int, model(whole(0, 2**64 - 1), "N", "The same seed gives the same result.")] = 2005
    start: Annotated[Mapping[str, float], model(
        _VALUES, "a=1,b=2", "Starting values, which are seldom needed.")] = field(default_factory=dict)
    bounds: Annotated[Mapping[str, Interval], model(
        _BOUNDS, "a=0:inf", "Bounds on parameters.")] = field(default_factory=dict)
    params: Annotated[tuple[str, ...], model(
        NAMES, "NAMES", "The names in the formula that are parameters.")] = ()
    compare: Annotated[bool, model(SWITCH, "", "Also run other lack-of-fit tests.")] = False

    preset: Annotated[str, smoothing(
        choice("robust", "paper"), "NAME", "Defaults for the options below: {}.")] = "robust"
    smoother: Annotated[str, smoothing(_SMOOTHERS, "NAME", "One of {}.", paper="bins")] = "auto"
    degree: Annotated[int, smoothing(
        whole(0, 10), "N", "Polynomial degree inside a bin, or of a local fit. Default: 0.",
        needs=_with("smoother", "bins", "local"))] = 0
    kernel: Annotated[str, smoothing(
        _KERNELS, "NAME", "One of {}.", needs=_with("smoother", "kernel", "local"))] = "gaussian"
    h0: Annotated[float | None, smoothing(_BANDWIDTH, "H", "The coarsest h, on the unit scale.")] = None
    ratio: Annotated[float, smoothing(_RATIO, "R", "Each h over the next.")] = 2.0
    levels: Annotated[int | None, smoothing(whole(1, MAX_LEVELS), "N", "The number of values of h.")] = None
    scale: Annotated[str, smoothing(
        choice("rank", "range"), "NAME", "Map covariates to the unit scale by {}.", paper="range")] = "rank"
    support: Annotated[Interval | None, smoothing(
        kinds.FINITE_INTERVAL, "LO:HI", "The range that --scale range maps.",
        needs=_with("scale", "range"))] = None
    penalty: Annotated[float | None, smoothing(
        NOT_NEGATIVE, "C", "C in gamma = C sqrt(2 ln J).", paper=1.0)] = 1.75
    gamma: Annotated[float | None, smoothing(NOT_NEGATIVE, "G", "The penalty weight itself.")] = None

    variance: Annotated[str, draws(
        _VARIANCES, "NAME", "The variance estimator: {}.", paper="local", needs=_INDEPENDENT)] = "residual"
    variance_of: Annotated[str, draws(
        _SERIES, "NAME", "The series for local and rice: {}.", paper="response",
        needs=_with("variance", "local", "rice"))] = "residuals"
    variance_bandwidth: Annotated[float | None, draws(
        POSITIVE, "B", "The reach of local, on the unit scale.", needs=_with("variance", "local"))] = None
    standardize: Annotated[bool, draws(
        SWITCH, "", "First divide by a fitted error scale.", paper=False)] = True
    multiplier: Annotated[str, draws(
        _MULTIPLIERS, "NAME", "One of {}.", paper="mammen", needs=_INDEPENDENT)] = "rademacher"
    refit: Annotated[str, draws(
        choice("auto", "full", "linear"), "NAME", "Refit the draws by {}.", paper="full")] = "auto"
    # fmt: on

    may_add_draws: bool = False  # whether `boot` was left to the default
    may_detect_family: bool = False  # whether `family` was left out, so that an audit may choose it
    r_family: str | None = None  # the name by which `family` was given, if that is one of R's
    other_code: float | None = None  # the value of the non-event, where an audit chose `event` from two

    @property
    def allowance(self) -> tuple[float, bool] | None:
        """The tolerance as a number, and whether that is a share of the prediction."""
        if isinstance(self.tolerance, str):
            return float(self.tolerance.removesuffix("%")) / 100, True
        return None if self.tolerance is None else (self.tolerance, False)

    @property
    def declares_dependence(self) -> bool:
        return bool(self.cluster or self.time or self.space)

    @property
    def is_quasi(self) -> bool:
        """Whether the standard errors are to be scaled by the dispersion."""
        return self.r_family in ("quasibinomial", "quasipoisson")

    @property
    def asks_for_wild(self) -> bool:
        """Whether the options ask for the paper's statistic or wild bootstrap, whatever the table is like."""
        is_expert = self.variance != "residual" or self.multiplier != "rademacher"
        return is_expert or self.preset == "paper" or self.boot == 0

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values, which `parse_options` accepts again. An infinite bound is None."""
        values = {name: getattr(self, name) for name in SETTINGS}
        values["family"] = self.r_family if self.is_quasi else self.family
        values["start"], values["fix"] = dict(self.start), dict(self.fix)
        values["bounds"] = {
            name: [None if math.isinf(end) else end for end in ends] for name, ends in self.bounds.items()
        }
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def unused(self) -> list[Notice]:
        """A warning for each option that was changed but has no effect beside the others."""
        preset = Settings(**PRESETS[self.preset])
        return [
            Notice("option_unused", f"{flag(name)} has no effect {other}. Change that, or leave it out.")
            for name, option in SETTINGS.items()
            if option.needs and getattr(self, name) != getattr(preset, name)
            for other, is_met in [option.needs]
            if not is_met(self)
        ]


SETTINGS = declared(Settings)
NOT_FOR_AUDITS = ("start", "bounds", "params", "fix", "link", "refit", "suggest")
PRESETS: dict[str, dict[str, Any]] = {
    "robust": {},
    "paper": {name: option.paper for name, option in SETTINGS.items() if option.paper is not None},
}
