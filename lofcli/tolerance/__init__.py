"""Bounds on the worst slice's mean misfit, and the answer to --tolerance.

What is bounded is the weighted mean, over a slice's rows, of the true mean less the model at the parameters
that the fit estimates. No smoothness is assumed, so nothing is said of what cancels inside a slice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.rare_events import needs_slice
from lofcli.analysis.request import Request
from lofcli.departure.estimate import Departure
from lofcli.departure.rows import Rows
from lofcli.engine.draws.serial import Serial
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import LofError, Notice
from lofcli.explain.diagnostics import Diagnostics, RowByRow
from lofcli.explain.misfit import Explanation
from lofcli.result import Coverage, Misfit, Region
from lofcli.result.tolerance import Tolerance
from lofcli.tolerance.judgement import Judgement
from lofcli.tolerance.means import SliceMeans, slice_means
from lofcli.tolerance.noise import Noise, autoregression
from lofcli.tolerance.one_sided import OneSidedMeans
from lofcli.tolerance.slices import MOST_PAIRED, Cells, Slices
from lofcli.tolerance.two_way import in_all_ways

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

_TOO_PERSISTENT = (
    "with --time {time}, the errors stay correlated for so much of the series that a stretch's misfit cannot "
    "be told from their drift. Add a longer series, or model the changes from row to row."
)
_FEW_CLUSTERS = (
    "with these clusters, a slice lies almost wholly in one, so its misfit cannot be told from what that "
    "cluster's errors share."
)
_NO_SLICES = (
    "no slice is left to bound, since each is under --min-slice or has its mean matched by the fit. Lower "
    "--min-slice, or name other columns with --on."
)


@dataclass(frozen=True, kw_only=True)
class Bounded:
    """A misfit with the bounds on its worst slice, where the errors allow any."""

    misfit: Misfit
    tolerance: Tolerance | None = None
    warnings: tuple[Notice, ...] = ()
    p_value: float = 0.0  # of the slices, where the test's alone cannot reject


class _NoBound(Exception):
    """The errors or the design allow no bound. The message gives the cause and the remedy."""


def bound_misfit(
    request: Request, diagnostics: Diagnostics, explanation: Explanation, side: int = 0
) -> Bounded:
    """Bound the worst slice, and judge it by any tolerance. That alone takes a pass over a large table.

    With a `side`, only means on that side of zero count.
    """
    settings, shown, misfit = request.settings, diagnostics.sample, explanation.misfit
    has_misfit, p_value = is_significant(diagnostics.evidence.p_value, settings.alpha), 0.0
    # The sides on which a slice must show the fault, if the test's p-value is not enough.
    sides = [side] if side else [-1, 1] * needs_slice(request, shown, diagnostics.evidence)
    try:
        means = _means(request, diagnostics, explanation, settings.tolerance is not None or bool(sides))
    except _NoBound as reason:
        if settings.tolerance is not None:
            raise LofError(f"--tolerance cannot be judged: {reason}") from None
        if side and has_misfit:
            raise LofError(f"The coverage of an outcome with ties cannot be judged: {reason}") from None
        return Bounded(misfit=misfit)

    if sided := [OneSidedMeans(**vars(means), side=each) for each in sides]:
        p_value = min(len(sided) * min(each.p_value for each in sided), 1.0)
        means = sided[0] if side else means
        has_misfit = has_misfit and is_significant(p_value, settings.alpha)
    value, relative = settings.allowance or (0.0, False)
    judgement = Judgement(
        means=means,
        value=value,
        relative=relative,
        alpha=settings.alpha * request.among,  # An upper bound needs no share of it.
        alpha_beyond=settings.alpha / request.family_size,
        has_misfit=has_misfit,
        describe=explanation.describe,
    )
    if side or (sides and not has_misfit):
        misfit = _of_slices(misfit, judgement.faults(settings.alpha) if has_misfit else (), diagnostics)
    tolerance, warnings = None, []
    if settings.tolerance is not None:
        most_levels = min(MOST_LEVELS, len(shown.table) / REPLICATES)
        tolerance = judgement.tolerance(has_levels=len(shown.axes) == 1 and shown.axes[0].size <= most_levels)
        warnings = judgement.near_zero(tolerance)
    high = float(means.at_most(judgement.alpha).max())
    low = float(means.at_least(judgement.alpha_beyond)[~means.is_matched].max(initial=0.0))
    # Two tests of a true model would raise more false alarms than one.
    is_real = has_misfit or (tolerance and tolerance.slices)
    misfit = replace(
        misfit,
        worst_low=min(low, high) if is_real else 0.0,
        worst_high=high,
        worst_of=_coverage(shown, means, high),
    )
    return Bounded(misfit=misfit, tolerance=tolerance, warnings=tuple(warnings), p_value=p_value)


def _of_slices(misfit: Misfit, faults: Sequence[Region], diagnostics: Diagnostics) -> Misfit:
    """The misfit that these disjoint slices hold. The departure is left out, since much of it is no fault."""
    totals, rows = diagnostics.residual_totals, diagnostics.sample.totals.rows
    square = sum(region.rows * region.size**2 for region in faults) / rows
    return Misfit(
        share=min(square * totals.weight / totals.squares, 1.0),
        rms=square**0.5,
        covariates=dict.fromkeys(misfit.covariates, 0.0),
        along=tuple(extent.covariate for region in faults[:1] for extent in region.extents),
        regions=tuple(faults),
        bias=misfit.bias,
    )


def _means(
    request: Request, diagnostics: Diagnostics, explanation: Explanation, is_asked: bool
) -> SliceMeans:
    """The means of slices that hold --min-slice of the rows or, without a tolerance, enough clusters."""
    settings, shown, rows = request.settings, diagnostics.sample, diagnostics.shown_rows
    factors = explanation.factors
    total, series = diagnostics.total if is_asked else None, _series(diagnostics, rows, explanation)
    if series and series.free < FEWEST_SERIAL_FREE:
        raise _NoBound(_TOO_PERSISTENT.format(time=settings.time))
    crossed = diagnostics.sample.clusters if isinstance(diagnostics, RowByRow) else None
    crossed = crossed if crossed and crossed.crossed else None
    rows = rows if is_asked or series or crossed else _affordable(rows, len(factors))
    departure: Departure | None = explanation.departure
    if total is None and len(rows) < shown.totals.rows:
        # A sample has too little say in the fit for that to be taken out.
        rows, departure = replace(rows, jacobian=rows.jacobian[:, :0]), None

    share, name = settings.min_slice, next(name for name in (*explanation.along, *factors) if name in factors)
    cells = Cells.of(name, rows.columns[name], factors[name], share).codes(rows.columns[name])
    is_shape_given = settings.noise != "auto" and diagnostics.evidence.errors.noise is not None

    def means_of(slices: Slices, rows: Rows) -> SliceMeans:
        noise = Noise.of(rows, shown.outcome, departure, Partition.of(cells), is_shape_given)
        return slice_means(rows, slices, noise, series, total)

    while _is_thin(means := in_all_ways(partial(means_of, Slices.of(rows, factors, share)), rows, crossed)):
        if (share := 2 * share) > 0.5:
            raise _NoBound(f"{_FEW_CLUSTERS} Add clusters, or name fewer columns with --on.")
    if settings.tolerance is not None and share > settings.min_slice:
        raise _NoBound(f"{_FEW_CLUSTERS} Raise --min-slice to {share:g}, or add clusters.")
    if means.is_matched[1:].all():
        raise _NoBound(_NO_SLICES)
    return means


def _affordable(rows: Rows, columns: int) -> Rows:
    """All rows, or as many at random as UNASKED_WORK allows."""
    grids = columns * (columns + 1) / 2 if columns <= MOST_PAIRED + 1 else columns
    count = max(int(UNASKED_WORK / grids / (10 + 2 * rows.jacobian.shape[1])), FEWEST_SAMPLED)
    return rows if len(rows) <= count else rows.take(np.random.default_rng(0).permutation(len(rows))[:count])


def _series(diagnostics: Diagnostics, rows: Rows, explanation: Explanation) -> Serial | None:
    """The autoregression of a series. A panel of many series is left to its clusters, as in the test."""
    if not isinstance(diagnostics, RowByRow) or diagnostics.evidence.errors.persistence is None:
        return None
    return autoregression(diagnostics.sample, diagnostics.evidence, rows, explanation.departure)


def _is_thin(means: SliceMeans) -> bool:
    return bool((means.clusters[~means.is_matched] < FEWEST_CLUSTERS).any())


def _coverage(shown: ShownRows, means: SliceMeans, high: float) -> Coverage:
    outcome, used, level = shown.outcome, round(means.rows[0]), abs(float(means.predicted[0]))
    has_level = outcome.mean.min() >= 0 or outcome.mean.max() <= 0 or level > outcome.mean.std()
    return Coverage(
        share=means.slices.share,
        slices=len(means.numbers),
        has_boxes=any(len(grid.sides) == 2 for grid in means.slices.grids),
        sample_rows=used if used < shown.totals.rows else None,
        level=level if has_level and level else None,
        is_wide=bool(high > WIDE * np.std(outcome.observed) or (outcome.family.low == 0 and high > level)),
    )
