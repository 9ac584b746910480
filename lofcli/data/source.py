"""Open a file, stream or frame, and load the columns that a test uses."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa

from lofcli.data import stream
from lofcli.data.address import without_secrets
from lofcli.data.files import File, Folder, ReadFailure
from lofcli.data.formats.json_records import JsonReader, is_json
from lofcli.data.formats.recognise import PARQUET_STARTS, arrow_reader, binary_tables
from lofcli.data.lists import ElementReader, Lists
from lofcli.data.locate import locate
from lofcli.data.memory import check_room
from lofcli.data.raw import (
    ColumnContext,
    RawColumns,
    Reader,
    ReaderSettings,
    Wanted,
    clean_name,
    decimals_notices,
    refusing_failures,
    repeating_settings,
)
from lofcli.data.table import Column, Table
from lofcli.data.text.decoding import decode
from lofcli.data.text.delimited import DelimitedReader
from lofcli.data.unpack import unpack
from lofcli.data.values.convert import to_column
from lofcli.errors import LofError, Notice, did_you_mean, list_columns, quote
from lofcli.options.reading import ReadOptions

if TYPE_CHECKING:
    from lofcli.data.formats.arrow import ArrowReader
    from lofcli.data.streaming.pieces import Pieces
    from lofcli.data.streaming.text import TextPieces

_DETECT = ReadOptions()
# The tables that a message offers, few enough for one line.
_TABLES_SHOWN = 5


class Source:
    """A table whose column names are known, and whose columns are read on demand.

    `advice` is text to append to an error about a name. It is empty, or starts with a space and says what was
    guessed about the header and which flag changes that.

    Where a file has several tables, `columns` are those of all, and `load` picks the table that has the
    names. A later load of a single name stays in that table, so that its rows are the same. Such a load is
    refused once several tables have been read, as it might be meant for any of them.
    """

    def __init__(self, tables: Mapping[str, Reader], name: str) -> None:
        """Wrap the readers in `tables`, which are keyed by the flags that choose them."""
        self.name = name
        self._lists: Lists | None = None
        self._set_tables(tables)

    def with_elements(self, name: str) -> "tuple[Source, tuple[str, ...]]":
        """If this column holds lists, a source with a column for each element instead, and their names.

        Otherwise this source, and the one name.
        """
        for reader in (reader for reader in self._tables.values() if name in reader.names):
            with refusing_failures(self.name):
                lists = Lists.found_in(name, reader.first_cells(reader.names.index(name)))
            if lists is not None:
                source = copy(self)
                source._lists = lists
                source._set_tables(self._tables)
                return source, lists.names
        return self, (name,)

    def _set_tables(self, tables: Mapping[str, Reader]) -> None:
        if lists := self._lists:
            tables = {
                key: ElementReader(r, lists) if lists.name in r.names else r for key, r in tables.items()
            }
        self.columns = tuple(dict.fromkeys(n for reader in tables.values() for n in reader.names if n))
        self._tables, self._reader = tables, next(iter(tables.values()))
        self._chosen = set(tables) if len(tables) == 1 else set()
        self.advice = self._reader.advice
        if len(tables) > 1:
            self.advice = f" {self.name} holds {len(tables)} tables, chosen by {_either(list(tables))}."
        self._prefetched: dict[Reader, RawColumns] = {}
        self._decimals_used: set[str] = set()

    @property
    def settings(self) -> ReaderSettings:
        """The options that would repeat the read, with the decimal mark of the columns loaded so far."""
        return repeating_settings(self._reader.options, self._reader.likely_decimal, self._decimals_used)

    def stream(
        self,
        names: Sequence[str],
        labels: Collection[str] = (),
        hashed: Collection[str] = (),
        optional: Collection[str] = (),
    ) -> stream.Stream | None:
        """A stream of these columns, or None if the table is small or cannot be read in pieces.

        `hashed` are labels that may be too many to list. An unreadable `optional` column is left out.
        """
        needed = list(dict.fromkeys([*names, *hashed]))
        extra = [name for name in optional if name not in needed]
        if not needed or (pieces := self._pieces([*needed, *extra])) is None:
            return None
        positions: dict[str, int | None] = {name: self._position(name) for name in needed}
        for name in extra:
            positions[name] = None
            with suppress(LofError):
                positions[name] = self._position(name)
        if isinstance(self._reader, ElementReader):
            pieces = self._reader.in_pieces(pieces)
        wanted = Wanted(positions=positions, labels=set(labels), hashed=set(hashed), optional=set(extra))
        return stream.Stream(pieces, wanted, self._option_notices())

    def _pieces(self, names: Sequence[str]) -> "Pieces | None":
        """The table in pieces, if it can be streamed and these columns are large enough for that."""
        return None

    def read_leniently(self, name: str) -> Column | None:
        """Load a column as values or, failing that, as labels. None if neither works."""
        for labels in ((), (name,)):
            try:
                return self.load([name], labels).columns[name]
            except ReadFailure:
                raise
            except LofError:
                continue
        return None

    def prefetch(self, names: Sequence[str]) -> None:
        """Read these columns in one pass and keep them. Any fault is left for `load` to report."""
        for reader in self._tables.values():
            stored = reader.names
            positions = {stored.index(n) for n in map(clean_name, names) if n and stored.count(n) == 1}
            if reader in self._prefetched:
                positions.update(self._prefetched[reader].arrays)
            with suppress(LofError), refusing_failures(self.name):
                self._prefetched[reader] = self._read(reader, sorted(positions))

    def load(self, names: Sequence[str], labels: Collection[str] = ()) -> Table:
        """Read these columns and give them their types. Those in `labels` become factors."""
        notices = self._choose(names) + self._option_notices()
        positions = {name: self._position(name) for name in names}
        with refusing_failures(self.name):
            values = set(positions.values()) - {at for name, at in positions.items() if name in labels}
            raw = self._read(self._reader, sorted(set(positions.values())), values)
            if positions and not len(raw.rows):
                raise LofError(f"There are no rows in {self.name}.")
            columns, decimals = {}, {}
            notices += raw.rows.notices
            for name, position in positions.items():
                context = ColumnContext(name, raw.rows, self._reader.options, self._reader.likely_decimal)
                column = to_column(raw.arrays[position], context, name in labels)
                columns[name] = column.with_codes(raw.codes.get(position))
                notices += [*raw.notices.get(position, ()), *context.notices]
                if isinstance(self._reader, DelimitedReader) and raw.arrays[position].type == pa.float64():
                    context.decimal_used = "."
                if context.decimal_used:
                    decimals[context.decimal_used] = name
        self._decimals_used.update(decimals)
        table = replace(raw.rows, columns=columns, notices=(*notices, *decimals_notices(decimals)))
        del raw
        pa.default_memory_pool().release_unused()
        return table

    def require(self, names: Sequence[str]) -> None:
        """Refuse a name that no column has, without reading any."""
        for name in names:
            if clean_name(name) not in self.columns:
                raise self._no_column(name, self.columns)

    def _option_notices(self) -> list[Notice]:
        if self._reader.options.sheet and not min(self._chosen).startswith("--sheet"):
            return [Notice("sheet_unused", f"--sheet has no effect: {self.name} is not a workbook.")]
        return []

    def _choose(self, names: Sequence[str]) -> list[Notice]:
        """Switch to the one table that has these names, and return a notice that says which it is."""
        if len(self._tables) == 1:
            return []
        wanted = set(map(clean_name, names))
        self.require(sorted(wanted))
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

    def _read(self, reader: Reader, positions: Sequence[int], values: Collection[int] = ()) -> RawColumns:
        """Read columns as stored, from the cache if possible. `values` are those not used as labels."""
        kept = self._prefetched.get(reader)
        if kept and kept.arrays.keys() >= set(positions):
            return kept
        if values and isinstance(reader, DelimitedReader):
            return reader.read(positions, values)
        return reader.read(positions)

    def _position(self, name: str) -> int:
        wanted = clean_name(name)
        found = [at for at, stored in enumerate(self._reader.names) if stored and stored == wanted]
        if len(found) > 1:
            raise LofError(
                f"The name '{name}' is a duplicate: columns {' and '.join(str(at + 1) for at in found)} of "
                f"{self.name} have it. Rename all but one or, if they are replicates, "
                "give each a row of its own."
            )
        if not found:
            raise self._no_column(name, [n for n in self._reader.names if n])
        return found[0]

    def _no_column(self, name: str, known: Sequence[str]) -> LofError:
        return LofError(
            f"There is no column '{name}' in {self.name}.{did_you_mean(name, known)}"
            f"{list_columns(known)}{self.advice}"
        )


class _Parquet(Source):
    """A Parquet file or folder, which is streamed if the columns in use are large enough."""

    def __init__(self, reader: "ArrowReader") -> None:
        super().__init__({"": reader}, reader.name)
        self._parquet = reader

    def _pieces(self, names: Sequence[str]) -> "Pieces | None":
        return stream.parquet_pieces(self._parquet, len(set(names)))

    def prefetch(self, names: Sequence[str]) -> None:
        if not self._pieces(names):
            super().prefetch(names)


class _LargeText(Source):
    """A text file large enough to stream. Only its first lines are read, until `load` needs the rest."""

    def __init__(self, pieces: "TextPieces", whole: Callable[[], Mapping[str, Reader]]) -> None:
        super().__init__({"": pieces.head}, pieces.name)
        self._text_pieces = pieces
        self._whole: Callable[[], Mapping[str, Reader]] | None = whole

    def _pieces(self, names: Sequence[str]) -> "Pieces | None":
        return self._text_pieces if len(self._tables) == 1 else None

    def prefetch(self, names: Sequence[str]) -> None:
        if self._whole is None:
            super().prefetch(names)

    def load(self, names: Sequence[str], labels: Collection[str] = ()) -> Table:
        if self._whole is not None:
            with refusing_failures(self.name):
                self._set_tables(self._whole())
            self._whole = None
        return super().load(names, labels)


def open_source(path: str | os.PathLike[str], options: ReadOptions = _DETECT) -> Source:
    """Open a file, or a folder of parts, here or at an address. '-' is standard input."""
    given = os.fspath(path)
    name = "standard input" if given == "-" else without_secrets(given)
    with refusing_failures(name):
        content = locate(given)
        if isinstance(content, bytes):
            return Source(_tables(content, name, options), name)
        if isinstance(content, Folder):
            return _folder_source(content, name, options)
        if content.read(0, 8).startswith(PARQUET_STARTS):
            return _Parquet(arrow_reader(content, name, options))
        whole = partial(_whole_file, content, options)
        if pieces := stream.text_pieces(content, options):
            return _LargeText(pieces, whole)
        return Source(whole(), name)


def _folder_source(folder: Folder, name: str, options: ReadOptions) -> Source:
    from lofcli.data.formats.arrow import ArrowReader
    from lofcli.data.formats.folder import folder_reader

    reader = folder_reader(folder, options)
    return _Parquet(reader) if isinstance(reader, ArrowReader) else Source({"": reader}, name)


def _whole_file(file: File, options: ReadOptions) -> Mapping[str, Reader]:
    check_room(file.size)
    return _tables(file.read(0, file.size), file.name, options)


def _tables(content: bytes, name: str, options: ReadOptions) -> Mapping[str, Reader]:
    """The readers of the tables in a file's bytes, keyed by the flags that choose them."""
    content = unpack(content, name)
    if tables := binary_tables(content, name, options):
        return tables
    text = decode(content, name, options.encoding)
    if is_json(text):
        return {"": JsonReader(text, name, options)}
    return DelimitedReader.tables(text, name, options)


def frame_source(frame: object, options: ReadOptions = _DETECT) -> Source:
    """Open a table that is in memory. Its columns are typed as a file's are, and never changed."""
    from lofcli.data.formats.frames import FrameReader

    return Source({"": FrameReader(frame, options)}, "the data")


def _either(flags: Sequence[str]) -> str:
    return " or ".join(flags[:_TABLES_SHOWN]) + (" and so on" if len(flags) > _TABLES_SHOWN else "")
