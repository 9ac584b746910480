"""Bounds on the worst slice's mean misfit, and the answer to --tolerance.

What is bounded is the weighted mean, over a slice's rows, of the true mean less the model at the parameters
that the fit estimates. No smoothness is assumed, so nothing is said of what cancels inside a slice.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.request import Request
from lofcli.data.table import Column
from lofcli.departure.rows import Rows
from lofcli.engine.axes import FITTED
from lofcli.engine.draws.serial import Serial
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import LofError, Notice
from lofcli.explain.diagnostics import Diagnostics, RowByRow
from lofcli.explain.misfit import Explanation
from lofcli.explain.regions import region_of
from lofcli.result import Coverage, Misfit
from lofcli.result.tolerance import Tolerance
from lofcli.tolerance.judgement import Judgement
from lofcli.tolerance.means import SliceMeans, slice_means, without_fit
from lofcli.tolerance.noise import Noise, autoregression
from lofcli.tolerance.slices import MOST_PAIRED, Cells, Slices

# Rows × grids × sums that a bound may cost where no tolerance asks for it: about a fifth of a second.
UNASKED_WORK, FEWEST_SAMPLED = 1e8, 5_000
# In fewer clusters than about two, a slice's misfit cannot be told from what a cluster's errors share.
FEWEST_CLUSTERS = 1.8
# With fewer degrees of freedom, a series wanders too much to show the variance of its means.
FEWEST_SERIAL_FREE = 2.5
# A table of levels is given for up to this many, if they have this many rows each on average.
MOST_LEVELS, REPLICATES = 40, 1.5
# A bound says little if it is over this share of the response's standard deviation.
WIDE = 0.5


@dataclass(frozen=True, kw_only=True)
class Bounded:
    """A misfit with the bounds on its worst slice, where the errors allow any."""

    misfit: Misfit
    tolerance: Tolerance | None = None
    warnings: tuple[Notice, ...] = ()


def bound_misfit(request: Request, diagnostics: Diagnostics, explanation: Explanation) -> Bounded:
    """Bound the worst slice, and judge it by any tolerance. Only a tolerance takes a pass over a large table."""
    settings, shown, misfit = request.settings, diagnostics.sample, explanation.misfit
    is_asked, factors = settings.tolerance is not None, _columns(request, diagnostics)
    rows, total = diagnostics.shown_rows, diagnostics.total if is_asked else None
    series = _series(diagnostics, rows, explanation)
    if series and series[1] < FEWEST_SERIAL_FREE:
        return _unbounded(misfit, is_asked, _TOO_PERSISTENT.format(time=settings.time))
    if not (is_asked or series):
        grids = len(factors) * (len(factors) + 1 if len(factors) <= MOST_PAIRED + 1 else 2) / 2
        rows = rows.thinned(
            max(int(UNASKED_WORK / grids / (10 + 2 * rows.jacobian.shape[1])), FEWEST_SAMPLED)
        )
    is_sample = total is None and len(rows) < shown.totals.rows
    rows = without_fit(rows) if is_sample else rows
    is_shape_given = settings.noise != "auto" and diagnostics.evidence.errors.noise is not None
    name = next(name for name in (*explanation.along, *factors) if name in factors)
    cells = Cells.of(name, rows.columns[name], factors[name], settings.min_slice)
    departure = None if is_sample else explanation.departure
    noise = Noise.of(
        rows, shown.outcome, departure, Partition.of(cells.codes(rows.columns[name])), is_shape_given
    )

    share = settings.min_slice
    while _is_thin(means := slice_means(rows, Slices.of(rows, factors, share), share, noise, series, total)):
        if (share := 2 * share) > 0.5:
            return _unbounded(
                misfit, is_asked, _FEW_CLUSTERS + "Add clusters, or name fewer columns with --on."
            )
    if is_asked and share > settings.min_slice:
        return _unbounded(
            misfit, is_asked, _FEW_CLUSTERS + f"Raise --min-slice to {share:g}, or add clusters."
        )
    if means.is_matched[1:].all():
        return _unbounded(misfit, is_asked, _NO_SLICES)

    alpha_beyond = settings.alpha / request.family_size
    high = float(means.at_most(settings.alpha).max())
    low = max(float(means.at_least(alpha_beyond).max()), 0.0)
    tolerance, warnings = None, []
    if settings.allowance is not None:
        columns = {**shown.table.columns, FITTED: Column(request.predicted or FITTED, shown.outcome.mean)}
        judgement = Judgement(
            means=means,
            value=settings.allowance[0],
            relative=settings.allowance[1],
            alpha=settings.alpha,
            alpha_beyond=alpha_beyond,
            describe=partial(
                region_of, columns=columns, family=shown.outcome.family.name, is_audit=bool(request.predicted)
            ),
        )
        most_levels = min(MOST_LEVELS, len(rows) / REPLICATES)
        tolerance = judgement.tolerance(has_levels=len(shown.axes) == 1 and shown.axes[0].size <= most_levels)
        warnings = judgement.near_zero(tolerance)
    # Two tests of a true model would raise more false alarms than one.
    is_real = is_significant(diagnostics.evidence.p_value, settings.alpha) or (tolerance and tolerance.slices)
    coverage = _coverage(rows, means, share, high, is_sample, shown.outcome.family.low == 0)
    misfit = replace(misfit, worst_low=min(low, high) if is_real else 0.0, worst_high=high, worst_of=coverage)
    return Bounded(misfit=misfit, tolerance=tolerance, warnings=tuple(warnings))


_TOO_PERSISTENT = (
    "with --time {time}, the errors stay correlated for so much of the series that a stretch's misfit cannot "
    "be told from their drift. Add a longer series, or model the changes from row to row."
)
_FEW_CLUSTERS = (
    "with these clusters, a slice lies almost wholly in one, so its misfit cannot be told from what that "
    "cluster's errors share. "
)
_NO_SLICES = (
    "no slice is left to bound, since each is under --min-slice or has its mean matched by the fit. Lower "
    "--min-slice, or name other columns with --on."
)


def _unbounded(misfit: Misfit, is_asked: bool, reason: str) -> Bounded:
    if is_asked:
        raise LofError(f"--tolerance cannot be judged: {reason}")
    return Bounded(misfit=misfit)


def _columns(request: Request, diagnostics: Diagnostics) -> dict[str, bool]:
    """The columns along which slices lie, and whether each is a factor."""
    shown, predicted = diagnostics.sample, request.predicted
    factors = {FITTED if axis.name == predicted else axis.name: axis.is_factor for axis in shown.axes}
    # Absorbed effects put each level's errors into its fitted values.
    if predicted or (len(shown.covariates) > 1 and shown.problem.absorbed is None):
        factors[FITTED] = False
    return factors


def _series(diagnostics: Diagnostics, rows: Rows, explanation: Explanation) -> tuple[Serial, float] | None:
    """The autoregression of a series. A panel of many series is left to its clusters, as in the test."""
    if not isinstance(diagnostics, RowByRow) or diagnostics.evidence.errors.persistence is None:
        return None
    return autoregression(diagnostics.sample, diagnostics.evidence.scaled, rows, explanation.departure)


def _is_thin(means: SliceMeans) -> bool:
    return bool((means.clusters[~means.is_matched] < FEWEST_CLUSTERS).any())


def _coverage(
    rows: Rows, means: SliceMeans, share: float, high: float, is_sample: bool, is_positive: bool
) -> Coverage:
    has_level = rows.mean.min() * rows.mean.max() >= 0 or abs(rows.mean.mean()) > rows.mean.std()
    level = abs(float(rows.mean.mean())) if has_level else 0.0
    return Coverage(
        share=share,
        slices=len(means.numbers),
        has_boxes=any(len(grid.sides) == 2 for grid in means.slices.grids),
        sample_rows=len(rows) if is_sample else None,
        level=level or None,
        is_wide=bool(high > WIDE * np.std(rows.observed) or (is_positive and high > level)),
    )
