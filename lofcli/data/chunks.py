"""The interface for reading a table a chunk at a time, in as many passes as needed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from lofcli.data.table import Column, Table
from lofcli.errors import Notice

# A trade: longer chunks spread Python's overhead, and shorter ones need less memory.
CHUNK_ROWS = 2**16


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
