"""The first pass: which rows are tested, and a sample of them that holds every level and every extreme."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.read_outcome import NO_WEIGHT
from lofcli.analysis.request import Request
from lofcli.arrays import Ints
from lofcli.data.table import ROWS_SHOWN, Column, Table, dropped_notice, joined, no_value
from lofcli.engine.ordering import mix
from lofcli.errors import Notice
from lofcli.large.passes import Chunk, Passes, with_weight, without_gaps

SAMPLE_ROWS = 50_000


@dataclass(frozen=True)
class _Dropped:
    count: int
    first: Table

    @classmethod
    def between(cls, before: Chunk, after: Chunk) -> "_Dropped":
        count = len(before.table) - len(after.table)
        lost = np.flatnonzero(~np.isin(before.places, after.places)) if count else before.places[:0]
        return cls(count, before.table.take(lost[:ROWS_SHOWN]))

    def __add__(self, other: "_Dropped") -> "_Dropped":
        first = joined([self.first, other.first]).take(slice(ROWS_SHOWN)) if other.count else self.first
        return _Dropped(self.count + other.count, first)

    def notices(self, total: int, cause: str) -> Iterator[Notice]:
        if self.count:
            where = self.first.describe_rows(np.arange(len(self.first)), self.count)
            yield dropped_notice(self.count, total, cause, where)


@dataclass(frozen=True)
class _Scan:
    lacking: set[str]
    incomplete: _Dropped
    weightless: _Dropped
    drawn: Table
    extremes: Table

    def __add__(self, other: "_Scan") -> "_Scan":
        return _Scan(
            self.lacking | other.lacking,
            self.incomplete + other.incomplete,
            self.weightless + other.weightless,
            joined([self.drawn, other.drawn]),
            _extremes(joined([self.extremes, other.extremes])),
        )


def draw_pilot_sample(request: Request | None, passes: Passes, wanted: int = 0) -> Table:
    """About `wanted` of the rows that are tested, with the notices and the count of all that are dropped."""
    rows, wanted = passes.rows, wanted or SAMPLE_ROWS
    count = passes.total("Sampling", partial(_scan, request, wanted / rows))
    lacking = [name for name in (request.needed_columns if request else ()) if name in count.lacking]
    notices = (
        *passes.reader.chunks.notices,
        *count.incomplete.notices(rows, no_value(lacking)),
        *count.weightless.notices(rows - count.incomplete.count, NO_WEIGHT),
    )
    dropped = count.incomplete.count + count.weightless.count
    if dropped > rows / 2:
        count = passes.total("Sampling", partial(_scan, request, wanted / (rows - dropped)))
    sample = joined([count.drawn, count.extremes])
    sample = sample.take(np.unique(sample.rows, return_index=True)[1])
    return replace(sample, rows_dropped=dropped, notices=notices)


def _scan(request: Request | None, share: float, chunk: Chunk) -> _Scan:
    complete = kept = chunk
    if request is not None:
        complete = without_gaps(request, chunk)
        kept = with_weight(request, complete)
    # By place, which no order of the file can bias, and at random, so that a row's copy can be drawn too.
    is_drawn = mix(kept.places.view(np.uint64)) >> np.uint64(11) < share * 2.0**53
    return _Scan(
        set() if complete is chunk else set(chunk.table.gaps(chunk.table.columns)),
        _Dropped.between(chunk, complete),
        _Dropped.between(complete, kept),
        kept.table.take(np.flatnonzero(is_drawn)),
        _extremes(kept.table),
    )


def _extremes(table: Table) -> Table:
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
