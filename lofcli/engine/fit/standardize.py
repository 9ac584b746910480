"""Feasible weighted least squares: weights from a log-linear model of the error variance.

The weights are functions of the covariates alone, so a model that is true stays true under them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.model import FITTED_EXACTLY, Fit
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.solve import refit

# Each pass costs a refit. The loop ends sooner once a pass finds nothing more.
MAX_PASSES = 5
# A variance of their own for fewer rows than this would only reproduce their residuals.
MIN_ROWS_APART = 8
# With fewer, a variance that follows leverage would absorb a bend in the mean.
MIN_ROWS_FOR_LEVERAGE = 40
# The cap on leverage, over its mean. Without it, misfit in the few farthest rows would pass for variance.
HIGH_LEVERAGE = 3.0
# Only this many of a factor's commonest levels get a regressor, which bounds the memory.
MAX_FACTOR_LEVELS = 50
# A change of 2% in a variance is not worth a refit.
NEGLIGIBLE_LOG_VARIANCE = 0.02
# Keeps the root weights within a factor of e^10 of 1, so that the weighted fit stays well conditioned.
MAX_LOG_VARIANCE = 20.0
# The response piles up at an end if this share of the rows lie there: more than a few chance ties.
PILE_SHARE = 0.02


@dataclass(frozen=True)
class Scaled:
    """A problem and its fit, weighted so that the errors have about unit variance and no power overflows.

    A quadratic form in these residuals is reported multiplied by `unit`.
    """

    problem: Problem
    fit: Fit
    root_weights: Floats
    unit: float

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> "Scaled":
        """Divides the root weights by the residual standard deviation."""
        variance = fit.rss / (len(fit.residuals) - fit.rank)
        root_weights = problem.weighted(np.full(len(fit.residuals), variance**-0.5))
        reweighted = replace(problem, root_weights=root_weights)
        return cls(reweighted, fit.divided_by(variance**0.5), root_weights, unit=variance)


@dataclass(frozen=True)
class LogVariance:
    """The fitted model of the log variance, in a form that can be applied to other rows."""

    constant: float
    curves: Mapping[str, tuple[Floats, Floats]]  # values of each covariate, and its term at them
    of_leverage: float
    to_leverage: Floats  # rank × k; takes a row's weighted Jacobian to a vector of mean square length 1

    def at(self, values: Mapping[str, Floats], weighted_slopes: Floats) -> Floats:
        """The log variance of rows with these covariate values and weighted Jacobian (k × rows)."""
        total = self.constant + self.of_leverage * _leverage_score(
            ((self.to_leverage @ weighted_slopes) ** 2).sum(axis=0)
        )
        for name, curve in self.curves.items():
            # A missing value is taken as the lowest, as on an axis.
            total += np.interp(np.fmax(values[name], curve[0][0]), *curve)
        return np.clip(total, -MAX_LOG_VARIANCE, MAX_LOG_VARIANCE)


def standardize(
    problem: Problem, fit: Fit, axes: Sequence[Axis], floor: Floats | float
) -> tuple[Scaled, LogVariance | None]:
    """The problem refitted with weights that even out the variance, and the variance model if any.

    Each pass regresses the log of the HC2 variances u²/(1 − leverage), plus `floor`, on scores of the
    covariates and on log leverage. It then refits with the new weights.
    """
    variances = fit.residual_variances()
    leverages = fit.leverages
    is_informative = leverages < 1 - FITTED_EXACTLY
    # False alarms come from noisy rows at the edge of the design, whichever covariate puts them there.
    has_leverage = len(leverages) >= MIN_ROWS_FOR_LEVERAGE and np.ptp(leverages) > 1e-6 * leverages.max()
    tables = [(axis, table) for axis in axes for table in _scores(axis)]
    listed = [_leverage_score(leverages / leverages.mean())] if has_leverage else []
    listed += [table[axis.codes] for axis, table in tables]
    scores = np.array(listed, dtype=float).reshape(len(listed), len(leverages))
    centres = scores.mean(axis=1, where=is_informative)
    scores -= centres[:, None]
    used = scores if is_informative.all() else scores * is_informative
    strengths, rotation = np.linalg.eigh(used @ used.T)
    is_kept = strengths > 1e-9 * strengths.max(initial=0.0)
    whitening = rotation[:, is_kept] / np.sqrt(strengths[is_kept])
    rank = whitening.shape[1]
    free = int(is_informative.sum()) - rank - 1

    given = np.ones(len(variances)) if problem.root_weights is None else problem.root_weights
    floor = np.broadcast_to(floor, len(variances))
    log_variance, slopes, first = np.zeros(len(variances)), np.zeros(len(scores)), fit
    for _ in range(MAX_PASSES if rank > 0 and free > 2 else 0):
        logs = _centred_logs((variances + problem.weighted(problem.weighted(floor)))[is_informative])
        coefficients = whitening.T @ (scores.compress(is_informative, axis=1) @ logs)
        explained = coefficients @ coefficients
        noise = max(logs @ logs - explained, 0.0) / free
        # Shrinking by 1 − 1/F leaves homoscedastic data nearly alone.
        if explained <= rank * noise:
            break
        change = (1 - rank * noise / explained) * (whitening @ coefficients)
        step = change @ scores
        if step.std() < NEGLIGIBLE_LOG_VARIANCE:
            break
        slopes += change
        log_variance = np.clip(log_variance + step, -MAX_LOG_VARIANCE, MAX_LOG_VARIANCE)
        problem = replace(problem, root_weights=given * np.exp(-log_variance / 2))
        fit = refit(problem, fit.theta)
        variances = fit.residual_variances()
    scaled = replace(Scaled.of(problem, fit), unit=1.0)
    if not slopes.any():
        return scaled, None
    terms = {axis: np.zeros(axis.size) for axis, _ in tables}
    for (axis, table), slope in zip(tables, slopes[int(has_leverage) :], strict=True):
        terms[axis] += slope * table
    curves = {axis.name: _thinned(axis, term) for axis, term in terms.items()}
    return scaled, LogVariance(
        constant=float(-slopes @ centres),
        curves=curves,
        of_leverage=float(slopes[0] * has_leverage),
        to_leverage=first.to_theta.T / np.sqrt(leverages.mean() or 1.0),
    )


def _thinned(axis: Axis, term: Floats) -> tuple[Floats, Floats]:
    """A covariate's values and its term, kept only where the term has changed, for quick interpolation."""
    has_moved = np.diff(np.floor(term / NEGLIGIBLE_LOG_VARIANCE), prepend=np.inf) != 0
    return axis.values[has_moved | axis.is_factor], term[has_moved | axis.is_factor]


