"""From a fit on the link's scale to the rows that the departure is estimated on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.pilot_sample import ShownRows
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.departure.rows import Rows
from lofcli.engine.axes import FITTED
from lofcli.engine.draws.buckets import in_buckets
from lofcli.engine.draws.clustered import SIGNS_FROM_CLUSTERS
from lofcli.engine.draws.two_way import design_effect
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.partition import Partition
from lofcli.explain.residual_totals import ResidualTotals

# Where the model is all but certain its link is flat, yet it can be wrong there. Of the mean slope.
LEAST_SLOPE = 0.02


@dataclass(frozen=True, kw_only=True)
class PlainScale:
    """Puts any rows of one table on the scale on which its weighted squared residuals add up to 1.

    A sum of squares on that scale is a share, and cannot overflow.
    """

    names: Sequence[str]
    predicted: str | None
    squares: float
    mean_slope: float

    @classmethod
    def of(cls, shown: ShownRows, totals: ResidualTotals, predicted: str | None) -> "PlainScale":
        return cls(
            names=[axis.name for axis in shown.axes],
            predicted=predicted,
            squares=totals.squares,
            mean_slope=float(np.mean(np.abs(shown.outcome.slope))),
        )

    def rows(
        self,
        table: Table,
        outcome: Outcome,
        *,
        jacobian: Floats,
        tested_root_weights: Floats,
        buckets: Partition,
        are_clustered: bool,
        absorbed: Partition | None = None,
    ) -> Rows:
        """`jacobian` (n × rank) and the test's root weights are on the link's scale."""
        slope = np.broadcast_to(np.abs(outcome.slope), len(table))
        floored = slope + LEAST_SLOPE * self.mean_slope
        prediction = table.columns[self.predicted].values if self.predicted else outcome.mean
        return Rows(
            columns={name: table.columns[name].values for name in self.names} | {FITTED: prediction},
            observed=outcome.observed,
            mean=outcome.mean,
            weights=outcome.weights / self.squares,
            slope=floored / self.mean_slope * self.squares**0.5,
            variance=(slope / tested_root_weights) ** 2,
            jacobian=jacobian * floored[:, None],
            buckets=buckets,
            are_clustered=are_clustered,
            absorbed=absorbed,
        )


def independent_buckets(model: FittedModel) -> Partition:
    """At most 256 sets of rows whose errors are about independent: of rows, clusters or stretches of time."""
    rows, clusters = len(model.table), model.cluster_partition
    ways = [way.partition for way in model.clusters.ways] if model.clusters else []
    if len(ways) == 2 and ways[1].size >= SIGNS_FROM_CLUSTERS:
        # Only one way can stay whole, so it is the one that matters more.
        clusters = max(ways, key=lambda way: design_effect(model.fit.residuals, way, model.axes))
    units = clusters.codes if clusters else np.arange(rows)
    if model.timeline is not None and (clusters is None or clusters.size < SIGNS_FROM_CLUSTERS):
        # Stretches of √n rows grow both in length and in number, as the blocks of a block bootstrap do.
        units = np.argsort(model.timeline.order) // int(rows**0.5)
    return in_buckets(units)
