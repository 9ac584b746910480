"""A Parquet file, stream or folder of files."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lofcli.data.raw import RawColumns, arrow_column, clean_name, numbered_rows
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions


class _Part:
    """One file. `keys` are the columns that its folders spell, as in year=2024/part-0.parquet."""

    def __init__(self, content: Path | bytes, name: str, keys: dict[str, str]) -> None:
        self.content, self.name, self.keys = content, name, keys
        with self._open() as stream:
            file = pq.ParquetFile(stream)
            self.length: int = file.metadata.num_rows
            self.stored: list[str] = file.schema_arrow.names
            described = file.schema_arrow.pandas_metadata or {}
        self._categorical = {
            c.get("name") for c in described.get("columns", []) if c.get("pandas_type") == "categorical"
        }
        # pandas saves an evenly spaced index, such as years, as its start, stop and step only.
        ranges = {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in described.get("index_columns", [])
            if isinstance(index, dict) and index.get("kind") == "range" and index.get("name") is not None
        }
        # A tool that filters the rows leaves that description out of date.
        self.ranges = {name: steps for name, steps in ranges.items() if len(steps) == self.length}

    @contextmanager
    def _open(self) -> Iterator[pa.NativeFile]:
        try:
            content = self.content
            stream = (
                pa.BufferReader(content) if isinstance(content, bytes) else pa.OSFile(os.fsencode(content))
            )
            with stream:
                yield stream
        except (pa.ArrowException, OSError, ValueError) as error:
            raise LofError(
                f"{self.name} cannot be read as Parquet: it is truncated or damaged "
                f"({str(error).strip().partition(chr(10))[0]}). Copy or export it again."
            ) from None

    def read(self, names: Sequence[str]) -> pa.Table:
        with self._open() as stream:
            # Without its metadata, a stored index is a column like any other.
            frame = pd.read_parquet(
                stream,
                engine="pyarrow",
                columns=[name for name in names if name in self.stored],
                dtype_backend="pyarrow",
                to_pandas_kwargs={"ignore_metadata": True},
                page_checksum_verification=True,
            )
            if len(frame.columns) and len(frame) != self.length:
                raise ValueError("rows are missing")
        return pa.table({name: self._column(frame, name) for name in names})

    def _column(self, frame: pd.DataFrame, name: str) -> pa.ChunkedArray:
        if name in self.stored:
            array = arrow_column(frame[name])
            kind = array.type
            # A dictionary that nobody declared categorical is only a way to store text.
            if pa.types.is_dictionary(kind) and not (kind.ordered or name in self._categorical):
                return array.cast(kind.value_type)
            return array
        if steps := self.ranges.get(name):
            return pa.chunked_array([np.arange(steps.start, steps.stop, steps.step)])
        if name in self.keys:
            key = "" if self.keys[name] == "__HIVE_DEFAULT_PARTITION__" else self.keys[name]
            return pa.chunked_array([pa.repeat(key, self.length)])
        raise LofError(f"{self.name} lacks the column '{name}' that other files in its folder have.")


class ParquetReader:
    likely_decimal: str | None = None
    advice = ""

    def __init__(self, content: Path | bytes, name: str, options: ReadOptions) -> None:
        if isinstance(content, Path) and content.is_dir():
            parts = _folder_parts(content)
        else:
            parts = [_Part(content, name, {})]
        self._name = name
        self._parts = [part for part in parts if part.length]
        if not self._parts:
            raise LofError(f"{name} has no rows of data.")
        self._stored = list(self._parts[0].stored)
        for part in self._parts:
            names = dict.fromkeys((*part.stored, *part.ranges, *part.keys))
            self._stored += [n for n in names if n not in self._stored]
        self.names = tuple("" if n.startswith("__index_level_") else clean_name(n) for n in self._stored)
        self.options = options

    def read(self, positions: Sequence[int]) -> RawColumns:
        tables = [part.read([self._stored[at] for at in positions]) for part in self._parts]
        arrays = {at: self._join(self._stored[at], tables) for at in positions}
        return RawColumns(arrays, numbered_rows(sum(part.length for part in self._parts)))

    def _join(self, name: str, tables: Sequence[pa.Table]) -> pa.ChunkedArray:
        """One column from all the files. It is categorical only if it is so in each."""
        pieces = [table[name] for table in tables]
        if not all(pa.types.is_dictionary(piece.type) for piece in pieces):
            pieces = [p.cast(p.type.value_type) if pa.types.is_dictionary(p.type) else p for p in pieces]
        try:
            joined = pa.concat_tables([pa.table({name: p}) for p in pieces], promote_options="permissive")
        except pa.ArrowException:
            kinds = " and as ".join(dict.fromkeys(str(piece.type) for piece in pieces))
            raise LofError(
                f"The files in {self._name} store the column '{name}' in different ways: as {kinds}. "
                "Export them with one type."
            ) from None
        return joined[name]


def _folder_parts(folder: Path) -> list[_Part]:
    if (folder / "_delta_log").is_dir():
        raise LofError(f"{folder} is a Delta table, whose files may hold deleted rows. Export it as Parquet.")
    parts = []
    for path in sorted(_data_files(folder), key=_natural_order):
        with path.open("rb") as file:
            if file.read(4) != b"PAR1" and path.suffix.lower() not in (".parquet", ".parq", ".pq"):
                raise LofError(
                    f"{folder} is a folder, and {path.relative_to(folder)} in it is not Parquet. "
                    "Name one file, or a folder that holds only Parquet files."
                )
        pairs = (name.split("=", 1) for name in path.relative_to(folder).parts[:-1] if "=" in name)
        parts.append(_Part(path, str(path), {unquote(key): unquote(value) for key, value in pairs}))
    if not parts:
        raise LofError(f"{folder} is a folder with no Parquet files in it. Name a CSV or Parquet file.")
    return parts


def _data_files(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        # Writers leave _SUCCESS, _metadata and .crc files beside the data.
        is_aside = path.name.startswith((".", "_")) and "=" not in path.name
        if is_aside or path.name.upper().startswith(("README", "LICENSE")):
            continue
        yield from _data_files(path) if path.is_dir() else [path]


def _natural_order(path: Path) -> list[str | int]:
    """part.2 before part.10."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split("([0-9]+)", str(path)))]
