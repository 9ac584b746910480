"""The interface for reading a table a chunk at a time, in as many passes as needed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lofcli.data.table import Column, Table
from lofcli.errors import Notice

# A trade: longer chunks spread Python's overhead, and shorter ones need less memory.
CHUNK_ROWS = 2**17


class Chunks(Protocol):
    """A table that is divided into pieces, each of which a worker can read by itself."""

    @property
    def columns(self) -> Mapping[str, Column]:
        """The columns, with the kinds and levels of the whole table. Their values are not to be used."""

    @property
    def notices(self) -> tuple[Notice, ...]: ...

    @property
    def lengths(self) -> Sequence[int]:
        """The number of rows in each piece."""

    def read(self, piece: int) -> Iterator[Table]:
        """A piece in chunks of 1 to CHUNK_ROWS rows, numbered as in the whole table and without notices."""


class InMemoryChunks:
    """A table in memory, offered as `Chunks`."""

    def __init__(self, table: Table) -> None:
        self.table, self.columns, self.notices = table, table.columns, table.notices
        self.lengths = [min(CHUNK_ROWS, len(table) - first) for first in range(0, len(table), CHUNK_ROWS)]

    def read(self, piece: int) -> Iterator[Table]:
        rows = slice(piece * CHUNK_ROWS, (piece + 1) * CHUNK_ROWS)
        yield replace(self.table.take(rows), notices=(), rows_dropped=0)


@dataclass(frozen=True)
class Derived:
    """`Chunks` that `change` makes from each chunk of others, by taking some rows or by changing columns."""

    source: Chunks
    change: Callable[[Table], Table]
    lengths: Sequence[int]
    notices: tuple[Notice, ...]

    @classmethod
    def same_rows(cls, source: Chunks, change: Callable[[Table], Table]) -> "Derived":
        return cls(source, change, source.lengths, source.notices)

    @property
    def columns(self) -> Mapping[str, Column]:
        empty = {name: replace(column, values=np.empty(0)) for name, column in self.source.columns.items()}
        return self.change(Table(empty, np.empty(0, np.intp))).columns

    def read(self, piece: int) -> Iterator[Table]:
        return filter(len, map(self.change, self.source.read(piece) if self.lengths[piece] else ()))

    def of(self, table: Table) -> Table:
        """What becomes of a chunk of the first source, which is not itself derived."""
        table = self.source.of(table) if isinstance(self.source, Derived) else table
        return self.change(table) if len(table) else table
