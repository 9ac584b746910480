"""Parquet in pieces: a row group each, or a run of small ones."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Self, cast

import pyarrow as pa

from lofcli.data.chunks import CHUNK_ROWS
from lofcli.data.files import File
from lofcli.data.formats.arrow import ArrowReader, ParquetPart
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.streaming.pieces import Batch
from lofcli.errors import LofError, Notice

# This keeps a batch of numbers near 16 MB, however many columns are read.
_BATCH_CELLS = 2**21


class ParquetPieces:
    """The `Pieces` of one or more Parquet files: runs of row groups with at least `piece_rows` rows."""

    likely_decimal: str | None = None

    def __init__(self, reader: ArrowReader, piece_rows: int) -> None:
        self.name, self.options, self.length = reader.name, reader.options, reader.length
        self._reader, self._parts = reader, cast(list[ParquetPart], reader.parts)
        self.files: Sequence[File] = [cast(File, part.content) for part in self._parts]
        # For each piece, its row groups in each file.
        self._groups: list[dict[int, range]] = []
        rows = piece_rows
        for file, part in enumerate(self._parts):
            if part.schema == self._parts[0].schema:  # What is shared is pickled once.
                part.schema, part.stored = self._parts[0].schema, self._parts[0].stored
            for group, length in enumerate(part.group_lengths):
                if rows >= piece_rows:
                    rows = 0
                    self._groups.append({})
                rows += length
                self._groups[-1][file] = range(self._groups[-1].get(file, [group])[0], group + 1)
        self.count = len(self._groups)
        self._types: dict[int, list[pa.ChunkedArray]] = {}

    def prepared(self, needed: Collection[int]) -> Self:
        for position in needed:
            self._learn_types(position)
        return self

    def has(self, position: int) -> bool:
        try:
            self._learn_types(position)
        except LofError:
            return False
        return True

    def _learn_types(self, position: int) -> None:
        """Keep an empty array of each type that the files give a column.

        A batch that is joined to these gets the type of the whole column.
        """
        if position not in self._types:
            name = self._reader.stored[position]
            empties = list({(empty := part.no_rows(name)).type: empty for part in self._parts}.values())
            self._reader.join(name, empties)
            self._types[position] = empties if len(empties) > 1 else []

    def read(self, piece: int, positions: Sequence[int], decimals: Mapping[int, str]) -> Iterator[Batch]:
        names = {at: self._reader.stored[at] for at in positions}
        rows = min(CHUNK_ROWS, _BATCH_CELLS // len(names) + 1)
        for file, groups in self._groups[piece].items():
            for table in self._parts[file].batches(list(names.values()), groups, rows):
                yield Batch({at: self._typed(at, table[name]) for at, name in names.items()})

    def _typed(self, position: int, array: pa.ChunkedArray) -> pa.ChunkedArray:
        name = self._reader.stored[position]
        try:
            return self._reader.join(name, [*self._types[position], array])
        except LofError:  # Whether that is a refusal depends on whether the column is needed.
            raise NeedsWholeTable(f"files that store the column '{name}' in different ways") from None

    def scan(self, piece: int, positions: Sequence[int], take: Callable[[Batch], None]) -> None:
        for batch in self.read(piece, positions, {}):
            take(batch)

    def place(self, piece: int, findings: None) -> int:
        return 0

    def finish(self) -> list[Notice]:
        return []
