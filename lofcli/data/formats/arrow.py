"""Parquet and Feather: one file, or several that make one table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lofcli.data.files import File, PartitionKeys
from lofcli.data.memory import check_room
from lofcli.data.raw import FIRST_CELLS, RawColumns, Reader, clean_name, damaged, numbered_rows
from lofcli.data.values.stored import as_categories, as_floats, is_numeric, is_text
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

_STREAM_MARK = b"\xff" * 4


class Part(ABC):
    """One Parquet or Feather file of a table.

    Its columns are those `stored` in it, the `ranges` of a pandas index, and the partition `keys` of its
    path.
    """

    format: str

    def __init__(self, content: File | bytes, name: str, keys: PartitionKeys | None = None) -> None:
        self.content, self.name, self.keys = content, name, keys or {}
        self.key_types: Mapping[str, pa.DataType] = {}  # Only the whole folder can settle them.
        self.categorical: set[str] = set()
        with self._open() as stream:
            schema, self.length = self._describe(stream)
            self.stored: list[str] = schema.names
            described = schema.pandas_metadata or {}
        self._periods: dict[str, str] = {}
        for column in described.get("columns", []):
            field, dtype = column.get("field_name", column.get("name")), str(column.get("numpy_type"))
            if column.get("pandas_type") == "categorical":
                self.categorical.add(field)
            elif dtype.startswith("period["):
                self._periods[field] = dtype[7:-1]
        # pandas saves an evenly spaced index, such as years, as its start, stop and step only.
        ranges = {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in described.get("index_columns", [])
            if isinstance(index, dict) and index.get("kind") == "range" and index.get("name") is not None
        }
        # A tool that filters the rows leaves that description out of date.
        self.ranges = {name: steps for name, steps in ranges.items() if len(steps) == self.length}

    @abstractmethod
    def _describe(self, stream: pa.NativeFile) -> tuple[pa.Schema, int]:
        """The schema and the number of rows."""

    @abstractmethod
    def _read(self, stream: pa.NativeFile, names: list[str]) -> pa.Table: ...

    @contextmanager
    def _open(self) -> Iterator[pa.NativeFile]:
        try:
            content = self.content
            with pa.BufferReader(content) if isinstance(content, bytes) else content.opened() as stream:
                yield stream
        except (pa.ArrowException, OSError, ValueError) as error:
            raise damaged(self.name, self.format, error) from None

    def read(self, names: Sequence[str]) -> pa.Table:
        with self._open() as stream:
            table = self._read(stream, [name for name in names if name in self.stored])
            if table.num_columns and len(table) != self.length:
                raise ValueError("rows are missing")
        return self._completed(table, names, range(self.length))

    def _completed(self, table: pa.Table, names: Sequence[str], rows: range) -> pa.Table:
        """The columns `names` of these rows, given the stored ones in `table`."""
        return pa.table({name: self._column(table, name, rows) for name in names})

    def _column(self, table: pa.Table, name: str, rows: range) -> pa.ChunkedArray:
        if name in self.stored:
            return self._restored(name, without_views(table[name]))
        if name in self.ranges:
            steps = self.ranges[name][rows.start : rows.stop]
            return pa.chunked_array([np.arange(steps.start, steps.stop, steps.step)])
        if name in self.keys:
            key = pa.scalar(self.keys[name], pa.string()).cast(self.key_types.get(name, pa.string()))
            array = pa.chunked_array([pa.repeat(key, len(rows))])
            return as_categories(array) if name in self.categorical else array
        raise LofError(f"{self.name} lacks the column '{name}' that other files in its folder have.")

    def _restored(self, name: str, array: pa.ChunkedArray) -> pa.ChunkedArray:
        """A stored column, converted to the type that pandas recorded in the file's metadata."""
        if name in self._periods:
            import pandas as pd

            ordinals = pc.fill_null(array.cast(pa.int64()), np.iinfo(np.int64).min).to_numpy()
            periods = pd.PeriodIndex.from_ordinals(ordinals, freq=self._periods[name])
            return pa.chunked_array([pa.array(periods.start_time)])
        return array


