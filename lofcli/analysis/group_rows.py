"""Which rows may have correlated errors: clusters, blocks of a map, series in time, and copies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.read_space import in_degrees, points_of
from lofcli.analysis.read_time import read_time
from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.draws.blocks import spatial_blocks
from lofcli.engine.draws.copies import find_copies
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import Fit
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, Notice
from lofcli.result import ClusterKind


@dataclass(frozen=True)
class Clusters:
    """Sets of rows that share one multiplier in the bootstrap, and the reason for them.

    With two-way clusters, `crossed` is the way that has fewer.
    """

    partition: Partition
    kind: ClusterKind
    columns: tuple[str, ...] = ()
    in_degrees: bool = False
    crossed: "Clusters | None" = None

    @property
    def ways(self) -> tuple["Clusters", ...]:
        return (self, self.crossed) if self.crossed else (self,)


class DuplicateRows(Notice):
    """The warning about copied rows. A large table replaces its pilot sample's with one about all rows."""


def group_rows(
    request: Request, table: Table, varying: Sequence[Axis], outcome: Outcome, fit: Fit
) -> tuple[Clusters | None, Timeline | None, list[Notice]]:
    """The clusters, the timeline of any series, and warnings about either.

    `varying` are all columns in use but the response, without those that are constant.
    """
    settings, rows = request.settings, len(table)
    if settings.declares_dependence:
        clusters = _declared(request, table, varying, fit)
        if not settings.time:
            return clusters, None, []
        series = clusters.partition if clusters else Partition.crossing([], rows)
        return clusters, *read_time(request, table, series)

    if fit.effects is not None and not settings.asks_for_wild:
        # The residuals of a level sum to zero, and only one sign for all of them keeps that so.
        return Clusters(fit.effects.wide[0].weighted(None), ClusterKind.ABSORBED_LEVELS), None, []

    response, (name, *others) = outcome.observed, request.spec.left.columns
    recorded = response if others else table.columns[name].values
    copies = find_copies(distinct_rows(varying, rows), response, recorded, response - outcome.mean)
    if copies is None:
        return None, None, []
    notice = about_copies(rows - copies.size, rows, table, copies, settings.asks_for_wild)
    clusters = None if settings.asks_for_wild else Clusters(copies.by_first_row(), ClusterKind.COPIES)
    return clusters, None, [notice]


def _declared(request: Request, table: Table, varying: Sequence[Axis], fit: Fit) -> Clusters | None:
    """The clusters of --cluster, random terms and --space, without those that lie within others."""
    found = [
        Clusters(
            distinct_rows([axis for axis in varying if axis.name in way], len(table)).by_first_row(),
            ClusterKind.DECLARED,
            way,
        )
        for way in request.ways
    ]
    if space := request.settings.space:
        columns = [table.columns[name] for name in space]
        axes = [axis for axis in varying if axis.name in request.settings.on and axis.is_graded]
        blocks = spatial_blocks(points_of(columns), fit.residuals, axes, fit.rank > 0).by_first_row()
        found.append(Clusters(blocks, ClusterKind.BLOCKS, space, in_degrees(columns) is not None))
    kept: list[Clusters] = []
    for clusters in sorted(found, key=lambda way: (way.partition.size, way.columns)):
        if not any(clusters.partition.lies_within(other.partition) for other in kept):
            kept.append(clusters)
    named = " and ".join(":".join(way.columns) for way in kept)
    if len(kept) > 2:
        raise LofError(
            f"Errors can be clustered in two crossed ways at most, and these are {len(kept)}: {named}. Put "
            "the one with fewest levels into the model, as a factor or after '|'."
        )
    if len(kept) == 2 and request.settings.time:
        raise LofError(
            f"--time cannot be used with two crossed ways of clustering, {named}. Leave --time out: a "
            "cluster's errors may be correlated over time in any case."
        )
    return replace(kept[1], crossed=kept[0]) if len(kept) == 2 else next(iter(kept), None)


def about_copies(
    repeats: int, rows: int, table: Table, copies: Partition, are_kept_apart: bool = False
) -> Notice:
    """The warning that `repeats` of the rows agree with an earlier one. It names a pair from the `table`."""
    repeated = np.flatnonzero(copies.totals()[copies.codes] > 1)
    first = repeated[np.argmin(table.rows[repeated])]
    alike = np.flatnonzero(copies.codes == copies.codes[first])
    pair = table.describe_rows(alike[np.argsort(table.rows[alike])[:2]])
    effect = (
        "If they are copies, these settings reject a true model too often"
        if are_kept_apart
        else "The test counts each such set as one cluster"
    )
    return DuplicateRows(
        "duplicate_rows",
        f"{repeats:,} of {rows:,} rows repeat an earlier one in the columns that the test uses, more than "
        f"chance allows. For instance, {pair} agree. {effect}.",
    )
