"""Least squares and maximum likelihood by Gauss–Newton steps, one pass for each.

A chunk's summary is the R factor of its weighted Jacobian and residuals. Stacked and factored again, these
give that of the whole table (TSQR; Demmel, Grigori, Hoemmen and Langou, 2012), without the loss of digits
that sums of products would bring.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from lofcli.analysis.audit import predictor_of
from lofcli.analysis.even_variances import VarianceWeights
from lofcli.analysis.fit_model import FittedModel, Totals, zero_counts
from lofcli.analysis.read_outcome import observe, prior_weights
from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Floats
from lofcli.data.table import Table
from lofcli.engine.axes import FITTED
from lofcli.engine.fit import Problem, diagnosis
from lofcli.engine.fit.algebra import Factors, orthonormalize
from lofcli.engine.fit.conclusion import tangled_columns
from lofcli.engine.fit.generalized import Outcome, damping, separation_notice
from lofcli.engine.fit.model import Affine, Defect, FitNotice
from lofcli.formula import bind
from lofcli.large import support
from lofcli.large.passes import Chunk, Passes

# Most fits take two to five. Far beyond that, reading the whole table is the better way.
MOST_PASSES = 80
# A step of less than this many standard errors is the last: another pass would change nothing that matters.
SETTLED = 0.01
# Where a sample has put a rare level far off, a whole step on the link's scale would overshoot farther.
LONGEST_MOVE, UNITLESS_LINKS = 4.0, ("log", "logit", "probit", "cloglog")
# A parameter that moves the predictor this far, though the likelihood has settled, runs off to infinity.
STILL_MOVING = 0.1
# Double precision leaves too few digits of a column of which the others explain all but this share.
DEPENDENT = 1e-9
# NumPy holds the GIL while it factors one narrow matrix, but not a stack of its pieces.
NARROW, LEAF_ROWS = 16, 256


class Linearized(NamedTuple):
    """Some rows as a least-squares problem on the link's scale.

    `outcome` and the linear predictor `own` are those of the user's fit. `slopes` is the Jacobian, k × rows.
    """

    outcome: Outcome
    own: Floats
    response: Floats
    fitted: Floats
    slopes: Floats
    root_weights: Floats

    @property
    def residuals(self) -> Floats:
        return (self.response - self.fitted) * self.root_weights


@dataclass(frozen=True)
class WorkingModel:
    """Poses any chunk as the least-squares problem of one IRLS step.

    Given `own`, the θ of the user's fit, the working response and weights are held there, and
    `variance_weights` are applied to them.
    """

    request: Request
    own: Floats | None = None
    variance_weights: VarianceWeights | None = None
    scale: float = 1.0

    @np.errstate(all="ignore")
    def at(self, table: Table, theta: Floats) -> Linearized:
        request, everything = self.request, np.ones(len(theta), bool)
        outcome = observe(request, table, prior_weights(request, table))
        model = bind(request.spec, table, outcome.observed, request.transforms)
        fitted, slopes = own, own_slopes = model.linearize(theta, everything)
        if self.own is not None and not np.array_equal(self.own, theta):
            own, own_slopes = model.linearize(self.own, everything)
        if outcome.is_plain:
            outcome = replace(outcome, mean=own)
            response = outcome.observed
            root_weights = outcome.weights if outcome.prior is None else np.sqrt(outcome.prior)
        else:
            if request.predicted:
                own = fitted = predictor_of(outcome, table, request.predicted)
            outcome = outcome.at(own)
            response, root_weights = outcome.working(own)
        if self.variance_weights is not None:
            values = {name: column.values for name, column in table.columns.items()} | {FITTED: own}
            root_weights = self.variance_weights.applied(root_weights, outcome.slope, values, own_slopes)
        return Linearized(
            outcome=outcome,
            own=own,
            response=response,
            fitted=fitted,
            slopes=slopes,
            root_weights=root_weights / self.scale,
        )


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A fit to the whole table: like a `Fit`, but with no values for single rows."""

    working_model: WorkingModel
    theta: Floats
    to_theta: Floats
    std_errors: Floats
    totals: Totals
    notices: tuple[FitNotice, ...]

    def at(self, table: Table) -> Linearized:
        return self.working_model.at(table, self.theta)

    def jacobian_basis(self, rows: Linearized) -> Floats:
        """These rows of an orthonormal basis of the whole table's weighted Jacobian, as rank × rows."""
        return np.asarray(self.to_theta.T @ rows.slopes * rows.root_weights)

    def normalized(self) -> "Solution":
        """The same fit under weights that give the residuals a variance of 1."""
        sd, totals = np.sqrt(self.totals.dispersion), replace(self.totals, rss=self.totals.free)
        own = self.theta if self.working_model.own is None else self.working_model.own
        working_model = replace(self.working_model, own=own, scale=sd)
        return replace(self, working_model=working_model, to_theta=self.to_theta * sd, totals=totals)