def variance_floor(response: Floats) -> float:
    """A floor for the variance of a response that piles up at one end, as counts and 0/1 outcomes do.

    It is the square of half a small step away from that end, or 0 without a pile. A stretch of zeros has tiny
    residuals of one sign, though its true variance is not tiny. Weighted up, it would pass for misfit.
    """
    floor = 0.0
    for end in (response.min(), response.max()):
        is_away = response != end
        if is_away.any() and len(response) - is_away.sum() >= max(PILE_SHARE * len(response), 3):
            floor = max(floor, float(np.quantile(np.abs(response[is_away] - end), 0.1)) ** 2 / 4)
    return floor


def _centred_logs(variances: Floats) -> Floats:
    # The offset keeps a residual near zero from having unbounded influence.
    typical = max(float(np.median(variances)), 1e-6 * float(variances.mean()))
    logs = np.log(variances + 0.02 * typical)
    return np.asarray(logs - logs.mean())


def _leverage_score(relative: Floats) -> Floats:
    return np.log(np.minimum(relative, HIGH_LEVERAGE) + 0.1)


def _scores(axis: Axis) -> list[Floats]:
    """Regressors of the log variance at each value: normal scores of ranks, or common factor levels."""
    counts, rows = np.bincount(axis.codes), len(axis.codes)
    if not axis.is_factor:
        # Tukey's lambda distribution: within 1% of normal quantiles, with no need of SciPy.
        has_spread = rows - counts.max() >= min(MIN_ROWS_APART, rows / 2)
        return [4.91 * (axis.z**0.14 - (1 - axis.z) ** 0.14)] if has_spread else []
    crowded_out = np.sort(counts)[-MAX_FACTOR_LEVELS - 1] if axis.size > MAX_FACTOR_LEVELS else 0
    is_common = (counts >= MIN_ROWS_APART) & (counts > crowded_out)
    shares = counts / max(counts[is_common].sum(), 1)
    # A few other rows sit at the average of the common levels, and get no variance of their own.
    shares *= 0 < counts[~is_common].sum() < MIN_ROWS_APART
    return [
        (np.arange(axis.size) == level) - shares[level] * is_common for level in np.flatnonzero(is_common)
    ]
