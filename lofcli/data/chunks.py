"""A table that is gone through a chunk at a time, as often as needed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from lofcli.data.table import Column, Table
from lofcli.errors import Notice

# A trade: longer chunks spread Python's overhead, and shorter ones need less memory.
CHUNK_ROWS = 2**16


class Chunks(Protocol):
    """It is cut into pieces, each of which a worker can go through by itself."""

    @property
    def columns(self) -> Mapping[str, Column]:
        """With the kinds and levels of the whole table. Their values are not to be used."""

    @property
    def notices(self) -> tuple[Notice, ...]: ...

    @property
    def lengths(self) -> Sequence[int]:
        """The rows in each piece."""

    def read(self, piece: int) -> Iterator[Table]:
        """Chunks of 1 to CHUNK_ROWS rows, numbered as in the whole table, and without notices."""


@dataclass(frozen=True)
class Held:
    """The chunks of a table that is in memory."""

    table: Table

    @property
    def columns(self) -> Mapping[str, Column]:
        return self.table.columns

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.table.notices

    @property
    def lengths(self) -> Sequence[int]:
        rows = len(self.table)
        return [min(CHUNK_ROWS, rows - first) for first in range(0, rows, CHUNK_ROWS)]

    def read(self, piece: int) -> Iterator[Table]:
        rows = slice(piece * CHUNK_ROWS, (piece + 1) * CHUNK_ROWS)
        yield replace(self.table.take(rows), notices=(), rows_dropped=0)
