"""Open a file, stream or frame, and load the columns that a test uses."""

import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from lofcli.data.formats.frames import FrameReader
from lofcli.data.formats.json_records import JsonReader, is_json
from lofcli.data.formats.recognise import PARQUET_STARTS, binary_tables
from lofcli.data.memory import check_room, read_within, room
from lofcli.data.raw import ColumnContext, RawColumns, Reader, clean_name
from lofcli.data.table import Table
from lofcli.data.text.decoding import decode
from lofcli.data.text.delimited import DelimitedReader
from lofcli.data.unpack import unpack
from lofcli.data.values.convert import to_column
from lofcli.errors import LofError, Notice, did_you_mean, list_columns, quote
from lofcli.options.reading import ReadOptions

_DETECT = ReadOptions()
_TABLES_SHOWN = 5


class Source:
    """A table whose names are known and whose columns are read on demand.

    `advice` is empty, or sentences with a leading space to add to any complaint about a name: it says
    what was guessed about the header and which flag changes it.

    Where a file has several tables, `columns` are those of all, and `load` picks the one that has the names.
    A later load of a single name stays in that table, so that its rows are the same. It is refused
    once several tables have been read, as it might be meant for any of them.
    """

    def __init__(self, tables: Mapping[str, Reader], name: str) -> None:
        """`tables` are keyed by the flags that choose them."""
        self.name = name
        self.columns = tuple(dict.fromkeys(n for reader in tables.values() for n in reader.names if n))
        self._tables, self._reader = tables, next(iter(tables.values()))
        self._chosen = set(tables) if len(tables) == 1 else set()
        self.advice = self._reader.advice
        if len(tables) > 1:
            self.advice = f" {name} holds {len(tables)} tables, chosen by {_either(list(tables))}."
        self._prefetched: dict[Reader, RawColumns] = {}
        self._decimals_used: set[str] = set()

    @property
    def settings(self) -> dict[str, str | int | list[str] | None]:
        """Options that repeat the read. The decimal mark is that of the columns loaded so far, if one."""
        options = self._reader.options
        decimals: Collection[str | None] = self._decimals_used or [self._reader.likely_decimal]
        decimal = options.decimal or (next(iter(decimals)) if len(decimals) == 1 else None)
        return {**asdict(options), "decimal": decimal, "na": list(options.na)}

    def prefetch(self, names: Sequence[str]) -> None:
        """Read these columns in one pass and keep them. Any fault is left for `load` to report."""
        for reader in self._tables.values():
            stored = reader.names
            positions = {stored.index(n) for n in map(clean_name, names) if n and stored.count(n) == 1}
            if reader in self._prefetched:
                positions.update(self._prefetched[reader].arrays)
            with suppress(LofError), _refusing_failures(self.name):
                self._prefetched[reader] = self._read(reader, sorted(positions))

    def load(self, names: Sequence[str], labels: Collection[str] = ()) -> Table:
        """These columns, NaN where a value is missing. Those in `labels` become factors."""
        notices = self._choose(names)
        if self._reader.options.sheet and not min(self._chosen).startswith("--sheet"):
            notices.append(Notice("sheet_unused", f"--sheet has no effect: {self.name} is not a workbook."))
        positions = {name: self._position(name) for name in names}
        with _refusing_failures(self.name):
            raw = self._read(self._reader, sorted(set(positions.values())))
            if positions and not len(raw.rows):
                raise LofError(f"There are no rows in {self.name}.")
            columns, decimals = {}, {}
            notices += raw.rows.notices
            for name, position in positions.items():
                context = ColumnContext(name, raw.rows, self._reader.options, self._reader.likely_decimal)
                columns[name] = to_column(raw.arrays[position], context, name in labels)
                notices += [*raw.notices.get(position, ()), *context.notices]
                if context.decimal_used:
                    decimals[context.decimal_used] = name
        self._decimals_used.update(decimals)
        if len(decimals) > 1:
            message = (
                f"Column '{decimals['.']}' was read with a decimal point, but '{decimals[',']}' with a "
                "decimal comma. If the file has one decimal mark, set --decimal."
            )
            notices.append(Notice("decimals_differ", message))
        table = replace(raw.rows, columns=columns, notices=tuple(notices))
        del raw
        pa.default_memory_pool().release_unused()
        return table

    def _choose(self, names: Sequence[str]) -> list[Notice]:
        """Turn to the table that has these names."""
        if len(self._tables) == 1:
            return []
        wanted = set(map(clean_name, names))
        if unknown := wanted - set(self.columns):
            raise self._no_column(min(unknown), self.columns)
        having = [flags for flags, reader in self._tables.items() if wanted <= set(reader.names)]
        if len(names) == 1 and self._chosen:
            having = sorted(self._chosen)
        if len(having) != 1:
            raise LofError(
                f"{f'{len(having)} tables' if having else 'No one table'} of {self.name} "
                f"{'have' if having else 'has'} the columns {', '.join(map(quote, names))}. "
                f"Choose one with {_either(having or list(self._tables))}."
            )
        if self._tables[having[0]] is not self._reader:
            self._reader, self._decimals_used = self._tables[having[0]], set()
        self._chosen.add(having[0])
        message = f"Of the {len(self._tables)} tables in {self.name}, the one at {having[0]} was read."
        return [Notice("table_chosen", message)]

    def _read(self, reader: Reader, positions: Sequence[int]) -> RawColumns:
        kept = self._prefetched.get(reader)
        return kept if kept and kept.arrays.keys() >= set(positions) else reader.read(positions)

    def _position(self, name: str) -> int:
        wanted = clean_name(name)
        found = [at for at, stored in enumerate(self._reader.names) if stored and stored == wanted]
        if len(found) > 1:
            raise LofError(
                f"The name '{name}' is a duplicate: columns {' and '.join(str(at + 1) for at in found)} of "
                f"{self.name} have it. Rename all but one."
            )
        if not found:
            raise self._no_column(name, [n for n in self._reader.names if n])
        return found[0]

    def _no_column(self, name: str, known: Sequence[str]) -> LofError:
        return LofError(
            f"There is no column '{name}' in {self.name}.{did_you_mean(name, known)}"
            f"{list_columns(known)}{self.advice}"
        )


