"""Delimited text in pieces: the lines that start within a range of bytes."""

import codecs
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from lofcli.data.files import File
from lofcli.data.formats.json_records import is_json
from lofcli.data.formats.recognise import is_plain
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.streaming.pieces import Batch
from lofcli.data.text.body import Rows, cells_needed, parse_cells, read_irregular, read_regular, read_uneven
from lofcli.data.text.decoding import decode, decode_lines
from lofcli.data.text.delimited import DelimitedReader, find_footer
from lofcli.data.text.layout import Layout, after_lines
from lofcli.data.text.records import filled_width
from lofcli.data.text.remarks import Remarks
from lofcli.data.text.sections import is_one_table
from lofcli.data.text.summaries import MOST_SUBTOTALS, find_summaries, inner_totals, is_worth_searching
from lofcli.data.unpack import codec_of
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions

# The head must hold all that the layout is detected from, and the margin a footer or the start of a table.
_HEAD_BYTES, _MARGIN_BYTES = 2**21, 2**16
# A piece is parsed in blocks, so that an odd line slows down only its own.
_BLOCK_BYTES = 2**21
# The rows put with the header in front of a piece, so that the search for further tables sees the first.
_OPENING_ROWS = 30
# The encodings in which a line can be found and decoded without the lines before it.
_ENCODINGS = "utf-8.*|ascii|cp(437|8[56].|874|9..|125.)|(iso8859|koi8|mac|gb|big5|euc|shift_jis).*"


class _Findings(NamedTuple):
    """What the scan of a piece found: its line count, its remarks, and whether each line is a plain row."""

    lines: int
    remarks: Remarks
    is_regular: bool


