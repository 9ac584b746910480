"""Which rows may have correlated errors: clusters, series in time, and copies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.read_time import read_time
from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.draws.copies import find_copies
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import Fit
from lofcli.engine.partition import Partition
from lofcli.errors import Notice
from lofcli.result import ClusterKind


@dataclass(frozen=True)
class Clusters:
    """Sets of rows that share one multiplier in the bootstrap, and the reason for them."""

    partition: Partition
    kind: ClusterKind


class DuplicateRows(Notice):
    """The warning about copied rows. A large table replaces its pilot sample's with one about all rows."""


def group_rows(
    request: Request, table: Table, varying: Sequence[Axis], outcome: Outcome, fit: Fit
) -> tuple[Clusters | None, Timeline | None, list[Notice]]:
    """The clusters, the timeline of any series, and warnings about either.

    `varying` are all columns in use but the response, without those that are constant.
    """
    settings, rows = request.settings, len(table)
    if settings.cluster or settings.time:
        named = distinct_rows(
            [axis for axis in varying if axis.name in settings.cluster], rows
        ).by_first_row()
        timeline, notices = read_time(request, table, named) if settings.time else (None, [])
        return Clusters(named, ClusterKind.DECLARED) if settings.cluster else None, timeline, notices

    if fit.effects is not None and not settings.asks_for_wild:
        # The residuals of a level sum to zero, and only one sign for all of them keeps that so.
        return Clusters(fit.effects.wide[0].weighted(None), ClusterKind.ABSORBED_LEVELS), None, []

    response, (name, *others) = outcome.observed, request.spec.left.columns
    recorded = response if others else table.columns[name].values
    copies = find_copies(distinct_rows(varying, rows), response, recorded, response - outcome.mean)
    if copies is None:
        return None, None, []
    repeats = np.flatnonzero(copies.totals()[copies.codes] > 1)
    notice = about_copies(rows - copies.size, rows, table.describe_rows(repeats), settings.asks_for_wild)
    clusters = None if settings.asks_for_wild else Clusters(copies.by_first_row(), ClusterKind.COPIES)
    return clusters, None, [notice]


def about_copies(repeats: int, rows: int, where: str, are_kept_apart: bool = False) -> Notice:
    """The warning that `repeats` of the rows agree with another. `where` names some of them."""
    effect = (
        "If they are copies, these settings reject a true model too often"
        if are_kept_apart
        else "The test counts each such set as one cluster"
    )
    return DuplicateRows(
        "duplicate_rows",
        f"{repeats:,} of {rows:,} rows repeat another in the columns that the test uses, more than chance "
        f"allows: {where}. {effect}.",
    )