class ParquetPart(Part):
    """A Parquet file, of which only the footer is read until columns are asked for."""

    format = "Parquet"

    def _file(self, stream: pa.NativeFile, buffer_size: int = 0) -> pq.ParquetFile:
        # In nanoseconds, Spark's INT96 timestamps wrap around outside the years 1677 to 2262.
        return pq.ParquetFile(
            stream,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
            pre_buffer=False,
            buffer_size=buffer_size,
            # fastparquet stores no Arrow schema, without which the order of the categories would be lost.
            read_dictionary=[n for n in self.categorical if n in self.stored and is_text(self._type(n))],
        )

    def _type(self, name: str) -> pa.DataType:
        return self.schema.field(self.stored.index(name)).type

    def _describe(self, stream: pa.NativeFile) -> tuple[pa.Schema, int]:
        file = self._file(stream)
        self.schema = file.schema_arrow.remove_metadata()
        self.group_lengths: list[int] = [
            file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)
        ]
        length = sum(self.group_lengths)
        if file.metadata.num_rows not in (0, length):  # Some writers leave the footer's count at 0.
            raise ValueError("rows are missing")
        return file.schema_arrow, length

    def _read(self, stream: pa.NativeFile, names: list[str]) -> pa.Table:
        # Arrow's threads can abort the process at its end if they still hold a Python file.
        return self._file(stream).read(names, use_threads=not isinstance(stream, pa.PythonFile))

    def no_rows(self, name: str) -> pa.ChunkedArray:
        """An empty array with the type of this column."""
        fields = [self.schema.field(self.stored.index(name))] if name in self.stored else []
        return self._column(pa.schema(fields).empty_table(), name, range(0))

    def batches(self, names: Sequence[str], groups: range, size: int) -> Iterator[pa.Table]:
        """Read these row groups in batches of `size` rows, in bounded memory however large they are."""
        stored = [name for name in names if name in self.stored]
        first, end = sum(self.group_lengths[: groups.start]), sum(self.group_lengths[: groups.stop])
        with self._open() as stream:
            file = self._file(stream, 16 * size)
            for batch in file.iter_batches(size, groups, stored, use_threads=False):
                yield self._completed(pa.table(batch), names, range(first, first := first + len(batch)))
            if first != end:
                raise ValueError("rows are missing")

    def _restored(self, name: str, array: pa.ChunkedArray) -> pa.ChunkedArray:
        kind = array.type
        if name in self.categorical and (pa.types.is_primitive(kind) or is_numeric(kind) or is_text(kind)):
            return as_categories(array)  # Only categories of text come back as a dictionary.
        return super()._restored(name, array)


class FeatherPart(Part):
    """An Arrow file or stream. It does not say how many rows it has, so it is read at once."""

    format = "Feather"

    def _describe(self, stream: pa.NativeFile) -> tuple[pa.Schema, int]:
        from pyarrow import feather

        if stream.read_at(4, 0) != _STREAM_MARK:
            self._table = feather.read_table(stream)
        else:
            self._table = pa.ipc.open_stream(stream).read_all()
            if stream.read_at(8, stream.size() - 8) != _STREAM_MARK + bytes(4):
                raise ValueError("the stream has no end mark")
        return self._table.schema, len(self._table)

    def _read(self, stream: pa.NativeFile, names: list[str]) -> pa.Table:
        table = self._table.select(names)
        table.validate(full=True)
        return table


