"""Find the separator and the header from the first lines of a text file."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice, pairwise

from lofcli.data.text.records import Record, filled_width, folded_names, split_records
from lofcli.data.values import spelling
from lofcli.errors import LofError, quote
from lofcli.options.reading import ReadOptions

SEPARATOR_HINT = re.compile(r'"?sep=([^\w"])"?[,;\t]*')  # A first line that Excel understands.
# In order of preference: commas and spaces also occur inside cells.
_SEPARATORS = "\t;|, "
# These bound the sample, which is split once for each separator. A larger one would see past longer titles.
_SAMPLE_BYTES = 2**18
_SAMPLE_RECORDS = 300
_SAMPLE_CELLS = 2_000
COMMENT_MARKS = ("#", "//", "% ")
_LINE_END = re.compile(rb"\r{0,3}\n|\r")
_RULE = re.compile(r"(?=.*(---|===))[-=+|: ]*+|```\w*")
_UNIT = re.compile(
    r"|-|\(.*\)|\[.*\]|%|°.?|[kcmµμunMG]?(?:[mgslLVAWNJK]|Pa|Hz|mol|bar)[23²³]?(?:/\w+)?"
    r"|h|hrs?|min|sec|days?|years?|deg ?[CF]?|pp[mb]|rpm|psi|lbs?|ft|USD|EUR|[$€£]"
)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a table is laid out in text: its separator, its header and where its rows start.

    `names` begins with an empty one where the rows have a name that the header lacks. `body_line` is the
    first line after the header and its `units`. `sample` has the first rows.
    """

    sep: str
    header: Record
    names: list[str]
    units: Record | None
    body_line: int
    sample: list[list[str]]

    @property
    def first_columns(self) -> list[tuple[str, ...]]:
        """The first 20 rows, column by column: a cheap sign of which columns hold numbers or dates."""
        return list(zip(*self.sample[:20], strict=True))


def detect_layout(utf8: bytes, name: str, options: ReadOptions, first_line: int = 1) -> Layout:
    """Split the first lines by each possible separator, keep the best split, and find its header."""
    skip = options.skip_rows or first_line - 1
    lines = _first_lines(utf8, skip)
    if not any(line.strip() for line in lines):
        if skip and utf8.strip():
            raise LofError(f"{name} has nothing left after --skip-rows {skip}.")
        raise LofError(f"{name} is empty. It needs a header line with column names, then the rows.")
    separators = options.sep or _SEPARATORS
    if declared := SEPARATOR_HINT.fullmatch(lines[0]):
        separators, lines[0] = options.sep or declared[1], ""
    is_value = cache(spelling.is_value)
    samples = [_Sample(lines, skip + 1, sep, is_value) for sep in separators]
    sample = max(samples, key=_Sample.score)
    if not sample.records:
        raise LofError(f"{name} has no table: expected a header line with column names, then the rows.")
    header = sample.records[0] if options.skip_rows is not None else sample.find_header()
    if header is None:
        first = next((r for r in sample.records if sample.is_data(r)), sample.records[0])
        raise LofError(
            f"{name} has no header: line {first.line} ({quote(sample.lines[first.line])}) looks like data. "
            f"Add a first line of column names or, if these are the names, pass --skip-rows {first.line - 1}."
        )
    return sample.layout(header)


def after_lines(text: bytes, count: int) -> int:
    """The offset at which this many lines have ended, or the text has. It may still have carriage returns."""
    ends = chain([0], (found.end() for found in _LINE_END.finditer(text)))
    return next(islice(ends, count, None), len(text))


def _first_lines(utf8: bytes, skip: int) -> list[str]:
    start = after_lines(utf8, skip)
    end = utf8.find(b"\n", start + _SAMPLE_BYTES)
    if end >= 0:
        end = utf8.find(b"\n", end + 1)  # At least one row after even the longest header.
    return utf8[start : end if end >= 0 else None].decode().split("\n")


