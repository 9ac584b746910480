"""The reader of delimited text, which separates a table from the titles above it and the notes below it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import Self

import numpy as np
import pyarrow as pa

from lofcli.data.raw import RawColumns, clean_name, numbered_rows
from lofcli.data.text.body import read_regular, read_uneven
from lofcli.data.text.decoding import Text
from lofcli.data.text.layout import SEPARATOR_HINT, Layout, after_lines, detect_layout
from lofcli.data.text.records import filled_width, split_records
from lofcli.data.text.remarks import Remarks
from lofcli.data.text.sections import find_sections
from lofcli.data.text.summaries import (
    MOST_SUBTOTALS,
    SHORT_LABEL,
    SUMMARY_LABEL,
    TAIL_BYTES,
    Summaries,
    find_summaries,
    inner_totals,
    is_worth_searching,
)
from lofcli.data.values.spelling import decimal_marks, evident_decimal, is_value
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions

# This bounds the search for notes below a table, in which each line costs a scan of the text.
_MAX_FOOTER_LINES = 30
_NOTE = re.compile(r'(?i)"?(sources?|notes?|quelle):|```$|\(\d+ rows?( affected)?\)$')


class NoRows(LofError):
    """The text has a header and nothing under it."""


class DelimitedReader:
    """The `Reader` of one table in a text.

    `notices`, `remarks` and `column_notices` hold what is known before the rows are read.
    """

    def __init__(self, text: Text, section: slice, name: str, options: ReadOptions) -> None:
        self._name = name
        utf8, first_line = text.utf8[: section.stop], text.utf8.count(b"\n", 0, section.start) + 1
        self.layout = layout = detect_layout(utf8, name, options, first_line)
        start = after_lines(utf8, layout.body_line - 1)
        above = utf8[:start].split(b"\n")
        end, notes = find_footer(utf8, start, layout)
        self._text, self._span, self._footer = utf8, slice(start, end), list(notes)
        if not re.search(rb"\S", self._body):
            raise NoRows(f"{name} has a header on line {layout.header.line} but no rows of data under it.")
        titles = [
            n
            for n, line in enumerate(above[: layout.header.line - 1], 1)
            if line.strip() and not SEPARATOR_HINT.fullmatch(line.decode())
        ]
        if below := text.utf8[section.stop :]:
            lines = enumerate(below.split(b"\n"), utf8.count(b"\n") + 1)
            self._footer += [n for n, line in lines if line.strip()]
        self.remarks = Remarks()
        self.remarks.add("titles_skipped", titles if options.skip_rows is None else [])
        self.remarks.add("units_skipped", [layout.units.line] if layout.units else [])
        self.notices = list(text.notices)
        if len(layout.names) > len(layout.header.cells):
            message = "The rows have one cell more than the header; the first was taken as the row's name."
            self.notices.append(Notice("row_names", message))

        self.column_notices = _unnamed_neighbours(layout)

        self.names = tuple(map(clean_name, layout.names))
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
        """A reader for each table of a text, keyed by the flag that chooses it."""
        sections = find_sections(text.utf8, options)
        if options.skip_rows is not None:
            ends = (s.stop for s in sections if text.utf8.count(b"\n", 0, s.stop) > options.skip_rows)
            sections = [slice(0, next(ends, len(text.utf8)))]
        readers = (cls(text, section, name, options) for section in sections)
        return {f"--skip-rows {reader.options.skip_rows}": reader for reader in readers}

    def read(self, positions: Sequence[int], values: Collection[int] = ()) -> RawColumns:
        """Read columns as text. Those wanted as `values`, not labels, may come as floats."""
        floats = [at for at in values if self._has_decimal_point(at)]
        regular = read_regular(self._body, self.layout, positions, floats)
        arrays, lines, remarks = regular or read_uneven(bytes(self._body), self.layout, positions, self._name)
        remarks.add("footer_skipped", self._footer)
        summaries = self._summaries
        remarks.add("totals_skipped", summaries.certain)
        remarks.add("totals_kept", summaries.doubtful)
        remarks.include(self.remarks)
        if summaries.certain:
            is_data = ~np.isin(lines, summaries.certain)
            arrays, lines = {at: array.filter(is_data) for at, array in arrays.items()}, lines[is_data]
        rows = numbered_rows(len(lines), lines, self.notices + remarks.notices())
        return RawColumns(arrays, rows, self.column_notices)

    def first_cells(self, position: int) -> pa.ChunkedArray:
        cells = [cell for row in self.layout.sample for cell in row[position : position + 1]]
        return pa.chunked_array([cells], pa.string())

    @property
    def body_lines(self) -> range:
        """The lines from the first row to the last."""
        first = self.layout.body_line
        return range(first, first + self._text.count(b"\n", self._span.start, self._span.stop) + 1)

    @cached_property
    def _summaries(self) -> Summaries:
        """The lines of the rows that are, or may be, totals or means of other rows."""
        body, layout = self._body, self.layout
        labelled = inner_totals(body, layout)
        tail = bytes(body[-TAIL_BYTES:])
        if not (0 < len(labelled) <= MOST_SUBTOTALS or is_worth_searching(len(body), tail, layout)):
            return Summaries([], labelled)
        certain, doubtful = find_summaries([(bytes(body), layout)], self.body_lines[-1], is_part=False)
        return Summaries(certain, sorted({*labelled, *doubtful} - set(certain)))

    def _has_decimal_point(self, position: int) -> bool:
        """Whether the first row has a point that must be a decimal mark, and no option interferes."""
        options, rows = self.options, self.layout.sample[:1]
        if options.na or options.date_format or options.decimal == ",":
            return False
        return any(decimal_marks(cell) == {"."} for row in rows for cell in row[position : position + 1])

    @property
    def _body(self) -> memoryview:
        return memoryview(self._text)[self._span]


def find_footer(utf8: bytes, top: int, layout: Layout) -> tuple[int, dict[int, bytes]]:
    """Find the notes and totals under the rows that start at offset `top`.

    It returns the offset at which the rows end, and for each line of the footer the words that mark it.
    """
    end, notes = len(utf8), dict[int, bytes]()
    short_labels = dict[int, str]()
    while end > top and len(notes) + len(short_labels) < _MAX_FOOTER_LINES:
        start = utf8.rfind(b"\n", top, end) + 1 or top
        line = utf8[start:end].decode()
        if line.strip(f' \t"{layout.sep}') or line.count('"') % 2:
            previous_start = utf8.rfind(b"\n", top, max(start - 1, top)) + 1 or top
            before = utf8[previous_start:start].decode()
            words = _footer_words(line, before, layout).encode()
            if not words and SHORT_LABEL.fullmatch(label := _first_cell(line, layout)):
                short_labels[start] = label
            # 'Average' is a label like any other if earlier rows have it too.
            elif not words or utf8.find(words, top, start) >= 0:
                break
            else:
                notes[start] = words
        end = max(start - 1, top)
    if short_labels:
        if rows := _rows_among(short_labels, notes):
            end = max(rows) + len(utf8[max(rows) :].partition(b"\n")[0])
        notes = {at: notes.get(at, b"") for at in sorted({*notes, *short_labels}, reverse=True) if at > end}
    return end, {layout.body_line + utf8.count(b"\n", top, at): notes[at] for at in reversed(notes)}


def _rows_among(short_labels: dict[int, str], notes: dict[int, bytes]) -> list[int]:
    """The offsets of the last lines that have a label such as 'SD', but no other sign of being statistics."""
    plain = [at for at, words in notes.items() if SUMMARY_LABEL.fullmatch(words.decode())]
    labels = [label.casefold()[:3] for label in short_labels.values()]
    # A statistic is given once, whereas the rows of South Dakota may be many.
    if len(set(labels)) == len(labels) and ((plain and len(labels) > 1) or {"min", "max"} <= set(labels)):
        return []
    return [at for at in short_labels if not plain or at < min(plain)]


def _first_cell(line: str, layout: Layout) -> str:
    return next(filter(None, next(split_records([line], layout.sep)).cells), "")


def _footer_words(line: str, before: str, layout: Layout) -> str:
    """The words that make a line look like a note or a total, or '' if it looks like a row."""
    if line.count('"') % 2:
        return ""
    cells = next(split_records([line], layout.sep)).cells
    first = next(filter(None, cells), "")
    if SUMMARY_LABEL.fullmatch(first):
        return first
    if note := _NOTE.match(line):
        return note[0]
    if filled_width(cells) != 1 or filled_width(layout.names) < 2 or is_value(first):
        return ""
    is_apart = not before.strip(f" \n{layout.sep}")
    is_prose = bool(re.search(r"[^\W\d]", first) and re.search("[ :]", first))
    return first if before and (is_apart or is_prose) else ""


def _unnamed_neighbours(layout: Layout) -> dict[int, list[Notice]]:
    """A notice for each column of numbers that is followed by others with no name, as replicates are."""
    if "" not in layout.names[1:]:
        return {}
    filled = [2 * sum(map(is_value, cells)) >= len(cells) for cells in layout.first_columns]
    is_unnamed = [has_values and not name for name, has_values in zip(layout.names, filled, strict=False)]
    notices = {}
    for at, name in enumerate(layout.names[: len(filled)]):
        if name and filled[at] and (count := len(list(takewhile(bool, is_unnamed[at + 1 :])))):
            message = (
                f"Column '{clean_name(name)}' is followed by {count} column{'s' * (count > 1)} of numbers "
                "with no name, which are not tested. If they are replicates, give each a row of its own."
            )
            notices[at] = [Notice("unnamed_columns", message)]
    return notices