def open_source(path: str | os.PathLike[str], options: ReadOptions = _DETECT) -> Source:
    """Open a file of any format, or a folder of Parquet files. '-' is standard input."""
    given = os.fspath(path)
    name = "standard input" if given == "-" else given
    with _refusing_failures(name):
        content = _standard_input() if given == "-" else _file_content(given)
        if isinstance(content, bytes):
            content = unpack(content, name)
        if (tables := binary_tables(content, name, options)) or isinstance(content, Path):
            return Source(tables, name)
        text = decode(content, name, options.encoding)
        if is_json(text):
            return Source({"": JsonReader(text, name, options)}, name)
        return Source(DelimitedReader.tables(text, name, options), name)


def frame_source(frame: pd.DataFrame | Mapping[str, Any], options: ReadOptions = _DETECT) -> Source:
    """Columns in memory, typed as those of a file are. The frame is never changed."""
    return Source({"": FrameReader(frame, options)}, "the data")


def _either(flags: Sequence[str]) -> str:
    return " or ".join(flags[:_TABLES_SHOWN]) + (" and so on" if len(flags) > _TABLES_SHOWN else "")


def _standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.closed:
        raise LofError("Standard input is closed. Pipe the data in, or name a file.")
    return (
        read_within(sys.stdin.buffer, room()) if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    )


def _file_content(given: str) -> Path | bytes:
    """The bytes of a file, or its path if it is Parquet, of which only some columns need be read."""
    if not given or "\0" in given:
        raise LofError(f"{given!r} is not a file name. Name a CSV or Parquet file, or - for standard input.")
    path = Path(os.path.expanduser(given))
    if path.is_dir():
        return path
    if not path.exists():
        if "://" in given:
            raise LofError(f"{given} is an address, not a file. Download it, or pipe it in and name it -.")
        neighbours = os.listdir(path.parent) if path.parent.is_dir() else []
        raise LofError(f"There is no file {given}.{did_you_mean(path.name, neighbours)}")
    with path.open("rb") as file:
        if not path.is_file():
            return read_within(file, room())
        if file.peek().startswith(PARQUET_STARTS):
            return path
        check_room(path.stat().st_size)
        return file.read()


@contextmanager
def _refusing_failures(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LofError(f"Cannot read {error.filename or name}: {error.strerror or error}.") from None
    except MemoryError:
        raise LofError(f"There is not enough memory to read {name}. Test a sample of its rows.") from None