class TextPieces:
    """The `Pieces` of a delimited text file. `head` reads its first lines, which give the layout."""

    def __init__(self, file: File, options: ReadOptions, piece_bytes: int) -> None:
        self.name, self._file, self._given, self._piece_bytes = file.name, file, options, piece_bytes
        self.files: Sequence[File] = [file]
        content = file.read(0, _HEAD_BYTES)
        is_all = len(content) == file.size
        if codec_of(content) or not is_plain(content):
            raise NeedsWholeTable("a binary format")
        content = content if is_all else content[: content.rfind(b"\n") + 1]
        try:
            text = decode(content, self.name, options.encoding)
            self._encoding = text.encoding or ""
            if text.notices or not re.fullmatch(_ENCODINGS, codecs.lookup(self._encoding).name):
                raise NeedsWholeTable("an encoding that is in doubt, or wide")
            if is_json(text) or not is_one_table(text.utf8, options):
                raise NeedsWholeTable("something other than one table")
            self.head = DelimitedReader(text, slice(0, len(text.utf8)), self.name, options)
        except LofError as error:
            raise NeedsWholeTable("no table in its first lines") from error
        self.options, self.likely_decimal = self.head.options, self.head.likely_decimal
        self._layout = self.head.layout
        self._start, self._end = after_lines(content, self._layout.body_line - 1), file.size
        self._sample = self._decoded(content[self._start :])
        if not is_all and (self._start > _HEAD_BYTES / 2 or self._sample.count(b"\n") < _OPENING_ROWS):
            raise NeedsWholeTable("very long lines or titles")
        self._opening = text.utf8[: after_lines(text.utf8, self._layout.body_line + _OPENING_ROWS)]
        sampled_lines = self._sample.count(b"\n") or 1
        self.length = round(sampled_lines * (file.size - self._start) / (len(content) - self._start))
        self.count = 0

    def prepared(self, needed: Collection[int]) -> Self:
        ready = copy(self)
        ready._prepare(needed)
        return ready

    def _prepare(self, needed: Collection[int]) -> None:
        """Find the footer, and from that the byte range of the rows and the number of pieces."""
        self._cells_needed = cells_needed(self._sample, self._layout, list(needed))
        self._notices, self._remarks = self.head.notices, deepcopy(self.head.remarks)
        self._column_notices = [n for at in sorted(needed) for n in self.head.column_notices.get(at, ())]
        del self.head, self._sample  # Too large to send to the workers.
        self._lines_above, self._is_regular = [self._layout.body_line - 1], list[bool]()
        tail = self._tail()
        text = self._decoded(tail)
        self._check_one_table(text)
        end, notes = find_footer(text, 0, self._from_line(1))
        lines = text.count(b"\n", 0, end) + 1
        if lines < 2 and len(tail) < self._end - self._start:
            raise NeedsWholeTable("very long lines or notes at its end")
        self._notes = {line - lines: words for line, words in notes.items()}
        self._end += after_lines(tail, lines) - len(tail)
        self._is_searched = is_worth_searching(self._end - self._start, text[:end], self._layout)
        self.count = -((self._start - self._end) // self._piece_bytes)

    def has(self, position: int) -> bool:
        return all(position < width for width in self._remarks.widths)

    def scan(self, piece: int, positions: Sequence[int], take: Callable[[Batch], None]) -> _Findings | None:
        """Scan a piece's rows. A bad line gives None, and `place` then raises with the true line number."""
        text, after = map(self._decoded, self._piece(piece))
        for words in self._notes.values():
            if words and words in text:
                raise NeedsWholeTable(
                    f"a last line with {quote(words.decode())}, which may or may not be a row"
                )
        lines, remarks, is_regular, is_checked = 0, Remarks(), True, False
        for block in _blocks(text):
            layout = self._from_line(lines + 1)
            regular = read_regular(block, layout, positions)
            if not is_checked and (not regular or b"[" in block):
                self._check_one_table(text, after)
                is_checked = True
            try:
                rows = regular or self._uneven_rows(block, layout, positions)
            except LofError:
                return None
            remarks.include(rows.remarks)
            remarks.add("totals_kept", inner_totals(block, layout))
            lines += len(rows.lines) if regular else block.count(b"\n") + 1
            is_regular &= bool(regular)
            take(Batch(rows.arrays, rows.lines))
        return _Findings(lines, remarks, is_regular)

    def place(self, piece: int, findings: _Findings | None) -> int:
        above = self._lines_above[piece]
        if findings is None:
            self._is_regular.append(False)
            list(self.read(piece, [], {}))
            raise NeedsWholeTable("lines that cannot be read by themselves")
        self._lines_above.append(above + findings.lines)
        self._is_regular.append(findings.is_regular)
        self._remarks.include(findings.remarks, above)
        return above

    def finish(self) -> list[Notice]:
        """Make the checks that need the whole file, and return the notices about its lines."""
        last, remarks = self._lines_above[-1], self._remarks
        short = [remarks.first[width] for width in remarks.widths if width < filled_width(self._layout.names)]
        if short == [[last]]:  # By itself, the line is refused as the end of a file that was cut off.
            line = self._decoded(self._tail()).removesuffix(b"\n").rpartition(b"\n")[2]
            read_irregular(line, self._from_line(last), [], self.name, self._cells_needed)
        remarks.add("footer_skipped", [last + line for line in self._notes])
        if self._is_searched or 0 < remarks.counts["totals_kept"] <= MOST_SUBTOTALS:
            self._check_summaries()
        return self._notices + remarks.notices() + self._column_notices

    def _check_summaries(self) -> None:
        """Refuse to stream a table that has a row of totals. Finding one takes another pass."""

        def blocks() -> Iterator[tuple[bytes, Layout]]:
            for piece in range(self.count):
                line = self._lines_above[piece] + 1
                for block in _blocks(self._decoded(self._piece(piece)[0])):
                    yield block, self._from_line(line)
                    line += block.count(b"\n") + 1

        certain, doubtful = find_summaries(blocks(), self._lines_above[-1], is_part=True)
        if lines := certain or doubtful:
            raise NeedsWholeTable(f"a row that may be a total or mean of other rows (line {lines[0]})")

    def read(self, piece: int, positions: Sequence[int], decimals: Mapping[int, str]) -> Iterator[Batch]:
        line = self._lines_above[piece] + 1
        for block in _blocks(self._decoded(self._piece(piece)[0])):
            if self._is_regular[piece] and (arrays := self._parsed(block, positions, decimals)):
                yield Batch(arrays, np.arange(line, line := line + len(arrays[positions[0]])))
                continue
            layout = self._from_line(line)
            rows = read_regular(block, layout, positions) or self._uneven_rows(block, layout, positions)
            line += block.count(b"\n") + 1
            yield Batch(rows.arrays, rows.lines)

    def _parsed(
        self, block: bytes, positions: Sequence[int], decimals: Mapping[int, str]
    ) -> dict[int, pa.ChunkedArray] | None:
        """Parse plain rows with Arrow, which also converts numbers whose decimal mark is known."""
        mark = max(decimals.values(), default=".")
        types = {at: pa.float64() if decimals.get(at) == mark else pa.string() for at in positions}
        return parse_cells(block, self._layout, types, mark, self.options.na)

    def _uneven_rows(self, block: bytes, layout: Layout, positions: Sequence[int]) -> Rows:
        return read_uneven(block, layout, positions, self.name, self._cells_needed, is_part=True)

    def _from_line(self, line: int) -> Layout:
        return replace(self._layout, body_line=line)

    def _check_one_table(self, *lines: bytes) -> None:
        if not is_one_table(b"".join([self._opening, *lines]), self._given):
            raise NeedsWholeTable("several tables")

    def _decoded(self, lines: bytes) -> bytes:
        try:
            return decode_lines(lines, self.name, self._encoding)
        except LofError:
            raise NeedsWholeTable(f"text that is not {self._encoding} (--encoding names another)") from None

    def _tail(self) -> bytes:
        return self._lines(max(self._start, self._end - _MARGIN_BYTES), self._end)[0]

    def _piece(self, piece: int) -> tuple[bytes, bytes]:
        start = self._start + piece * self._piece_bytes
        return self._lines(start, min(start + self._piece_bytes, self._end))

    def _lines(self, start: int, end: int) -> tuple[bytes, bytes]:
        """The lines that start in this range, and some of those after them."""
        for margin in (_MARGIN_BYTES, _HEAD_BYTES):
            content = self._file.read(start - 1, end + margin)
            is_last = end + margin >= self._file.size
            if (stop := content.find(b"\n", end - start) + 1) or is_last:
                stop = min(stop or len(content), self._end - start + 1)
                first = 1 if start == self._start else content.find(b"\n", 0, stop) + 1 or stop
                return content[first:stop], content[stop : None if is_last else content.rfind(b"\n") + 1]
        raise NeedsWholeTable("very long lines")


def _blocks(text: bytes) -> Iterator[bytes]:
    """Split text into runs of whole lines, each without its last line feed."""
    start = 0
    while start < len(text):
        if (end := text.find(b"\n", start + _BLOCK_BYTES)) < 0:
            end = len(text) - text.endswith(b"\n")
        yield text[start:end]
        start = end + 1
