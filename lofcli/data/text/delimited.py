"""A delimited text file: the titles above the table, the table, and the notes below it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Self

from lofcli.data.raw import RawColumns, clean_name, numbered_rows
from lofcli.data.text.body import read_body
from lofcli.data.text.decoding import Text
from lofcli.data.text.glance import Bytes, has_any
from lofcli.data.text.layout import SEPARATOR_HINT, Layout, after_lines, detect_layout
from lofcli.data.text.records import filled_width, split_records
from lofcli.data.text.remarks import Remarks
from lofcli.data.text.sections import Section, find_sections
from lofcli.data.values.spelling import decimal_marks, evident_decimal, is_value
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions

_MAX_FOOTER_LINES = 30
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|mean|average|median|std\.? ?dev\.?|summe|gesamt|mittelwert|moyenne):?"
)
_NOTE = re.compile(r'(?i)"?(sources?|notes?|quelle):|```$|\(\d+ rows?( affected)?\)$')


class DelimitedReader:
    """`notices` and `remarks` are those on the header and what lies above it."""

    def __init__(self, text: Text, section: Section, name: str, options: ReadOptions) -> None:
        self._name = name
        utf8, first_line = text.utf8[: section.end], text.utf8.count(b"\n", 0, section.start) + 1
        self.layout = layout = detect_layout(utf8, name, options, first_line)
        start = after_lines(utf8, layout.body_line - 1)
        above = utf8[:start].split(b"\n")
        end, notes = find_footer(utf8, start, layout)
        self._text, self._span, footer = utf8, slice(start, end), list(notes)
        if not re.search(rb"\S", self._body):
            raise LofError(f"{name} has a header on line {layout.header.line} but no rows of data under it.")
        titles = [
            n
            for n, line in enumerate(above[: layout.header.line - 1], 1)
            if line.strip() and not SEPARATOR_HINT.fullmatch(line.decode())
        ]
        if below := text.utf8[section.end :]:
            lines = enumerate(below.split(b"\n"), utf8.count(b"\n") + 1)
            footer += [n for n, line in lines if line.strip()]
        self._footer = footer
        self.remarks = Remarks()
        self.remarks.add("titles_skipped", titles if options.skip_rows is None else [])
        self.remarks.add("units_skipped", [layout.units.line] if layout.units else [])
        self.notices = list(text.notices)
        if len(layout.names) > len(layout.header.cells):
            message = "The rows have one cell more than the header; the first was taken as the row's name."
            self.notices.append(Notice("row_names", message))

        self.names = tuple(map(clean_name, layout.names))
        self.header_line = layout.header.line
        self.has_values = len(self.names) > 1 and any(is_value(cell) for row in layout.sample for cell in row)
        self.options = replace(
            options, sep=layout.sep, encoding=text.encoding, skip_rows=layout.header.line - 1
        )
        self.likely_decimal = evident_decimal(zip(*layout.sample, strict=True))
        self.advice = "".join(f" {notice.message}" for notice in text.notices)
        if titles or len(self.names) == 1 or layout.sep == " ":
            how = f"split at {quote(layout.sep)}" if len(self.names) > 1 else "as one column"
            self.advice += (
                f" The names were taken from line {layout.header.line}, {how}; "
                "--skip-rows and --sep change that."
            )

    @classmethod
    def tables(cls, text: Text, name: str, options: ReadOptions) -> dict[str, Self]:
        """Each table of a text, by the flag that chooses it."""
        sections = find_sections(text.utf8, options)
        if options.skip_rows is not None:
            ends = (s.end for s in sections if text.utf8.count(b"\n", 0, s.end) > options.skip_rows)
            sections = [Section(0, next(ends, len(text.utf8)))]
        readers = (cls(text, section, name, options) for section in sections)
        return {f"--skip-rows {reader.header_line - 1}": reader for reader in readers}

    def read(self, positions: Sequence[int], values: Collection[int] = ()) -> RawColumns:
        """Those columns that are wanted as `values`, not labels, may come as floats, read with a point."""
        floats = [at for at in values if self._has_decimal_point(at)]
        arrays, lines, remarks = read_body(self._body, self.layout, positions, self._name, floats)
        remarks.add("footer_skipped", self._footer)
        remarks.add("totals_kept", inner_totals(self._body, self.layout))
        remarks.include(self.remarks)
        return RawColumns(arrays, numbered_rows(len(lines), lines, self.notices + remarks.notices()))

    def _has_decimal_point(self, position: int) -> bool:
        """Whether the first row has one that cannot be a thousands separator, and no option interferes."""
        options, rows = self.options, self.layout.sample[:1]
        if options.na or options.date_format or options.decimal == ",":
            return False
        return any(decimal_marks(cell) == {"."} for row in rows for cell in row[position : position + 1])

    @property
    def _body(self) -> memoryview:
        return memoryview(self._text)[self._span]


def find_footer(utf8: bytes, top: int, layout: Layout) -> tuple[int, dict[int, bytes]]:
    """Where the rows from offset `top` end, and by line the words that mark each note or total after them."""
    end, notes = len(utf8), dict[int, bytes]()
    while end > top and len(notes) < _MAX_FOOTER_LINES:
        start = utf8.rfind(b"\n", top, end) + 1 or top
        line = utf8[start:end].decode()
        if line.strip(f' \t"{layout.sep}') or line.count('"') % 2:
            before = (
                utf8[utf8.rfind(b"\n", top, start - 1) + 1 or top : start].decode() if start > top else ""
            )
            words = _footer_words(line, before, layout).encode()
            # 'Average' is a label like any other if earlier rows have it too.
            if not words or utf8.find(words, top, start) >= 0:
                break
            notes[start] = words
        end = max(start - 1, top)
    return end, {layout.body_line + utf8.count(b"\n", top, at): notes[at] for at in reversed(notes)}


def _footer_words(line: str, before: str, layout: Layout) -> str:
    """What makes a line look like a note or a total, if anything does."""
    if line.count('"') % 2:
        return ""
    cells = next(split_records([line], layout.sep)).cells
    first = next((cell for cell in cells if cell), "")
    if _SUMMARY.fullmatch(first):
        return first
    if note := _NOTE.match(line):
        return note[0]
    if filled_width(cells) != 1 or filled_width(layout.names) < 2 or is_value(first):
        return ""
    is_apart = not before.strip(f" \n{layout.sep}")
    is_prose = bool(re.search(r"[^\W\d]", first) and re.search("[ :]", first))
    return first if before and (is_apart or is_prose) else ""


def inner_totals(body: Bytes, layout: Layout) -> list[int]:
    """Lines that start like 'Subtotal' or 'North Total'. They may as well be labels, so they stay."""
    if not has_any(body, b"lL"):
        return []
    body = bytes(body)
    if b"otal" not in body and b"OTAL" not in body:
        return []
    sep = re.escape(layout.sep.encode())
    total = re.compile(rb'(?i)[ "' + sep + rb"]*+(?:[^" + sep + rb"]* )?(?:sub-?)?totals?\b")
    return [n for n, line in enumerate(body.split(b"\n"), layout.body_line) if total.match(line)]
