"""Parquet and Feather: one file, or several that make one table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lofcli.data.files import File
from lofcli.data.memory import check_room
from lofcli.data.raw import RawColumns, clean_name, damaged, numbered_rows
from lofcli.data.values.stored import as_categories, as_floats, is_text
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

_STREAM_MARK = b"\xff" * 4


class Part(ABC):
    """One file. `keys` are the columns that its folders spell, as in year=2024/part-0.parquet."""

    format: str

    def __init__(self, content: File | bytes, name: str, keys: Mapping[str, str] | None = None) -> None:
        self.content, self.name, self.keys = content, name, keys or {}
        with self._open() as stream:
            schema, self.length = self._describe(stream)
            self.stored: list[str] = schema.names
            described = schema.pandas_metadata or {}
        self._in_pandas = {
            column.get("field_name", column.get("name")): column
            for column in described.get("columns", [])
            if column.get("pandas_type") == "categorical" or "period" in str(column.get("numpy_type"))
        }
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
        """`table` has the stored columns of these rows."""
        return pa.table({name: self._column(table, name, rows) for name in names})

    def _column(self, table: pa.Table, name: str, rows: range) -> pa.ChunkedArray:
        if name in self.stored:
            return self._restored(table[name], self._in_pandas.get(name, {}))
        if name in self.ranges:
            steps = self.ranges[name][rows.start : rows.stop]
            return pa.chunked_array([np.arange(steps.start, steps.stop, steps.step)])
        if name in self.keys:
            key = "" if self.keys[name] == "__HIVE_DEFAULT_PARTITION__" else self.keys[name]
            return pa.chunked_array([pa.repeat(key, len(rows))])
        raise LofError(f"{self.name} lacks the column '{name}' that other files in its folder have.")

    def _restored(self, array: pa.ChunkedArray, in_pandas: Mapping[str, str]) -> pa.ChunkedArray:
        """The column with the type that pandas noted beside it."""
        if (dtype := str(in_pandas.get("numpy_type"))).startswith("period["):
            import pandas as pd

            ordinals = pc.fill_null(array.cast(pa.int64()), np.iinfo(np.int64).min).to_numpy()
            periods = pd.PeriodIndex.from_ordinals(ordinals, freq=dtype[7:-1])
            return pa.chunked_array([pa.array(periods.start_time)])
        return array


class ParquetPart(Part):
    format = "Parquet"

    def _file(self, stream: pa.NativeFile, buffer_size: int = 0) -> pq.ParquetFile:
        # In nanoseconds, Spark's INT96 timestamps wrap around outside the years 1677 to 2262.
        return pq.ParquetFile(
            stream,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
            pre_buffer=False,
            buffer_size=buffer_size,
        )

    def _describe(self, stream: pa.NativeFile) -> tuple[pa.Schema, int]:
        file = self._file(stream)
        self.schema = file.schema_arrow.remove_metadata()
        self.group_lengths: list[int] = [
            file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)
        ]
        return file.schema_arrow, file.metadata.num_rows

    def _read(self, stream: pa.NativeFile, names: list[str]) -> pa.Table:
        # Arrow's threads can abort the process at its end if they still hold a Python file.
        return self._file(stream).read(names, use_threads=not isinstance(stream, pa.PythonFile))

    def no_rows(self, name: str) -> pa.ChunkedArray:
        """A column's type, as an array."""
        fields = [self.schema.field(self.stored.index(name))] if name in self.stored else []
        return self._column(pa.schema(fields).empty_table(), name, range(0))

    def batches(self, names: Sequence[str], groups: range, size: int) -> Iterator[pa.Table]:
        """These row groups, in bounded memory however large they are."""
        stored = [name for name in names if name in self.stored]
        first, end = sum(self.group_lengths[: groups.start]), sum(self.group_lengths[: groups.stop])
        with self._open() as stream:
            file = self._file(stream, 16 * size)
            for batch in file.iter_batches(size, groups, stored, use_threads=False):
                yield self._completed(pa.table(batch), names, range(first, first := first + len(batch)))
            if first != end:
                raise ValueError("rows are missing")

    def _restored(self, array: pa.ChunkedArray, in_pandas: Mapping[str, str]) -> pa.ChunkedArray:
        kind, is_categorical = array.type, in_pandas.get("pandas_type") == "categorical"
        if pa.types.is_dictionary(kind):
            # A dictionary that nobody declared categorical is only a way to store text.
            return array if kind.ordered or is_categorical else array.cast(kind.value_type)
        if is_categorical and (pa.types.is_primitive(kind) or pa.types.is_decimal(kind)):
            return as_categories(array)  # Only categories of text come back as a dictionary.
        return super()._restored(array, in_pandas)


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
        return pa.table({name: _without_views(table[name]) for name in names})


def _without_views(array: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars writes text as views, which few of Arrow's functions take."""
    if array.type == pa.string_view():
        return pa.chunked_array([array.to_pylist()], pa.large_string())
    if pa.types.is_dictionary(array.type) and array.type.value_type == pa.string_view():
        return pa.chunked_array(
            pa.DictionaryArray.from_arrays(chunk.indices, pa.array(chunk.dictionary.to_pylist(), pa.string()))
            for chunk in array.chunks
        )
    return array


class ArrowReader:
    likely_decimal: str | None = None
    advice = ""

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

    def read(self, positions: Sequence[int]) -> RawColumns:
        check_room(8 * self.length * (len(positions) + 1))
        names = {at: self.stored[at] for at in positions}
        tables = [part.read(list(names.values())) for part in self.parts]
        arrays = {at: self.join(name, [table[name] for table in tables]) for at, name in names.items()}
        return RawColumns(arrays, numbered_rows(self.length))

    def join(self, name: str, pieces: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
        """One column from all the files. It is categorical only if it is so in each."""
        if len(pieces) == 1:
            return pieces[0]
        if not all(pa.types.is_dictionary(piece.type) for piece in pieces):
            pieces = [p.cast(p.type.value_type) if pa.types.is_dictionary(p.type) else p for p in pieces]
        if len({piece.type for piece in pieces} - {pa.null()}) > 1:
            pieces = [pa.chunked_array([as_floats(p)]) if pa.types.is_floating(p.type) else p for p in pieces]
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
