"""One pass over a table: each worker sums up a run of chunks, and those sums are added in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import accumulate, groupby
from operator import add
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from lofcli.analysis.read_outcome import prior_weights
from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Ints
from lofcli.data.chunks import CHUNK_ROWS, Chunks
from lofcli.data.files import ReadFailure
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table, joined
from lofcli.errors import LofError
from lofcli.workers.executors import Executor

Sum = TypeVar("Sum")

# A task's summary can take tens of megabytes, so it must stand for many rows.
TASKS, LEAST_TASK_ROWS, MOST_TASK_ROWS = 32, 250_000, 2**25
# Fewer tasks would leave cores idle, which costs more than their summaries do.
FEWEST_TASKS = 4


class FaultInRows(LofError):
    """An error that names rows of one chunk, after which reading stopped."""


class Chunk(NamedTuple):
    """Some rows and their `places`, which count all rows of the table from 0, tested or not."""

    table: Table
    places: Ints

    def where(self, is_kept: Bools) -> "Chunk":
        return (
            self if is_kept.all() else Chunk(self.table.take(np.flatnonzero(is_kept)), self.places[is_kept])
        )


# A step adds a chunk to a summary, or to None. A merge adds up the summaries of consecutive rows.
Step = Callable[[Sum | None, Chunk], Sum]
Merge = Callable[[Sum, Sum], Sum]


def without_gaps(names: Sequence[str], chunk: Chunk) -> Chunk:
    gaps = chunk.table.gaps(names)
    return chunk.where(~np.logical_or.reduce(list(gaps.values()))) if gaps else chunk


def with_weight(request: Request, chunk: Chunk) -> Chunk:
    prior = prior_weights(request, chunk.table) if len(chunk.table) else None
    return chunk if prior is None else chunk.where(prior > 0)


@dataclass(frozen=True)
class ChunkReader:
    """Reads a table `stride` rows at a time, without those that the request `tested_by` would drop."""

    chunks: Chunks
    tested_by: Request | None = None
    stride: int = CHUNK_ROWS
    prepare: Callable[[Table], Table] | None = None  # applied to each chunk, and keeps its rows

    @cached_property
    def starts(self) -> list[int]:
        """The place of each piece's first row, and then the number of rows."""
        return list(accumulate(self.chunks.lengths, initial=0))

    def through(self, pieces: Sequence[int]) -> Iterator[Chunk]:
        for piece in pieces:
            place = self.starts[piece]
            for table in self.chunks.read(piece):
                yield from self.cut(table, place)
                place += len(table)

    def cut(self, table: Table, place: int) -> Iterator[Chunk]:
        """The chunks of some consecutive rows, the first of which has this place."""
        for first in range(0, len(table), self.stride):
            part = table.take(slice(first, first + self.stride))
            part = self.prepare(part) if self.prepare else part
            chunk = Chunk(part, np.arange(place + first, place + first + len(part)))
            if self.tested_by is not None:
                chunk = with_weight(self.tested_by, without_gaps(self.tested_by.needed_columns, chunk))
            if len(chunk.table):
                yield chunk


@dataclass(frozen=True)
class Passes:
    """Runs passes over a table's chunks on the workers."""

    reader: ChunkReader
    executor: Executor

    @property
    def rows(self) -> int:
        """The number of rows, including those that are not tested."""
        return self.reader.starts[-1]

    def reading(self, **changes: Any) -> "Passes":
        """These passes with some fields of the reader changed."""
        return replace(self, reader=replace(self.reader, **changes))

    def total(self, label: str, measure: Callable[[Chunk], Sum], merge: Merge[Sum] = add) -> Sum:
        """One pass that measures each chunk and merges the results in the order of the rows."""
        return self.fold(label, partial(_merged, measure, merge), merge)

    def fold(self, label: str, step: Step[Sum], merge: Merge[Sum], size: int = 0) -> Sum:
        """One pass for a summary too large to make anew for each chunk. `size` is its bytes, if many."""
        sums = self.executor.each(_folded, (self.reader, step), self.tasks(), label)
        return cast(Sum, reduce(cast(Any, merge), (found for found in sums if found is not None)))

    def tasks(self, share: float = 1.0) -> list[list[int]]:
        """The pieces of each task, for summaries of this share of the rows."""
        least = max(LEAST_TASK_ROWS, min(LEAST_TASK_ROWS / share, self.rows / FEWEST_TASKS))
        size, starts = min(max(self.rows // TASKS, least), MOST_TASK_ROWS), self.reader.starts
        return [list(run) for _, run in groupby(range(len(starts) - 1), lambda at: starts[at] // size)]

    def gather(self, label: str, is_wanted: Callable[[Ints], Bools] | None = None) -> Table:
        """One pass that collects all rows, or those at the wanted places."""
        return self.total(label, partial(_rows_at, is_wanted), joined)


def _rows_at(is_wanted: Callable[[Ints], Bools] | None, chunk: Chunk) -> Table:
    return chunk.table.take(np.flatnonzero(is_wanted(chunk.places))) if is_wanted else chunk.table


def _merged(measure: Callable[[Chunk], Sum], merge: Merge[Sum], total: Sum | None, chunk: Chunk) -> Sum:
    return measure(chunk) if total is None else merge(total, measure(chunk))


@np.errstate(all="ignore")
def _folded(shared: tuple[ChunkReader, Step[Any]], pieces: Sequence[int]) -> Any:
    reader, step = shared
    with naming_the_stop():
        return reduce(step, reader.through(pieces), None)


@contextmanager
def naming_the_stop() -> Iterator[None]:
    """Add to an error about the rows of one chunk that the later rows were not read."""
    try:
        yield
    except (NeedsWholeTable, ReadFailure):
        raise
    except LofError as error:
        raise FaultInRows(f"{error} Reading stopped there, so later rows may have the same fault.") from None
