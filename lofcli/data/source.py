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

from lofcli.data.frames import FrameReader
from lofcli.data.raw import ColumnContext, RawColumns, Reader, clean_name
from lofcli.data.table import Table
from lofcli.data.text.delimited import DelimitedReader
from lofcli.data.unpack import unpack
from lofcli.data.values.convert import to_column
from lofcli.errors import LofError, Notice, did_you_mean, list_columns
from lofcli.options.reading import ReadOptions

_DETECT = ReadOptions()
# The magic number, then the first byte of a page header or of the footer: a CSV may start with PAR1 too.
_PARQUET_STARTS = (b"PAR1\x15", b"PAR1\x19", b"PAR1\x00")


class Source:
    """A table whose names are known and whose columns are read on demand.

    `advice` is empty, or sentences with a leading space to add to any complaint about a name: it says
    what was guessed about the header and which flag changes it.
    """

    def __init__(self, reader: Reader, name: str) -> None:
        self.name = name
        self.columns = tuple(dict.fromkeys(filter(None, reader.names)))
        self.advice = reader.advice
        self._reader = reader
        self._prefetched: RawColumns | None = None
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
        stored = self._reader.names
        positions = {
            stored.index(name) for name in map(clean_name, names) if name and stored.count(name) == 1
        }
        if self._prefetched:
            positions.update(self._prefetched.arrays)
        with suppress(LofError), _refusing_failures(self.name):
            self._prefetched = self._read(sorted(positions))

    def load(self, names: Sequence[str], labels: Collection[str] = ()) -> Table:
        """These columns, NaN where a value is missing. Those in `labels` become factors."""
        positions = {name: self._position(name) for name in names}
        with _refusing_failures(self.name):
            raw = self._read(sorted(set(positions.values())))
            if positions and not len(raw.rows):
                raise LofError(f"There are no rows in {self.name}.")
            columns, decimals, notices = {}, {}, list(raw.rows.notices)
            for name, position in positions.items():
                context = ColumnContext(name, raw.rows, self._reader.options, self._reader.likely_decimal)
                columns[name] = to_column(raw.arrays[position], context, name in labels)
                notices += context.notices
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

    def _read(self, positions: Sequence[int]) -> RawColumns:
        if self._prefetched and self._prefetched.arrays.keys() >= set(positions):
            return self._prefetched
        return self._reader.read(positions)

    def _position(self, name: str) -> int:
        wanted = clean_name(name)
        found = [at for at, stored in enumerate(self._reader.names) if stored and stored == wanted]
        if len(found) > 1:
            raise LofError(
                f"The name '{name}' is a duplicate: columns {' and '.join(str(at + 1) for at in found)} of "
                f"{self.name} have it. Rename all but one."
            )
        if not found:
            raise LofError(
                f"There is no column '{name}' in {self.name}.{did_you_mean(name, self.columns)}"
                f"{list_columns(self.columns)}{self.advice}"
            )
        return found[0]


def open_source(path: str | os.PathLike[str], options: ReadOptions = _DETECT) -> Source:
    """Open delimited text or Parquet, told apart by content. '-' is standard input."""
    given = os.fspath(path)
    name = "standard input" if given == "-" else given
    with _refusing_failures(name):
        content = _standard_input() if given == "-" else _file_content(given)
        if isinstance(content, bytes):
            content = unpack(content, name)
            if not _is_parquet(content):
                return Source(DelimitedReader(content, name, options), name)
        from lofcli.data.parquet import ParquetReader  # Text files are spared this import.

        return Source(ParquetReader(content, name, options), name)


def frame_source(frame: pd.DataFrame | Mapping[str, Any], options: ReadOptions = _DETECT) -> Source:
    """Columns in memory, typed as those of a file are. The frame is never changed."""
    return Source(FrameReader(frame, options), "the data")


def _is_parquet(content: bytes) -> bool:
    return content.startswith(_PARQUET_STARTS) or content[:4] == content[-4:] == b"PAR1"


def _standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.closed:
        raise LofError("Standard input is closed. Pipe the data in, or name a file.")
    return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()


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
        return path if path.is_file() and file.peek().startswith(_PARQUET_STARTS) else file.read()


@contextmanager
def _refusing_failures(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LofError(f"Cannot read {error.filename or name}: {error.strerror or error}.") from None
    except MemoryError:
        raise LofError(f"There is not enough memory to read {name}. Test a sample of its rows.") from None
