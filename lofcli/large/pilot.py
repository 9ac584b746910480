"""The first pass, which counts the dropped rows and draws a pilot sample with every level and extreme."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.read_outcome import NO_WEIGHT
from lofcli.analysis.request import Request
from lofcli.arrays import Ints
from lofcli.data.table import ROWS_SHOWN, Column, Table, dropped_notice, joined, no_value
from lofcli.engine.ordering import splitmix64
from lofcli.errors import Notice
from lofcli.large.passes import Chunk, Passes, with_weight, without_gaps

# Enough for several rows in each of the finest cells, and few enough to fit quickly.
SAMPLE_ROWS = 50_000


@dataclass(frozen=True)
class Dropped:
    """The number of rows dropped for one cause, and the first few of them."""

    count: int
    first: Table

    @classmethod
    def between(cls, before: Chunk, after: Chunk) -> "Dropped":
        count = len(before.table) - len(after.table)
        lost = np.flatnonzero(~np.isin(before.places, after.places)) if count else before.places[:0]
        return cls(count, before.table.take(lost[:ROWS_SHOWN]))

    def __add__(self, other: "Dropped") -> "Dropped":
        first = joined(self.first, other.first).take(slice(ROWS_SHOWN)) if other.count else self.first
        return Dropped(self.count + other.count, first)

    def notices(self, total: int, cause: str) -> Iterator[Notice]:
        if self.count:
            where = self.first.describe_rows(np.arange(len(self.first)), self.count)
            yield dropped_notice(self.count, total, cause, where)


@dataclass(frozen=True, kw_only=True)
class _Scan:
    """What the pass has found in some chunks. `lacking` names the columns with missing values."""

    lacking: set[str]
    incomplete: Dropped
    weightless: Dropped
    drawn: Table
    extremes: Table

    def __add__(self, other: "_Scan") -> "_Scan":
        return _Scan(
            lacking=self.lacking | other.lacking,
            incomplete=self.incomplete + other.incomplete,
            weightless=self.weightless + other.weightless,
            drawn=joined(self.drawn, other.drawn),
            extremes=_extremes(joined(self.extremes, other.extremes)),
        )


def draw_pilot_sample(request: Request | None, passes: Passes) -> Table:
    """About SAMPLE_ROWS of the tested rows, with the count and the notices of all dropped rows."""
    rows = passes.rows
    scan = passes.total("Sampling", partial(_scan, request, SAMPLE_ROWS / rows))
    lacking = [name for name in (request.needed_columns if request else ()) if name in scan.lacking]
    notices = (
        *passes.reader.chunks.notices,
        *scan.incomplete.notices(rows, no_value(lacking)),
        *scan.weightless.notices(rows - scan.incomplete.count, NO_WEIGHT),
    )
    dropped = scan.incomplete.count + scan.weightless.count
    if dropped > rows / 2:
        scan = passes.total("Sampling", partial(_scan, request, SAMPLE_ROWS / (rows - dropped)))
    sample = joined(scan.drawn, scan.extremes)
    sample = sample.take(np.unique(sample.rows, return_index=True)[1])
    return replace(sample, rows_dropped=dropped, notices=notices)


def _scan(request: Request | None, share: float, chunk: Chunk) -> _Scan:
    complete = kept = chunk
    if request is not None:
        complete = without_gaps(request.needed_columns, chunk)
        kept = with_weight(request, complete)
    # By place, which no order of the file can bias, and at random, so that a row's copy can be drawn too.
    is_drawn = splitmix64(kept.places.view(np.uint64)) >> np.uint64(11) < share * 2.0**53
    return _Scan(
        lacking=set() if complete is chunk else set(chunk.table.gaps(chunk.table.columns)),
        incomplete=Dropped.between(chunk, complete),
        weightless=Dropped.between(complete, kept),
        drawn=kept.table.take(np.flatnonzero(is_drawn)),
        extremes=_extremes(kept.table),
    )


def _extremes(table: Table) -> Table:
    """The rows that hold each level and each extreme of every column."""
    found = [_extreme_rows(column) for column in table.columns.values() if len(table)]
    return table.take(np.unique(np.concatenate([table.rows[:0], *found])))


def _extreme_rows(column: Column) -> Ints:
    """The first row of each level, or those of the least and the largest value; and one that has none."""
    values = column.values
    if column.kind == "factor":
        first = np.full(len(column.levels) + 1, len(values))
        np.minimum.at(first, np.fmin(values, len(column.levels)).astype(np.intp), np.arange(len(values)))
        return first[first < len(values)]
    is_it = values == np.fmin.reduce(values), values == np.fmax.reduce(values), np.isnan(values)
    return np.array([marks.argmax() for marks in is_it])
