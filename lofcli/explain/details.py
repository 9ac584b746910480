"""The arrays that pictures and the per-row table are made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lofcli.analysis.fit_model import Sample
from lofcli.analysis.own_fit import own_draws
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.partition import Partition
from lofcli.engine.summary import summarise, tiles_of
from lofcli.explain.how_much import Departure
from lofcli.explain.local_means import LocalMeans
from lofcli.explain.scan import coarse_cells
from lofcli.result.details import Curve, Details
from lofcli.workers.executors import Executor

MOST_CURVES = 6
BAND_DRAWS = 199
BAND_LEVEL = 0.95


def details(
    request: Request,
    sample: Sample,
    evidence: Evidence,
    departure: Departure,
    along: Sequence[tuple[Axis, Column]],
    h: float,
    executor: Executor,
) -> Details:
    (axis, column), rows = along[0], len(sample.table)
    own = Scaled.of(sample.problem, sample.fit)
    strata, labels = _strata(*along[1]) if len(along) > 1 else (Partition(np.zeros(rows, np.intp), 1), [""])
    outcome = sample.outcome
    precision = evidence.scaled.root_weights**2 if outcome.is_plain else outcome.weights
    means = LocalMeans(axis, strata, h, precision, own.root_weights / outcome.slope)
    observed = summarise([means], tiles_of(own.fit.residuals[:, None]), 1)[0].reshape(means.shape)

    count = min(evidence.plan.settings.boot, BAND_DRAWS)
    bands: list[Any] = [None] * strata.size
    if request.with_band and count:
        (draws,), _ = own_draws(own, evidence).summarise([means], count, executor, "Band", True)
        ends = np.quantile(draws, [(1 - BAND_LEVEL) / 2, (1 + BAND_LEVEL) / 2], axis=1)
        bands = list(zip(*ends.reshape(2, *means.shape), strict=True))
    return Details(
        response_name=request.spec.response,
        rows=sample.table.rows,
        fitted=outcome.mean,
        residuals=outcome.observed - outcome.mean,
        departure=departure.values,
        covariate=column,
        fit_is_curve=set(request.spec.covariates) <= {axis.name},
        positions=means.positions,
        curves=tuple(map(Curve, labels, observed, bands)),
        draws=evidence.strongest.statistics[1:],
    )


def _strata(axis: Axis, column: Column) -> tuple[Partition, list[str]]:
    """The second covariate of a pair, cut into a few parts that each get a curve."""
    if axis.is_factor and axis.size > MOST_CURVES:
        common = np.argsort(-np.bincount(axis.codes), kind="stable")[: MOST_CURVES - 1]
        place = np.full(axis.size, len(common))
        place[common] = np.arange(len(common))
        labels = [f"{axis.name} = {column.label(axis.values[code])}" for code in common]
        return Partition(place[axis.codes], MOST_CURVES), [*labels, f"other {axis.name}"]
    cells = coarse_cells(axis, 3)
    labels = []
    for cell in range(cells.size):
        values = column.values[cells.codes == cell]
        low, high = (
            f"{v:.4g}" if column.kind == "number" else column.label(v) for v in (values.min(), values.max())
        )
        labels.append(f"{axis.name} = {low}" if low == high else f"{axis.name} {low} to {high}")
    return cells, labels