class _Measured(NamedTuple):
    """The TSQR summary of some rows at one θ."""

    triangle: Floats  # its last column is for the residuals
    sums: Floats  # of 1, of what the fit minimizes, of the response, and `zero_counts`

    def merged(self, other: "_Measured") -> "_Measured":
        return _Measured(_triangle(np.vstack([self.triangle, other.triangle])), self.sums + other.sums)

    @property
    def loss(self) -> float:
        return float(self.sums[1]) if np.isfinite(self.triangle).all() else np.nan

    def gain(self, step: Floats) -> float:
        """The squared length of a step, in the fitted values."""
        return float(np.sum((self.triangle[:, :-1] @ step) ** 2))

    def gradient(self, step: Floats) -> float:
        """The rate at which half the loss falls along a step."""
        return float(self.triangle[:, :-1] @ step @ self.triangle[:, -1])


def _triangle(columns: Floats) -> Floats:
    """The R factor of some columns, padded to a square."""
    size = columns.shape[1]
    if size <= NARROW and (leaves := len(columns) // LEAF_ROWS) > 1:
        stack, rest = np.split(columns.T, [leaves * LEAF_ROWS], axis=1)
        factors = np.linalg.qr(stack.reshape(size, leaves, -1).transpose(1, 2, 0), mode="r")
        columns = np.vstack([np.reshape(factors, (-1, size)), rest.T])
    triangle = np.zeros((size, size))
    triangle[: len(columns)] = np.linalg.qr(columns, mode="r")
    return triangle


def _measure(working_model: WorkingModel, theta: Floats, chunk: Chunk) -> _Measured:
    rows = working_model.at(chunk.table, theta)
    columns = np.vstack([rows.slopes, rows.response - rows.fitted])
    columns *= rows.root_weights
    is_likelihood = working_model.own is None and not rows.outcome.is_plain
    loss = rows.outcome.deviance if is_likelihood else columns[-1] @ columns[-1]
    sums = [len(chunk.table), loss, rows.outcome.observed.sum(), *zero_counts(rows.outcome)]
    return _Measured(_triangle(columns.T), np.array(sums))


@np.errstate(all="ignore")
def solve(passes: Passes, working_model: WorkingModel, pilot: FittedModel, theta: Floats) -> Solution:
    """Fit the whole table by damped Gauss–Newton steps from θ, within the bounds of the pilot's problem."""
    problem, is_reweighted = pilot.problem, working_model.own is None and not pilot.outcome.is_plain
    is_projection = bool(problem.model.linear.all()) and not is_reweighted
    slopes = working_model.at(pilot.table, theta).slopes

    def measure(theta: Floats) -> _Measured:
        return passes.total("Fitting", partial(_measure, working_model, theta), _Measured.merged)

    unsettled = support.UNSETTLED_FIT.error()
    found, share, passes_left = measure(theta), 1.0, MOST_PASSES
    while np.isfinite(found.loss) and passes_left > 0:
        whole, variance = _step(found.triangle, problem, theta), found.triangle[-1, -1] ** 2 / found.sums[0]
        if is_projection or found.gain(whole) <= SETTLED**2 * variance:
            return _concluded(working_model, pilot, theta, whole, found, slopes)
        step = whole * share
        if is_reweighted and pilot.outcome.family.link in UNITLESS_LINKS:
            step /= max(np.abs(step @ slopes).max() / LONGEST_MOVE, 1.0)
        while not (tried := measure(theta + step)).loss <= found.loss * (1 + 1e-13):
            step, passes_left = step / 4, passes_left - 1
            if found.gain(step) <= SETTLED**2 * variance:
                # At a corner the slope misleads, but then not by much.
                if found.gain(whole) > variance:
                    raise unsettled
                return _concluded(working_model, pilot, theta, step, found, slopes)
        share = damping(found.gain(step), found.gradient(step) - tried.gradient(step))
        theta, found, passes_left = theta + step, tried, passes_left - 1
    raise unsettled


def _factors(triangle: Floats, is_free: Bools) -> Factors:
    return orthonormalize(triangle.T[:-1][is_free][None], tolerance=DEPENDENT)


def _step(triangle: Floats, problem: Problem, theta: Floats) -> Floats:
    """The Gauss–Newton step from θ, by bounded least squares if the free one would leave the bounds."""
    step, is_free = np.zeros(len(theta)), problem.lower < problem.upper
    factors = _factors(triangle, is_free)
    step[is_free] = factors.inverse()[0] @ (factors.basis[0] @ triangle[:, -1])
    if problem.admits(theta + step):
        return step
    from scipy.optimize import lsq_linear

    moving, sizes = np.flatnonzero(is_free)[factors.independent[0]], factors.sizes[0][factors.independent[0]]
    low, high = ((end - theta)[moving] * sizes for end in (problem.lower, problem.upper))
    step[moving] = lsq_linear(triangle[:, moving] / sizes, triangle[:, -1], (low, high), "bvls").x / sizes
    return step


def _concluded(
    working_model: WorkingModel,
    pilot: FittedModel,
    before: Floats,
    step: Floats,
    found: _Measured,
    slopes: Floats,
) -> Solution:
    """The solution with its standard errors and warnings.

    `step` is the last one, from `before`, and has not been tried. `slopes` is the Jacobian in the pilot
    sample.
    """
    problem, triangle, family = pilot.problem, found.triangle, pilot.outcome.family
    names = problem.model.names
    may_separate = family.has_fixed_scale and working_model.own is None
    is_separated = np.asarray(may_separate & (np.abs(step[:, None] * slopes) > STILL_MOVING).any(axis=1))
    was_unidentified = Defect.NOT_IDENTIFIED in pilot.fit.defects
    is_runaway = was_unidentified & diagnosis.runs_away(step, before)
    if not problem.model.linear.all():
        step = 0 * step  # However little it seems to move the curve, it may leave the curve's domain.
    theta = before + step
    for end in (problem.lower, problem.upper):
        theta = np.where(np.abs(theta - end) <= 1e-12 * np.abs(step), end, theta)
    is_free = (problem.lower < theta) & (theta < problem.upper)
    factors = _factors(triangle, is_free)
    to_theta = np.zeros((len(theta), int(factors.independent.sum())))
    to_theta[is_free] = factors.inverse()[0][:, factors.independent[0]]
    rss = float(np.sum((triangle[:, -1] - triangle[:, :-1] @ step) ** 2))
    rows, loss, events = found.sums[:3]
    deviance = float(loss - (triangle[:, -1] @ triangle[:, -1] - rss))
    totals = Totals(
        rows=int(rows),
        rank=to_theta.shape[1],
        rss=rss,
        deviance=deviance,
        events=float(events),
        zeros=found.sums[3:],
    )

    is_unknown, notices = ~is_free | is_separated | is_runaway, diagnosis.bound_notices(problem, theta)
    if problem.model.linear.all():
        dependent = np.flatnonzero(is_free)[~factors.independent[0]].tolist()
        # The pilot's orthonormal design has digits enough to tell what is redundant from what nearly is.
        redundant = cast(Affine, problem.model).orthonormal_design.redundant
        if not set(dependent) <= set(redundant):
            raise support.NEARLY_COLLINEAR.error()
        is_unknown[dependent] = True
        notices += diagnosis.collinear_notices(names, {at: redundant[at] for at in dependent})
    else:
        is_tangled = np.zeros_like(is_free)
        is_tangled[is_free] = tangled_columns(factors)
        is_unknown |= is_tangled
        notices += diagnosis.identification_notices(names, is_tangled, is_runaway & ~is_tangled.any())
    if is_separated.any():
        notices.append(separation_notice(list(compress(names, is_separated)), "some"))
    sd = 1.0 if family.has_fixed_scale else np.sqrt(totals.dispersion)
    errors = np.where(is_unknown, np.nan, sd * diagnosis.unit_errors(to_theta))
    return Solution(
        working_model=working_model,
        theta=theta,
        to_theta=to_theta,
        std_errors=errors,
        totals=totals,
        notices=tuple(notices),
    )
