"""The groups of --by: in a table at hand, and in a streamed one, where a pass counts their rows."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import groupby
from operator import and_, itemgetter
from typing import NamedTuple, TypeVar

import numpy as np

from lofcli.analysis.request import Request
from lofcli.data.chunks import Derived
from lofcli.data.table import Column, Table, joined, no_value
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, Notice
from lofcli.large.passes import Chunk, Passes, without_gaps
from lofcli.large.pilot import Dropped
from lofcli.limits import MAX_GROUPS

Outcome = TypeVar("Outcome")
# A group's value in each column of --by. Groups are listed in the order of their keys.
Key = tuple[float, ...]

# Values of small groups that one pass collects: 64 MB, of which sorting them into groups makes copies.
GATHERED_VALUES = 2**23


def group_cells(table: Table, by: Sequence[str]) -> tuple[Partition, list[Key]]:
    """The groups of rows that have a value in each of these columns, and their keys."""
    columns = [table.columns[name] for name in by]
    labelings = (
        c.values.astype(np.intp) if c.kind == "factor" else np.unique(c.values, return_inverse=True)[1]
        for c in columns
    )
    cells = Partition.crossing(labelings, len(table))
    _require_few(cells.size, by)
    members = cells.members()
    keys = list(zip(*(column.values[members].tolist() for column in columns), strict=True))
    return cells, keys


def split(table: Table, by: Sequence[str]) -> dict[Key, Table]:
    """Each group's rows, without the notices of the whole table."""
    cells, keys = group_cells(table, by)
    bare = replace(table, rows_dropped=0, notices=())
    members = np.split(np.argsort(cells.codes, kind="stable"), np.cumsum(np.bincount(cells.codes))[:-1])
    return dict(zip(keys, map(bare.take, members), strict=True))


def _require_few(groups: int, by: Sequence[str]) -> None:
    if groups > MAX_GROUPS:
        raise LofError(
            f"--by {','.join(by)} makes at least {groups:,} groups; the limit is {MAX_GROUPS:,}. "
            "Name a column with fewer distinct values."
        )


class _Census(NamedTuple):
    """Each group's number of rows in each piece, and the rows that are in no group."""

    lengths: defaultdict[Key, Counter[int]]
    dropped: Dropped
    lacking: set[str]


@dataclass(frozen=True, kw_only=True)
class StreamedGroups:
    """The groups of a streamed table. `kept` are the columns that a test of one group reads."""

    passes: Passes
    by: tuple[str, ...]
    kept: tuple[str, ...]
    lengths: Mapping[Key, Counter[int]]
    rows_dropped: int
    notices: tuple[Notice, ...]

    @classmethod
    def of(cls, request: Request, passes: Passes) -> "StreamedGroups":
        """Count the groups' rows, in one pass."""
        by = request.settings.by
        census = passes.total("Counting groups", partial(_count, by, passes.reader.starts), partial(_add, by))
        cause = no_value(name for name in by if name in census.lacking)
        return cls(
            passes=passes,
            by=by,
            kept=request.columns,
            lengths=dict(sorted(census.lengths.items())),
            rows_dropped=census.dropped.count,
            notices=(*passes.reader.chunks.notices, *census.dropped.notices(passes.rows, cause)),
        )

    @property
    def columns(self) -> Mapping[str, Column]:
        return self.passes.reader.chunks.columns

    def gathered(self, keys: Sequence[Key]) -> Iterator[dict[Key, Table]]:
        """The rows of these groups, a batch of groups in each pass."""
        width = len(self.columns) + 1
        ends = np.cumsum([self.lengths[key].total() * width for key in keys])
        for _, batch in groupby(zip(keys, ends // GATHERED_VALUES, strict=True), itemgetter(1)):
            wanted = partial(_rows_in, self.by, {key for key, _ in batch})
            yield split(joined(*self.passes.total("Reading groups", wanted)), self.by)

    def each(self, tests: Mapping[Key, Callable[[Passes], Outcome]]) -> dict[Key, Outcome]:
        """Run a test on each of some groups, in passes that they share."""
        from lofcli.large.sharing import in_shared_passes

        outcomes = in_shared_passes(self.passes, [(self._chunks(key), test) for key, test in tests.items()])
        return dict(zip(tests, outcomes, strict=True))

    def _chunks(self, key: Key) -> Derived:
        source = self.passes.reader.chunks
        lengths = [self.lengths[key][piece] for piece in range(len(source.lengths))]
        return Derived(
            source, partial(_rows_of, dict(zip(self.by, key, strict=True)), self.kept), lengths, ()
        )


def _count(by: Sequence[str], starts: Sequence[int], chunk: Chunk) -> _Census:
    complete, piece = without_gaps(by, chunk), bisect_right(starts, chunk.places[0]) - 1
    census = _Census(defaultdict(Counter), Dropped.between(chunk, complete), set(chunk.table.gaps(by)))
    if len(complete.table):
        cells, keys = group_cells(complete.table, by)
        for key, rows in zip(keys, np.bincount(cells.codes).tolist(), strict=True):
            census.lengths[key][piece] = rows
    return census


def _add(by: Sequence[str], first: _Census, second: _Census) -> _Census:
    for key, lengths in second.lengths.items():
        first.lengths[key].update(lengths)
    _require_few(len(first.lengths), by)
    return _Census(first.lengths, first.dropped + second.dropped, first.lacking | second.lacking)


def _rows_in(by: Sequence[str], wanted: Collection[Key], chunk: Chunk) -> list[Table]:
    if not len(table := without_gaps(by, chunk).table):
        return []
    cells, keys = group_cells(table, by)
    return [table.take(np.flatnonzero(np.array([key in wanted for key in keys])[cells.codes]))]


def _rows_of(values: Mapping[str, float], kept: Sequence[str], table: Table) -> Table:
    is_in = reduce(and_, (table.columns[name].values == value for name, value in values.items()))
    return Table({name: table.columns[name] for name in kept}, table.rows, table.lines).take(
        np.flatnonzero(is_in)
    )