def without_views(array: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert string views, which Polars and DataFusion write and few Arrow functions take, to plain text."""
    if array.type == pa.string_view():
        with suppress(pa.ArrowNotImplementedError):  # Older versions of Arrow cannot cast views.
            return array.cast(pa.large_string())
        return pa.chunked_array([array.to_pylist()], pa.large_string())
    if pa.types.is_dictionary(array.type) and array.type.value_type == pa.string_view():
        chunks = [
            pa.DictionaryArray.from_arrays(chunk.indices, pa.array(chunk.dictionary.to_pylist(), pa.string()))
            for chunk in array.chunks
        ]
        return pa.chunked_array(chunks, pa.dictionary(array.type.index_type, pa.string()))
    return array


def _key_type(keys: Sequence[str | None]) -> pa.DataType:
    """The type of a categorical partition key: numbers, which sort by size, unless that respells one."""
    spelled = pa.array(keys, pa.string())
    with suppress(pa.ArrowInvalid):
        if spelled.cast(pa.float64()).cast(pa.string()).equals(spelled):
            return pa.float64()
    return pa.string()


def _with_common_types(pieces: Sequence[pa.ChunkedArray]) -> Sequence[pa.ChunkedArray]:
    """Remove the differences between files that do not bear on a column's values."""
    types = pa.types
    if all(types.is_dictionary(p.type) or types.is_null(p.type) for p in pieces):
        return [
            p if types.is_null(p.type) else p.cast(pa.dictionary(pa.int32(), p.type.value_type))
            for p in pieces
        ]
    pieces = [p.cast(p.type.value_type) if types.is_dictionary(p.type) else p for p in pieces]
    if len({p.type for p in pieces} - {pa.null()}) > 1:
        pieces = [pa.chunked_array([as_floats(p)]) if types.is_floating(p.type) else p for p in pieces]
    # A time with a zone is stored in UTC. One without is not, so it still cannot be joined to the others.
    if len({getattr(p.type, "tz", None) for p in pieces} - {None}) > 1:
        pieces = [
            p.cast(pa.timestamp(p.type.unit, "UTC")) if getattr(p.type, "tz", None) else p for p in pieces
        ]
    return pieces


class ArrowReader(Reader):
    """The `Reader` of one or more Parquet or Feather files, whose columns are matched by name."""

    def __init__(self, parts: Sequence[Part], name: str, options: ReadOptions) -> None:
        self.name = name
        self.parts = [part for part in parts if part.length]
        if not self.parts:
            raise LofError(f"{name} has no rows of data.")
        self.stored = list(self.parts[0].stored)
        for part in self.parts:
            names = dict.fromkeys((*part.stored, *part.ranges, *part.keys))
            self.stored += [n for n in names if n not in self.stored]
        self.names = tuple(map(clean_name, self.stored))
        self.length = sum(part.length for part in self.parts)
        self.options = options
        categorical_keys = {name for part in self.parts for name in part.categorical & part.keys.keys()}
        key_types = {n: _key_type([part.keys.get(n) for part in self.parts]) for n in categorical_keys}
        for part in self.parts:
            part.key_types = key_types

    def read(self, positions: Sequence[int]) -> RawColumns:
        check_room(8 * self.length * (len(positions) + 1))
        names = {at: self.stored[at] for at in positions}
        tables = [part.read(list(names.values())) for part in self.parts]
        arrays = {at: self.join(name, [table[name] for table in tables]) for at, name in names.items()}
        return RawColumns(arrays, numbered_rows(self.length))

    def first_cells(self, position: int) -> pa.ChunkedArray:
        part, name = self.parts[0], self.stored[position]
        if not isinstance(part, ParquetPart):
            return part.read([name])[name]
        if pa.types.is_primitive((empty := part.no_rows(name)).type):
            return empty
        return next(part.batches([name], range(len(part.group_lengths)), FIRST_CELLS))[name]

    def join(self, name: str, pieces: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
        """Concatenate a column's parts from all files. It stays categorical only if every typed part is."""
        if len(pieces) == 1:
            return pieces[0]
        pieces = _with_common_types(pieces)
        try:
            joined = pa.concat_tables([pa.table({name: p}) for p in pieces], promote_options="permissive")
        except pa.ArrowException:
            kinds = " and as ".join(dict.fromkeys(str(piece.type) for piece in pieces))
            raise LofError(
                f"The files in {self.name} store the column '{name}' in different ways: as {kinds}. "
                "Export them with one type."
            ) from None
        kind = joined[name].type
        if pa.types.is_dictionary(kind) and not is_text(kind.value_type):
            return as_categories(joined[name].cast(kind.value_type))
        return joined[name]
