"""Read several delimited files, each with the header, as one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from lofcli.data.files import File, PartitionKeys
from lofcli.data.memory import check_room
from lofcli.data.raw import RawColumns, clean_name, numbered_rows
from lofcli.data.text.decoding import decode
from lofcli.data.text.delimited import DelimitedReader, NoRows
from lofcli.data.unpack import unpack
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions


class TextFile(NamedTuple):
    """One text file of a folder, with the partition keys of its path."""

    file: File
    keys: PartitionKeys


class _Part(NamedTuple):
    """One file's reader. Its `names` end with the partition keys."""

    name: str
    reader: DelimitedReader
    keys: PartitionKeys

    @property
    def names(self) -> list[str]:
        return [*self.reader.names, *(key for key in self.keys if key not in self.reader.names)]


class TextPartsReader:
    """The `Reader` of several text files. Columns are matched by name, whatever their order and case."""

    def __init__(self, files: Sequence[TextFile], name: str, options: ReadOptions) -> None:
        self._name, self._parts, size = name, list[_Part](), 0
        check_room(sum(file.size for file, _ in files))
        for file, keys in files:
            content = unpack(file.read(0, file.size), file.name)
            check_room(size := size + len(content))
            if reader := _only_table(content, file.name, options):
                self._parts.append(_Part(file.name, reader, {clean_name(k): v for k, v in keys.items()}))
        if not self._parts:
            raise LofError(f"{name} has no rows of data.")
        first, readers = self._parts[0], [part.reader for part in self._parts]
        self.names, self.advice = tuple(first.names), first.reader.advice
        self._positions = [self._matched(part) for part in self._parts]
        is_uniform = all(reader.options == first.reader.options for reader in readers)
        self.options = first.reader.options if is_uniform else options
        marks = {reader.likely_decimal for reader in readers} - {None}
        self.likely_decimal = marks.pop() if len(marks) == 1 else None

    def first_cells(self, position: int) -> pa.ChunkedArray:
        return self._parts[0].reader.first_cells(position)

    def _matched(self, part: _Part) -> Mapping[int, int]:
        """The position in this part of each named column."""
        if tuple(part.names) == self.names:
            return {at: at for at in range(len(self.names))}
        ours, theirs = ([name.casefold() for name in names] for names in (self.names, part.names))
        named = sorted(filter(None, ours))
        if named != sorted(filter(None, theirs)) or len(set(named)) < len(named):
            odd = min((set(ours) ^ set(theirs)) - {""} or {n for n in ours + theirs if n}, key=ours.count)
            raise LofError(
                f"{self._name} is a folder whose files are not parts of one table: {self._parts[0].name} and "
                f"{part.name} differ in their columns, such as {quote(odd)}. Name one file."
            )
        return {at: theirs.index(name) for at, name in enumerate(ours) if name}

    def read(self, positions: Sequence[int]) -> RawColumns:
        """Concatenate these columns of every file, as text, and merge the files' notices."""
        chunks: dict[int, list[pa.Array]] = {at: [] for at in positions}
        notices, about_columns, length = dict[str, list[Notice]](), dict[int, list[Notice]](), 0
        for part, own in zip(self._parts, self._positions, strict=True):
            raw = part.reader.read(sorted(own[at] for at in positions if own[at] < len(part.reader.names)))
            for at in positions:
                if own[at] in raw.arrays:
                    chunks[at] += raw.arrays[own[at]].cast(pa.large_string()).chunks
                else:
                    key = part.keys[part.names[own[at]]] or ""
                    chunks[at].append(pa.repeat(key, len(raw.rows)).cast(pa.large_string()))
                about_columns[at] = about_columns.get(at) or raw.notices.get(own[at], [])
            for notice in raw.rows.notices:
                named = replace(notice, message=f"{part.name}: {notice.message}")
                notices.setdefault(notice.code, []).append(named)
            length += len(raw.rows)
        told = [_for_all_files(alike) for alike in notices.values()]
        if len(self._parts) > 1:
            message = (
                f"The {len(self._parts):,} files from {self._parts[0].name} to {self._parts[-1].name} "
                "were read as one table."
            )
            told.insert(0, Notice("files_joined", message))
        arrays = {at: pa.chunked_array(column, pa.large_string()) for at, column in chunks.items()}
        return RawColumns(arrays, numbered_rows(length, notices=told), about_columns)


def _only_table(content: bytes, name: str, options: ReadOptions) -> DelimitedReader | None:
    """The reader of a file's one table, or None if it has no rows, as an empty partition's file does."""
    if not content.strip():
        return None
    text = decode(content, name, options.encoding)
    try:
        reader, *others = DelimitedReader.tables(text, name, options).values()
    except NoRows:
        return None
    if others:
        raise LofError(f"{name} holds several tables, so it cannot be a part of one. Name one file.")
    return reader


def _for_all_files(alike: Sequence[Notice]) -> Notice:
    """One notice for several files that gave the same kind."""
    first, others = alike[0], len(alike) - 1
    more = f" Likewise in {others:,} more file{'s' * (others > 1)}." if others else ""
    return replace(first, message=first.message + more)
