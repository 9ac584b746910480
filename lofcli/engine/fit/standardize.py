"""Weights that even out the error variance. They depend on X alone, so they leave a true null true."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.model import Fit
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.solve import refit

MAX_PASSES = 5
# A variance of their own for fewer rows would only echo their residuals.
MIN_ROWS_APART = 8
# With fewer, a variance that follows leverage would absorb a bend in the mean.
MIN_ROWS_FOR_LEVERAGE = 40
MAX_FACTOR_LEVELS = 50
NEGLIGIBLE_LOG_VARIANCE = 0.02
MAX_LOG_VARIANCE = 20.0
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
        variance = fit.rss / (len(fit.residuals) - fit.rank)
        root_weights = problem.weighted(np.full(len(fit.residuals), variance**-0.5))
        return cls(
            replace(problem, root_weights=root_weights), fit.divided_by(variance**0.5), root_weights, variance
        )


def standardize(problem: Problem, fit: Fit, axes: Sequence[Axis], floor: Floats | float) -> Scaled:
    """Regress the log of variance plus floor on the covariates, and refit, until that finds no more."""
    variances = fit.residual_variances()
    leverages = fit.leverages
    is_informative = leverages < 1 - 1e-10
    scores = _scores(axes, leverages)
    scores -= scores.mean(axis=1, where=is_informative, keepdims=True)
    used = scores if is_informative.all() else scores * is_informative
    strengths, rotation = np.linalg.eigh(used @ used.T)
    is_kept = strengths > 1e-9 * strengths.max(initial=0.0)
    whitening = rotation[:, is_kept] / np.sqrt(strengths[is_kept])
    rank = whitening.shape[1]
    free = int(is_informative.sum()) - rank - 1

    given = np.ones(len(variances)) if problem.root_weights is None else problem.root_weights
    floor = np.broadcast_to(floor, len(variances))
    log_variance = np.zeros(len(variances))
    for _ in range(MAX_PASSES if rank > 0 and free > 2 else 0):
        logs = _centred_logs((variances + problem.weighted(problem.weighted(floor)))[is_informative])
        coefficients = whitening.T @ (scores.compress(is_informative, axis=1) @ logs)
        explained = coefficients @ coefficients
        noise = max(logs @ logs - explained, 0.0) / free
        # Shrinking by 1 − 1/F leaves homoscedastic data nearly alone.
        if explained <= rank * noise:
            break
        step = (1 - rank * noise / explained) * (whitening @ coefficients) @ scores
        if step.std() < NEGLIGIBLE_LOG_VARIANCE:
            break
        log_variance = np.clip(log_variance + step, -MAX_LOG_VARIANCE, MAX_LOG_VARIANCE)
        problem = replace(problem, root_weights=given * np.exp(-log_variance / 2))
        fit = refit(problem, fit.theta)
        variances = fit.residual_variances()
    return replace(Scaled.of(problem, fit), unit=1.0)


def unseen_variance(response: Floats) -> float:
    """For a response that piles up at one end, as counts and 0/1 do: the variance of a step away from it.

    A stretch of zeros has tiny residuals of one sign, though its true variance is not tiny. Weighted up,
    it would pass for misfit.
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


def _scores(axes: Sequence[Axis], leverages: Floats) -> Floats:
    """The regressors of the log variance: leverage, normal scores of ranks, and common factor levels."""
    rows, scores = len(leverages), []
    # False alarms come from noisy rows at the edge of the design, whichever covariate puts them there.
    if rows >= MIN_ROWS_FOR_LEVERAGE and np.ptp(leverages) > 1e-6 * leverages.max():
        scores.append(np.log(leverages / leverages.mean() + 0.1))
    for axis in axes:
        counts = np.bincount(axis.codes)
        if not axis.is_factor:
            if rows - counts.max() >= min(MIN_ROWS_APART, rows / 2):
                # Tukey's lambda distribution: within 1% of normal quantiles, with no need of SciPy.
                scores.append((4.91 * (axis.z**0.14 - (1 - axis.z) ** 0.14))[axis.codes])
            continue
        crowded_out = np.sort(counts)[-MAX_FACTOR_LEVELS - 1] if axis.size > MAX_FACTOR_LEVELS else 0
        common = np.flatnonzero((counts >= MIN_ROWS_APART) & (counts > crowded_out))
        if 0 < rows - counts[common].sum() < MIN_ROWS_APART:
            # The few other rows sit at the average of the common levels, and get no variance of their own.
            is_common = np.isin(axis.codes, common)
            shares = counts[common] / counts[common].sum()
            scores += [(axis.codes == c) - share * is_common for c, share in zip(common, shares, strict=True)]
        else:
            scores += [axis.codes == level for level in common]
    return np.array(scores, dtype=float).reshape(len(scores), rows)
