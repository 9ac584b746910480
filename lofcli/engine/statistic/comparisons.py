"""The other lack-of-fit tests of `--compare`.

The classes are Summaries, which get their p-values from the bootstrap. The functions that are named after a
test return its statistic and its classical p-value.
"""

from collections.abc import Sequence

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis, coordinates, distinct_rows
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import Fit
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.bases import orthonormal
from lofcli.engine.smoothers.kernel import SHAPES, OnSites, Pairwise
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.statistic.pvalues import normal_p_value
from lofcli.engine.statistic.selection import Levels, at_levels
from lofcli.engine.summary import Residuals, Sums

F_TESTS = ("mandel", "reset", "pure_error")
FOR_YES_OR_NO = ("hosmer_lemeshow", "le_cessie")
# Hosmer and Lemeshow's customary deciles of risk.
RISK_GROUPS = 10
# Each draw costs the square of the distinct rows in time.
MAX_KERNEL_SITES = 5_000
# A batch of draws holds a sum for each distinct value and draw.
MAX_STUTE_SITES = 1_000_000


class NotApplicable(Exception):
    """Raised where a test does not apply to the data. The message gives the reason."""


def ladder_statistics(ladders: Sequence[Levels], gamma: float) -> dict[str, Floats]:
    """The alternative statistics of Section 4.2 for each residual vector, maximized over the ladders.

    `min_p` is not maximized: it has a row for every level.
    """
    ratios = [levels.studentized() for levels in ladders]
    chosen = [at_levels(r, levels.selected(gamma)) for r, levels in zip(ratios, ladders, strict=True)]
    return {
        "baseline": np.max([ratio[0] for ratio in ratios], axis=0),
        "finest": np.max([ratio[-1] for ratio in ratios], axis=0),
        "max": np.concatenate(ratios).max(axis=0),
        "studentized": np.max(chosen, axis=0),
        "min_p": np.concatenate(ratios),
    }


class Icm(OnSites):
    """Bierens' integrated conditional moment test: u'Ku / n, with a Gaussian kernel of bandwidth 1."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.rows = len(axes[0].codes)
        self.sites = distinct_rows(axes, self.rows)
        if self.sites.size > MAX_KERNEL_SITES:
            raise NotApplicable(f"its cost is quadratic, so it stops at {MAX_KERNEL_SITES:,} distinct rows")
        in_sd_units = [Axis(a.name, a.codes, a.values, _in_sd_units(a), a.is_factor) for a in axes]
        self.kernel = Pairwise(*coordinates(in_sd_units, self.sites.members()), SHAPES["gaussian"])
        self.unscaled = np.ones(self.sites.size)

    def finish(self, sums: Sums) -> Floats:
        between = self.kernel.quadratic([(1.0, self.unscaled)], sums[0])
        return np.asarray((between + (sums[0] ** 2).sum(axis=0)) / self.rows)


def _in_sd_units(axis: Axis) -> Floats:
    centred = axis.values - axis.values[0]
    return np.asarray(centred / centred[axis.codes].std())


class Zheng(Icm):
    """Zheng's test: a Gaussian kernel form without its diagonal, studentized by u²."""

    def start(self, width: int) -> Sums:
        return [*super().start(width), np.zeros(width)]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        super().add(sums, rows, residuals, squares)
        assert squares is not None
        sums[2] += (squares**2).sum(axis=0)

    def finish(self, sums: Sums) -> Floats:
        totals, squares, fourth_powers = sums
        # The normal reference bandwidth, for covariates with a standard deviation of 1.
        factor = (1.06 * self.rows ** (-1 / (4 + len(self.kernel.z))), self.unscaled)
        form = self.kernel.quadratic([factor], totals)
        variance = self.kernel.quadratic([factor, factor], squares)
        if self.sites.size < self.rows:
            form += (totals**2 - squares).sum(axis=0)
            variance += (squares**2).sum(axis=0) - fourth_powers
        return np.where(variance > 0, form / np.sqrt(2 * np.where(variance > 0, variance, 1.0)), 0.0)


class Stute:
    """Stute's Cramér–von Mises statistic of the residuals cumulated along x, or along the fitted values."""

    def __init__(self, axes: Sequence[Axis], fitted: Floats) -> None:
        axis = axes[0] if len(axes) == 1 and not axes[0].is_factor else Axis.of_fitted(fitted)
        if axis.size < 2:
            raise NotApplicable("the fitted values are constant, so they give the rows no order")
        if axis.size > MAX_STUTE_SITES:
            raise NotApplicable(f"it stops at {MAX_STUTE_SITES:,} distinct values, to bound memory")
        self.sites = axis.partition
        self.weights = self.sites.totals() / len(fitted) ** 2

    def start(self, width: int) -> Sums:
        return [np.zeros((self.sites.size, width))]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        self.sites.add(sums[0], rows, residuals)

    def finish(self, sums: Sums) -> Floats:
        cumulated = np.cumsum(sums[0], axis=0, out=sums[0])
        return self.weights @ np.square(cumulated, out=cumulated)