def _is_comment(record: Record) -> bool:
    return record.cells[0].startswith(COMMENT_MARKS)


class _Sample:
    """The first records of a file as one separator splits them.

    `width` is the usual number of cells, and `filled` that number without empty cells at the end.
    `value_columns` are the positions of the columns that mostly hold numbers or dates.
    """

    def __init__(self, lines: list[str], first_line: int, sep: str, is_value: Callable[[str], bool]) -> None:
        self.sep, self.is_value = sep, is_value
        self.lines = dict(enumerate(lines, first_line))
        self.records: list[Record] = []
        comments = 0
        for record in split_records(lines, sep, first_line):
            if any(record.cells) and not _RULE.fullmatch("".join(record.cells)):
                self.records.append(record)
                comments += _is_comment(record)
            if len(self.records) - comments == _SAMPLE_RECORDS:
                break
        del self.records[self._before_reordering() :]
        plain = [r.cells for r in self.records if not _is_comment(r)] or [r.cells for r in self.records]
        # Titles come first, so the later records show what a row is like.
        later = plain[len(plain) // 2 :]
        self.width = Counter(map(len, reversed(later))).most_common(1)[0][0] if later else 0
        regular = [cells for cells in later if len(cells) == self.width]
        self.regularity = len(regular) / max(len(later), 1)
        self.rows = regular[: max(3, min(40, _SAMPLE_CELLS // max(self.width, 1)))]
        self.columns = [[c for c in column if not self._is_gap(c)] for column in zip(*self.rows, strict=True)]
        self.value_columns = [
            at for at, column in enumerate(self.columns) if 2 * sum(map(is_value, column)) > len(column)
        ]
        self.filled = max(map(filled_width, self.rows), default=0)

    def _before_reordering(self) -> int:
        """The number of records above a header that repeats an earlier one in another order."""
        headers = dict[frozenset[str], list[str]]()
        for at, (record, below) in enumerate(pairwise(self.records)):
            if not any(map(self.is_value, record.cells)) and any(map(self.is_value, below.cells)):
                names = folded_names(record.cells)
                has_gap = any(map(self._is_gap, record.cells[1 : len(names)]))
                is_header = len(set(names)) == len(names) and not has_gap
                if is_header and headers.setdefault(frozenset(names), names) != names:
                    return at
        return len(self.records)

    @staticmethod
    def _is_gap(cell: str) -> bool:
        return not cell or cell in spelling.MISSING_WORDS

    def score(self) -> tuple[bool, bool, bool, float]:
        """Rank this separator. The right one gives even rows, a header as wide, and no split values."""
        cells = [cell for row in self.rows for cell in row]
        digits = [sum(map(str.isdigit, cell)) for cell in cells]
        in_values = sum(count for count, cell in zip(digits, cells, strict=True) if self.is_value(cell))
        header = self.find_header()
        headed = header is not None and len(header.cells) >= max(self.filled - (self.sep != ","), 2)
        headed = headed and header is not None and filled_width(header.cells) <= self.width
        return self.width > 1, self.regularity > 0.7, headed, round(in_values / max(sum(digits), 1), 1)

    def is_data(self, record: Record) -> bool:
        """Whether a record is as wide as a row, and has values in the columns that usually do."""
        if len(record.cells) < self.filled or _is_comment(record):
            return False
        cells = [c for at in self.value_columns if not self._is_gap(c := record.cells[at])]
        return bool(cells) and all(map(self.is_value, cells))

    def find_header(self) -> Record | None:
        """The record above the data that looks most like column names, if any does."""
        if not self.value_columns:
            full = (r for r in self.records if filled_width(r.cells) >= self.filled and not _is_comment(r))
            return next(full, self.records[0] if self.records else None)
        above = self._above_data()
        if len(above) > 1 and self._is_units(above[-1], above[-2]):
            above.pop()
        # Of equally good lines, the one nearest the data.
        header = max(reversed(above), key=self._header_score, default=None)
        if header is None or (_is_comment(header) and not self._fits(self._names(header))):
            return None
        return header

    def _above_data(self) -> list[Record]:
        """The records that may be the header."""
        first = next((at for at, r in enumerate(self.records) if self.is_data(r)), 1)
        # 'Samples,40' can pass for a row; a blank line and a fresh header then show that it was not one.
        for at in range(first + 1, min(len(self.records) // 2, 50)):
            record, before = self.records[at], self.records[at - 1]
            if self.is_value(before.cells[0]):
                break
            is_fresh = all(record.cells != earlier.cells for earlier in self.records[:at])
            if record.line > before.last_line + 1 and is_fresh and self._is_all_names(record):
                return [record]
        return self.records[:first]

    def _is_all_names(self, record: Record) -> bool:
        fits, _, names, _ = self._header_score(record)
        return fits and names == len(self.value_columns) and all(record.cells[: self.filled])

    def _names(self, record: Record) -> list[str]:
        """The cells of a header, without the '#' that NumPy and gnuplot put before it."""
        first, *rest = record.cells
        if self.lines[record.line].startswith('"'):
            return record.cells
        if first == "#":
            return rest if self.sep == " " else record.cells
        return [re.sub(r"^(?:#+|//|% )\s*(?!of )", "", first), *rest]

    def _fits(self, names: list[str]) -> bool:
        return len(names) >= self.filled and filled_width(names) <= self.width

    def _header_score(self, record: Record) -> tuple[bool, bool, int, int]:
        """Rank a header: by whether it fits the rows, is no comment, and has many names above values."""
        names = self._names(record)
        fits = self._fits(names) or (not _is_comment(record) and self._has_row_names(names))
        # A cell that recurs further down its column is a label, not a name.
        named = [
            any(map(str.isalpha, cell)) and not (self.is_value(cell) or self._is_gap(cell) or cell in column)
            for cell, column in zip(names, self.columns, strict=False)
        ]
        over_values = sum(named[at] for at in self.value_columns if at < len(named))
        return fits and any(named), not _is_comment(record), over_values, sum(named)

    def _has_row_names(self, names: list[str]) -> bool:
        """Whether each row starts with a name for which the header has no cell, as in R's write.table."""
        if len(names) < 2 or len(names) != self.filled - 1 or self.filled != self.width:
            return False
        firsts = [row[0] for row in self.rows]
        if len(set(firsts)) < len(firsts):
            return False
        if self.lines[self.records[-1].line].startswith('"'):
            return True
        # With commas, one cell too many is more likely a decimal comma.
        if self.sep == ",":
            return False
        if all(re.fullmatch("[0-9]{1,9}", first) for first in firsts):
            return firsts == sorted(firsts, key=int)
        return not any(map(self.is_value, firsts))

    def _is_units(self, record: Record, header: Record) -> bool:
        """Whether a record is a line of units right under the header."""
        return (
            record.line == header.last_line + 1
            and self._fits(header.cells)
            and not _is_comment(header)
            and all(at < len(header.cells) and header.cells[at] for at in self.value_columns)
            and all(_UNIT.fullmatch(cell) for cell in record.cells)
            and not any(map(self.is_value, record.cells))
        )

    def layout(self, header: Record) -> Layout:
        """The table's layout, given its header."""
        below = [record for record in self.records if record.line > header.line]
        units = below.pop(0) if below and self.value_columns and self._is_units(below[0], header) else None
        body_line = (units or header).last_line + 1
        if _RULE.fullmatch(self.lines.get(body_line, "").replace(self.sep, " ")):
            body_line += 1
        names = self._names(header)
        if not self._fits(names) and self._has_row_names(names):
            names = ["", *names]
        rows = (record.cells for record in below if len(record.cells) == self.width)
        sample = list(islice(rows, max(3, _SAMPLE_CELLS // self.width)))
        return Layout(
            sep=self.sep, header=header, names=names, units=units, body_line=body_line, sample=sample
        )
