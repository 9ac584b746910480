"""A column whose cells are lists of numbers, read as one column for each place in the lists.

The lists may be Arrow's, Spark's dense or sparse vectors, or text such as "[0.2, 0.8]".
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Floats
from lofcli.data.raw import RawColumns, Reader
from lofcli.data.values.stored import as_floats, is_list_of_numbers, is_spark_vector, is_text
from lofcli.errors import LofError, Notice

if TYPE_CHECKING:
    from lofcli.data.streaming.pieces import Batch, Pieces

_BRACKETED = r"^\s*[\[({][\s,]*[-+.0-9][-+.0-9eE,;\s]*[\])}]\s*$"


@dataclass(frozen=True)
class Lists:
    """The column `name`, whose lists all have this `length`."""

    name: str
    length: int

    @classmethod
    def found_in(cls, name: str, first_cells: pa.ChunkedArray) -> "Lists | None":
        """The lists of a column that starts with these cells; None if it holds none."""
        cells = _stored(first_cells).drop_null()
        if is_text(cells.type):
            cells = cells.filter(pc.match_substring_regex(cells, _BRACKETED))
        elif not (is_list_of_numbers(cells.type) or is_spark_vector(cells.type)):
            return None
        return cls(name, int(_unpacked(name, cells[:1])[0][0])) if len(cells) else None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}[{place}]" for place in range(self.length))

    def split(self, array: pa.ChunkedArray) -> Floats:
        """The elements (length × rows), with NaN in the rows that have no list."""
        lengths, values, rows, places = _unpacked(self.name, _stored(array))
        if len(others := lengths[(lengths != self.length) & ~np.isnan(lengths)]):
            raise LofError(
                f"The lists in column '{self.name}' differ in length: {self.length} and {others[0]:.0f}. "
                "Give every row a probability for each class."
            )
        if len(places) and not 0 <= places.min() <= places.max() < self.length:
            raise LofError(f"A sparse vector in column '{self.name}' is damaged. Export it again.")
        elements = np.tile(lengths * 0, (self.length, 1))
        elements[places, rows] = values
        return elements


def _stored(array: pa.ChunkedArray) -> pa.ChunkedArray:
    if isinstance(array.type, pa.BaseExtensionType):
        return pa.chunked_array([chunk.storage for chunk in array.chunks], array.type.storage_type)
    return array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array


def _unpacked(name: str, array: pa.ChunkedArray) -> tuple[Floats, Floats, Any, Any]:
    """Each list's length, or NaN; and each stored element's value, row and place."""
    vectors = array if is_spark_vector(array.type) else None
    if vectors is not None:
        array = pc.struct_field(vectors, "values")
    elif not is_list_of_numbers(array.type):
        array = _parsed(name, array)
    lengths, values = as_floats(pc.list_value_length(array)), as_floats(pc.list_flatten(array))
    counts = np.nan_to_num(lengths).astype(np.intp)
    rows = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    if vectors is not None and (is_sparse := as_floats(pc.struct_field(vectors, "type")) == 0).any():
        sparse = vectors.filter(pa.array(is_sparse))
        indices = as_floats(pc.list_flatten(pc.struct_field(sparse, "indices")))
        places[is_sparse[rows]] = indices if len(indices) == is_sparse[rows].sum() else -1
        lengths = np.where(is_sparse, as_floats(pc.struct_field(vectors, "size")), lengths)
    return lengths, values, rows, places


def _parsed(name: str, array: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        inner = pc.utf8_trim(array.cast(pa.string()), "[](){}, \t\r\n")
        inner = pc.if_else(pc.is_in(inner, pa.array(["", "NA", "NaN", "nan", "None", "null"])), None, inner)
        return pc.split_pattern_regex(inner, r"[,;\s]+").cast(pa.list_(pa.float64()))
    except pa.ArrowException as error:
        raise LofError(
            f"Column '{name}' has a cell that is no list of numbers ({error}). Correct it."
        ) from None


@dataclass(frozen=True)
class _Elements:
    """The lists are at the position `stored`, and their elements after all others, from `first` on."""

    lists: Lists
    stored: int
    first: int

    def needed(self, positions: Collection[int]) -> list[int]:
        return sorted({self.stored if at >= self.first else at for at in positions})

    def added(self, arrays: Mapping[int, pa.ChunkedArray]) -> dict[int, pa.ChunkedArray]:
        elements = self.lists.split(arrays[self.stored]) if self.stored in arrays else ()
        return {**arrays, **{self.first + at: pa.chunked_array([own]) for at, own in enumerate(elements)}}


class ElementReader(Reader):
    """A `Reader` that has the elements of a column in place of its lists."""

    def __init__(self, reader: Reader, lists: Lists) -> None:
        self.options, self.likely_decimal, self.advice = reader.options, reader.likely_decimal, reader.advice
        self.names = (*("" if name == lists.name else name for name in reader.names), *lists.names)
        self._reader = reader
        self._elements = _Elements(lists, reader.names.index(lists.name), len(reader.names))

    def read(self, positions: Sequence[int]) -> RawColumns:
        raw = self._reader.read(self._elements.needed(positions))
        return replace(raw, arrays=self._elements.added(raw.arrays))

    def in_pieces(self, pieces: "Pieces") -> "Pieces":
        return _ElementPieces(pieces, self._elements)


class _ElementPieces:
    """The same for the `Pieces` of a streamed table."""

    def __init__(self, pieces: "Pieces", elements: _Elements) -> None:
        self.name, self.options, self.likely_decimal = pieces.name, pieces.options, pieces.likely_decimal
        self.files, self.length, self.count = pieces.files, pieces.length, pieces.count
        self._pieces, self._elements = pieces, elements

    def prepared(self, needed: Collection[int]) -> "Pieces":
        return _ElementPieces(self._pieces.prepared(self._elements.needed(needed)), self._elements)

    def has(self, position: int) -> bool:
        return self._pieces.has(*self._elements.needed([position]))

    def scan(self, piece: int, positions: Sequence[int], take: "Callable[[Batch], None]") -> Any:
        needed = self._elements.needed(positions)
        return self._pieces.scan(piece, needed, lambda batch: take(self._with_elements(batch)))

    def place(self, piece: int, findings: Any) -> int:
        return self._pieces.place(piece, findings)

    def finish(self) -> list[Notice]:
        return self._pieces.finish()

    def read(self, piece: int, positions: Sequence[int], decimals: Mapping[int, str]) -> "Iterator[Batch]":
        stored = {at: mark for at, mark in decimals.items() if at < self._elements.first}
        return map(self._with_elements, self._pieces.read(piece, self._elements.needed(positions), stored))

    def _with_elements(self, batch: "Batch") -> "Batch":
        return batch._replace(arrays=self._elements.added(batch.arrays))