def mandel(fit: Fit, root_weights: Floats, axes: Sequence[Axis]) -> tuple[float, float]:
    """Mandel's F test for the lowest power of the covariate that the model lacks: for a line, its square."""
    if len(axes) > 1 or axes[0].is_factor:
        raise NotApplicable("it needs exactly one numeric covariate")
    added = ResidualSpace(fit.jacobian_basis, root_weights).with_powers(axes, 1, 1)[:, fit.rank :]
    if not added.size:
        raise NotApplicable("no low power of the covariate adds anything to this model")
    return _f_test_of(added.T, fit)


def reset(fit: Fit, root_weights: Floats) -> tuple[float, float]:
    """Ramsey's RESET: the F test for adding the square and the cube of the fitted values."""
    model = [fit.jacobian_basis.T]
    fitted = fit.fitted
    # Centring spares precision, and changes nothing where the model spans 1 and the fitted values.
    if len(orthonormal(np.array([root_weights, fitted * root_weights]), model, 1e-8)) == 0:
        fitted = fitted - fitted.mean()
    fitted = fitted / (np.abs(fitted).max() or 1.0)
    added = orthonormal(np.array([fitted**2, fitted**3]) * root_weights, model, 1e-8)
    if len(added) == 0 or Axis.of_fitted(fit.fitted).size < 2:
        raise NotApplicable("powers of the fitted values add nothing to this model")
    return _f_test_of(added, fit)


def _f_test_of(added: Floats, fit: Fit) -> tuple[float, float]:
    """The F test for adding orthonormal functions (count × n) that are orthogonal to the model."""
    explained = float(((added @ fit.residuals) ** 2).sum())
    free = len(fit.residuals) - fit.jacobian_basis.shape[1] - len(added)
    return _f_test(explained, len(added), fit.rss - explained, free)


def pure_error(fit: Fit, root_weights: Floats, cells: Partition) -> tuple[float, float]:
    """The classical lack-of-fit F test, against a separate mean for each distinct covariate row."""
    rows = len(root_weights)
    if cells.size == rows:
        raise NotApplicable("no covariate row repeats")
    means = cells.weighted(fit.residuals * root_weights).totals() / cells.weighted(root_weights**2).totals()
    within = float(((fit.residuals - means[cells.codes] * root_weights) ** 2).sum())
    return _f_test(fit.rss - within, cells.size - fit.jacobian_basis.shape[1], within, rows - cells.size)


def _f_test(explained: float, added: int, unexplained: float, free: int) -> tuple[float, float]:
    """F and its p-value, from two sums of squares, each followed by its degrees of freedom."""
    from scipy.special import fdtrc

    if free < 1 or unexplained <= 1e-14 * explained:
        raise NotApplicable("the larger model leaves no error to compare with")
    statistic = max(explained, 0.0) / added / (unexplained / free)
    return statistic, float(fdtrc(added, free, statistic))


def hosmer_lemeshow(outcome: Outcome, fit: Fit) -> tuple[float, float]:
    """The Hosmer–Lemeshow χ² over deciles of risk, with two degrees of freedom less if that was fitted."""
    from scipy.special import chdtrc

    _require_unweighted(outcome)
    risks = outcome.mean.round(12)
    groups = Partition.of(np.searchsorted(np.quantile(risks, np.arange(1, RISK_GROUPS) / RISK_GROUPS), risks))
    if (free := groups.size - 2 * bool(fit.rank)) < 1:
        raise NotApplicable("the predicted probabilities take too few values")
    events, expected = (groups.weighted(values).totals() for values in (outcome.observed, outcome.mean))
    statistic = float(((events - expected) ** 2 / (expected * (1 - expected / groups.totals()))).sum())
    return statistic, float(chdtrc(free, statistic))


def le_cessie(outcome: Outcome, fit: Fit) -> tuple[float, float]:
    """The unweighted sum of squares of le Cessie, van Houwelingen, Copas and Hosmer, with its normal law."""
    _require_unweighted(outcome)
    variances = outcome.mean * (1 - outcome.mean)
    direction = (1 - 2 * outcome.mean) * np.sqrt(variances)
    sd = float(np.linalg.norm(direction - fit.jacobian_basis @ (fit.jacobian_basis.T @ direction)))
    if sd <= 1e-8 * np.sqrt(variances.sum()):
        raise NotApplicable("the model fixes the sum of squares")
    squares = float(((outcome.observed - outcome.mean) ** 2).sum())
    return squares, 2 * normal_p_value(abs(squares - float(variances.sum())) / sd)


def _require_unweighted(outcome: Outcome) -> None:
    if (outcome.weights != 1).any():
        raise NotApplicable("it needs one unweighted outcome in each row")
