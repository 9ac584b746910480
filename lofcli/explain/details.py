"""The arrays that pictures and the per-row table are made from."""

from collections.abc import Mapping, Sequence

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.engine.axes import FITTED, Axis
from lofcli.engine.partition import Partition
from lofcli.explain.bands import band_draws
from lofcli.explain.diagnostics import Diagnostics
from lofcli.explain.how_much import Departure
from lofcli.explain.local_means import CELLS, Along, LocalMeans, in_parts
from lofcli.explain.model_curve import model_curve
from lofcli.explain.scan import cells_to_resolve
from lofcli.result.details import MOST_DOTS, Details, PerRow, PictureData, Profile

MOST_COVARIATES = 6
MOST_BINS, MOST_MAP_CELLS, MOST_MAP_LEVELS = 20, 8, 12
TREND_WIDTH = 0.12
FINEST_SMOOTHED_H = 1 / 40


def details(
    request: Request,
    diagnostics: Diagnostics,
    departure: Departure,
    shares: Mapping[str, float],
    along: Sequence[Along],
    h: float,
    with_pictures: bool,
) -> Details:
    sample = diagnostics.sample
    outcome, means = sample.outcome, _departure_means(sample, along, h)
    profile, pictures = (
        _with_pictures(request, diagnostics, departure, shares, along, means)
        if with_pictures
        else (means.profile(departure.values), None)
    )
    return Details(
        response_name=request.spec.response,
        shown=PerRow(sample.table.rows, outcome.mean, outcome.observed - outcome.mean, departure.values),
        every_row=diagnostics.every_row(),
        draws=diagnostics.evidence.strongest.statistics[1:],
        profile=profile,
        pictures=pictures,
    )


def _departure_means(sample: ShownRows, along: Sequence[Along], h: float) -> LocalMeans:
    """The departure itself where it depends on one covariate; otherwise, averaged over the others."""
    is_curve = len(sample.covariates) == 1 and sample.problem.absorbed is None
    by = in_parts(along[1], 3) if len(along) > 1 else None
    width = 0.0 if is_curve or h < FINEST_SMOOTHED_H else min(h / 6, TREND_WIDTH)
    count = int(np.clip(3 / width, CELLS / 2, CELLS)) if width else max(cells_to_resolve(h), 2 * CELLS)
    return LocalMeans(along[0], sample.outcome.weights, by, count, width, degree=2)


def _with_pictures(
    request: Request,
    diagnostics: Diagnostics,
    departure: Departure,
    shares: Mapping[str, float],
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
    shown = {at_fault.column.name} & {*evidence.strongest.best.ladder.along} if pair is None else set()
    others = [axis for axis in sample.axes if axis.name not in shown]
    frame = diagnostics.residual_space
    matched = [axis for axis in others if frame.spans_means_of(Partition(axis.codes, axis.size))]
    others = sorted((axis for axis in others if axis not in matched), key=lambda axis: -shares[axis.name])
    width = TREND_WIDTH * float(np.clip((300 / rows) ** 0.2, 0.5, 1.0))
    is_binned = outcome.is_binary or rows > MOST_DOTS
    # Where rows are not drawn, a few of them far out in a tail must not set the scale.
    count = int(np.clip(rows // 10, MOST_BINS, 2 * CELLS)) if is_binned else CELLS
    trends = [
        LocalMeans((axis, sample.table.columns[axis.name]), weights, None, count, width, is_binned=is_binned)
        for axis in others[:MOST_COVARIATES]
    ]
    ends = diagnostics.bands([at_fault, *filter(None, [pair])], [reliability, *trends])

    def of_residuals(means: LocalMeans) -> Profile:
        return means.profile(diagnostics.residuals_along(means.column.name), ends.get(means))

    residuals = outcome.observed - outcome.mean
    standardized = np.copysign(np.sqrt(sample.fit.residual_variances() / sample.totals.dispersion), residuals)
    spread = LocalMeans(fitted if fitted[0].size > 1 else along[0], np.ones(rows), width=1.5 * width)
    return at_fault.profile(departure.values, ends.get(at_fault)), PictureData(
        model=None if request.predicted else model_curve(request.spec, sample),
        reliability=of_residuals(reliability),
        pair=None if pair is None else pair.profile(departure.values, ends.get(pair)),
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
