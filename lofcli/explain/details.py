"""The arrays that pictures and the per-row table are made from."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.engine.axes import FITTED, Axis
from lofcli.explain.bands import band_draws, bands_from_signs
from lofcli.explain.diagnostics import Diagnostics
from lofcli.explain.local_means import CELLS, Along, LocalMeans, in_parts
from lofcli.explain.misfit import Explanation, departure_at
from lofcli.explain.model_curve import model_curve
from lofcli.result.details import MOST_DOTS, Details, PerRow, PictureData, Profile

# What a sheet has room for: panels of covariates, bins of a reliability diagram, and a heat map's cells.
MOST_COVARIATES = 6
MOST_BINS, MOST_MAP_CELLS, MOST_MAP_LEVELS = 20, 8, 12
# The smoothing of a trend, as a share of its axis. A finer departure than 1/40 is drawn unsmoothed.
TREND_WIDTH, FINEST_SMOOTHED_H = 0.12, 1 / 40
# More positions than this could not be told apart in a picture.
MOST_CELLS = 2_048


def details(
    request: Request, diagnostics: Diagnostics, explanation: Explanation, with_pictures: bool
) -> Details:
    """The departure in each row and as a curve along its leading term, and what pictures need."""
    sample = diagnostics.sample
    outcome, along = sample.outcome, _axes_of(explanation.along, sample, request.predicted)
    at = partial(departure_at, explanation.departure, family=outcome.family)
    values = at(diagnostics.shown_rows)
    means = _departure_means(sample, along, 1 / max(explanation.pieces, 2))
    profile, pictures = (
        _with_pictures(request, diagnostics, explanation, values, along, means)
        if with_pictures
        else (means.profile(values), None)
    )
    return Details(
        response_name=request.spec.response,
        predicted_name=request.predicted,
        shown=PerRow(sample.table.rows, outcome.mean, outcome.observed - outcome.mean, values),
        every_row=diagnostics.every_row(at),
        draws=diagnostics.evidence.strongest.statistics[1:],
        profile=profile,
        pictures=pictures,
    )


def _axes_of(names: Sequence[str], sample: ShownRows, predicted: str | None) -> list[Along]:
    """At most two axes of a term, each with its column. A numeric one comes first."""
    named = [
        axis for axis in sample.axes if axis.name in names or (axis.name == predicted and names == (FITTED,))
    ]
    if not named:
        return [(Axis.of_fitted(sample.outcome.mean), Column(FITTED, sample.outcome.mean))]
    named.sort(key=lambda axis: axis.is_factor or axis.size == 2)
    return [(axis, sample.table.columns[axis.name]) for axis in named[:2]]


def _departure_means(sample: ShownRows, along: Sequence[Along], h: float) -> LocalMeans:
    """The departure itself where it depends on one covariate; otherwise, averaged over the others."""
    is_curve = len(sample.covariates) == 1 and sample.problem.absorbed is None
    by = in_parts(along[1], 3) if len(along) > 1 else None
    width = 0.0 if is_curve or h < FINEST_SMOOTHED_H else min(h / 6, TREND_WIDTH)
    count = int(np.clip(3 / width, CELLS / 2, CELLS)) if width else int(np.clip(4 / h, 2 * CELLS, MOST_CELLS))
    return LocalMeans(along[0], sample.outcome.weights, by, count, width, degree=2)


def _with_pictures(
    request: Request,
    diagnostics: Diagnostics,
    explanation: Explanation,
    values: Floats,
    along: Sequence[Along],
    at_fault: LocalMeans,
) -> tuple[Profile, PictureData]:
    sample, evidence = diagnostics.sample, diagnostics.evidence
    outcome, weights, rows = sample.outcome, sample.outcome.weights, len(sample.table)
    fitted = Axis.of_fitted(outcome.mean), Column(FITTED, outcome.mean)
    bins = int(np.clip(rows**0.5 / 2.5, 3, MOST_BINS))
    reliability = LocalMeans(fitted, weights, count=bins, is_binned=True)
    pair = _cells_of_pair(along, weights) if len(along) > 1 else None
    # The departure stands in for a covariate's own panel only if it was estimated along that covariate.
    shown = {at_fault.column.name} & {*explanation.misfit.along} if pair is None else set()
    others = [axis for axis in sample.axes if axis.name not in shown]
    frame = diagnostics.residual_space
    matched = [axis for axis in others if frame.spans_means_of(axis.partition)]
    others = sorted(
        (axis for axis in others if axis not in matched),
        key=lambda axis: -explanation.misfit.covariates[axis.name],
    )
    width = TREND_WIDTH * float(np.clip((300 / rows) ** 0.2, 0.5, 1.0))
    is_binned = outcome.is_binary or rows > MOST_DOTS
    # Where rows are not drawn, a few of them far out in a tail must not set the scale.
    count = int(np.clip(rows // 10, MOST_BINS, 2 * CELLS)) if is_binned else CELLS
    trends = [
        LocalMeans((axis, sample.table.columns[axis.name]), weights, None, count, width, is_binned=is_binned)
        for axis in others[:MOST_COVARIATES]
    ]
    ends = diagnostics.residual_bands([reliability, *trends]) | bands_from_signs(
        [at_fault, *filter(None, [pair])],
        lambda _, signs: explanation.departure.by_chance(signs).at(diagnostics.shown_rows),
        evidence,
        rows=rows,
        buckets=diagnostics.shown_rows.buckets.size,
    )

    def of_residuals(means: LocalMeans) -> Profile:
        return means.profile(diagnostics.residuals_along(means.column.name), ends.get(means))

    residuals = outcome.observed - outcome.mean
    standardized = np.copysign(np.sqrt(sample.fit.residual_variances() / sample.totals.dispersion), residuals)
    spread = LocalMeans(fitted if fitted[0].size > 1 else along[0], np.ones(rows), width=1.5 * width)
    return at_fault.profile(values, ends.get(at_fault)), PictureData(
        model=None if request.predicted else model_curve(request.spec, sample),
        reliability=of_residuals(reliability),
        pair=None if pair is None else pair.profile(values, ends.get(pair)),
        covariates=tuple(map(of_residuals, trends)),
        covariates_left_out=len(others) - len(trends),
        covariates_matched=tuple(axis.name for axis in matched),
        spread=None if outcome.is_binary else spread.profile(np.sqrt(np.abs(standardized))),
        residuals={m.column.name: diagnostics.residuals_along(m.column.name) for m in (at_fault, *trends)},
        standardized=standardized,
        weights=weights,
        band_draws=band_draws(evidence, rows),
        is_binned=is_binned,
    )


def _cells_of_pair(along: Sequence[Along], weights: Floats) -> LocalMeans:
    count = int(np.clip((len(weights) / 4) ** 0.5, 3, MOST_MAP_CELLS))
    across, up = (in_parts(covariate, count, MOST_MAP_LEVELS) for covariate in along)
    return LocalMeans((Axis.ranked(across.name, across.values, is_factor=True), across), weights, up)
