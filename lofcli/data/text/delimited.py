"""A delimited text file: the titles above the table, the table, and the notes below it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from lofcli.data.raw import RawColumns, clean_name
from lofcli.data.text.body import line_notice, read_body
from lofcli.data.text.decoding import Text
from lofcli.data.text.layout import SEPARATOR_HINT, Layout, detect_layout
from lofcli.data.text.records import filled_width, split_records
from lofcli.data.text.sections import Section, find_sections
from lofcli.data.values.spelling import evident_decimal, is_value
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions

_MAX_FOOTER_LINES = 30
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|mean|average|median|std\.? ?dev\.?|summe|gesamt|mittelwert|moyenne):?"
)
_NOTE = re.compile(r'(?i)"?(sources?|notes?|quelle):|```$|\(\d+ rows?( affected)?\)$')


class DelimitedReader:
    def __init__(self, text: Text, section: Section, name: str, options: ReadOptions) -> None:
        self._name = name
        utf8, first_line = text.utf8[: section.end], text.utf8.count(b"\n", 0, section.start) + 1
        self._layout = layout = detect_layout(utf8, name, options, first_line)
        above = utf8.split(b"\n", layout.body_line - 1)
        body = above.pop() if len(above) == layout.body_line else b""
        self._body, footer = _cut_footer(body, layout)
        if not self._body.strip():
            raise LofError(f"{name} has a header on line {layout.header.line} but no rows of data under it.")
        titles = [
            n
            for n, line in enumerate(above[: layout.header.line - 1], 1)
            if line.strip() and not SEPARATOR_HINT.fullmatch(line.decode())
        ]
        if below := text.utf8[section.end :]:
            lines = enumerate(below.split(b"\n"), utf8.count(b"\n") + 1)
            footer += [n for n, line in lines if line.strip()]
        remarks = {
            "titles_skipped": titles if options.skip_rows is None else [],
            "units_skipped": [layout.units.line] if layout.units else [],
            "footer_skipped": footer,
            "totals_kept": _inner_totals(self._body, layout),
        }
        self._notices = [*text.notices, *(line_notice(code, at) for code, at in remarks.items() if at)]
        if len(layout.names) > len(layout.header.cells):
            message = "The rows have one cell more than the header; the first was taken as the row's name."
            self._notices.append(Notice("row_names", message))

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

    def read(self, positions: Sequence[int]) -> RawColumns:
        raw = read_body(self._body, self._layout, positions, self._name)
        return replace(raw, rows=replace(raw.rows, notices=(*self._notices, *raw.rows.notices)))


def _cut_footer(body: bytes, layout: Layout) -> tuple[bytes, list[int]]:
    """The body without the blank lines, notes and totals at its end, and the lines of the last two."""
    end, starts = len(body), list[int]()
    while end > 0 and len(starts) < _MAX_FOOTER_LINES:
        start = body.rfind(b"\n", 0, end) + 1
        line = body[start:end].decode()
        if line.strip(f' \t"{layout.sep}') or line.count('"') % 2:
            if not _is_footer(line, layout, body, start):
                break
            starts.append(start)
        end = max(start - 1, 0)
    return body[:end], [layout.body_line + body.count(b"\n", 0, start) for start in reversed(starts)]


def _is_footer(line: str, layout: Layout, body: bytes, start: int) -> bool:
    if line.count('"') % 2:
        return False
    cells = next(split_records([line], layout.sep)).cells
    first = next((cell for cell in cells if cell), "")
    if _SUMMARY.fullmatch(first):
        # 'Average' is a label like any other if earlier rows have it too.
        return body.find(first.encode(), 0, start) < 0
    if note := _NOTE.match(line):
        return body.find(note[0].encode(), 0, start) < 0
    if filled_width(cells) != 1 or filled_width(layout.names) < 2 or is_value(first):
        return False
    is_apart = (
        not body[body.rfind(b"\n", 0, max(start - 1, 0)) + 1 : start].decode().strip(f" \n{layout.sep}")
    )
    is_prose = bool(re.search(r"[^\W\d]", first) and re.search("[ :]", first))
    return start > 0 and (is_apart or is_prose) and body.find(first.encode(), 0, start) < 0


def _inner_totals(body: bytes, layout: Layout) -> list[int]:
    """Lines that start like 'Subtotal' or 'North Total'. They may as well be labels, so they stay."""
    if b"otal" not in body and b"OTAL" not in body:
        return []
    sep = re.escape(layout.sep.encode())
    total = re.compile(rb'(?i)[ "' + sep + rb"]*+(?:[^" + sep + rb"]* )?(?:sub-?)?totals?\b")
    return [n for n, line in enumerate(body.split(b"\n"), layout.body_line) if total.match(line)]
