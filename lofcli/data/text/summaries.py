"""Find the rows that summarise other rows, such as totals and means, by their labels and by arithmetic.

The strength of a match is measured in digits: one that chance would give once in 10^d rows has d. All of the
file's columns of numbers are used, whichever a test needs, so that every load has the same rows.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Floats
from lofcli.data.text.body import Rows, read_regular, read_uneven
from lofcli.data.text.layout import Layout
from lofcli.data.text.quick_checks import Bytes, has_any
from lofcli.data.text.records import split_records
from lofcli.data.values.spelling import decimal_marks, evident_decimal
from lofcli.data.values.stored import as_floats
from lofcli.errors import LofError

_TOTAL_WORDS = ["total", "totals", "subtotal", "sum", "summe", "gesamt", "gesamtergebnis", "totale", "totaal"]
_TOTAL_WORDS += ["suma", "somme", "итого", "合計", "合计", "总计"]
_MEAN_WORDS = ["mean", "average", "avg", "mittelwert", "moyenne", "平均"]
_SPREAD = r"median|minimum|maximum|variance|st(?:d|andard)?\.? ?(?:dev(?:iation)?|err(?:or)?)"
_ENDING = r"\.?(?: ?\([^()\n]*\))?:?"
SUMMARY_LABEL = re.compile(
    f"(?i)(?:(?:overall |grand |sub-?)?(?:{'|'.join(_TOTAL_WORDS + _MEAN_WORDS)})|{_SPREAD}){_ENDING}"
)
# These are also names, states and countries, so they count only next to an unambiguous label.
_SHORT = r"s\.?d|s\.?e|sem|std|var|%? ?(?:cv|rsd) ?%?|min|max|range|n|count"
SHORT_LABEL = re.compile(f"(?i)(?:{_SHORT}){_ENDING}")

# Digits of agreement at which a row is skipped: a chance of 1 in 100 with a label, and 1 in 100,000 without,
# as a wrong skip loses data. With `_DOUBT` fewer, the row is kept and pointed out.
_LABELLED_DIGITS, _UNLABELLED_DIGITS, _DOUBT = 2.0, 5.0, 1.0
# Short regular series match by design (0 + a + 2a = 3a), so a weaker hint needs more rows above it.
_FEWEST_ROWS = {"total": 1, "mean": 2, "gap": 3, "end": 8}
# Ordinary rows are seldom this many times the size of the others, so that counts for up to three digits.
_STANDS_OUT, _STANDING_OUT_DIGITS = 5, 3.0
# These bound the work. After so many misses, a label or a gap is taken to be part of the data.
_MOST_COLUMNS, _MOST_GROUPS, _MOST_MISSES, _LAST_LINES = 20, 50, 300, 6
# Up to this size the search takes milliseconds. A larger table is searched only on a sign of totals.
_ALWAYS_SEARCHED_BYTES, _TAIL_LINES, TAIL_BYTES = 2**18, 60, 2**15
# In a large table, a word that starts more lines than this is a category, and no sign of totals.
MOST_SUBTOTALS = 10_000

Hint = Literal["total", "mean", "other label", "gap", "end"]
"""Why a row is tested: its label, an empty first cell or next line ("gap"), or being first or last."""


class Summaries(NamedTuple):
    """The lines of the rows that are summaries, and of those that may be."""

    certain: list[int]
    doubtful: list[int]


def inner_totals(body: Bytes, layout: Layout) -> list[int]:
    """The lines that start like 'Subtotal' or 'North Total', which may be totals or ordinary labels."""
    if not has_any(body, b"lL"):
        return []
    body = bytes(body)
    if b"otal" not in body and b"OTAL" not in body:
        return []
    sep = re.escape(layout.sep.encode())
    total = re.compile(rb'(?i)[ "' + sep + rb"]*+(?:[^" + sep + rb"]* )?(?:sub-?)?totals?\b")
    return [n for n, line in enumerate(body.split(b"\n"), layout.body_line) if total.match(line)]


def is_worth_searching(size: int, tail: bytes, layout: Layout) -> bool:
    """Whether a body's `size` is small, or a row at either end is far larger than those in `tail`."""
    if size <= _ALWAYS_SEARCHED_BYTES:
        return True
    lines = [line.decode(errors="replace") for line in tail[-TAIL_BYTES:].rsplit(b"\n", _TAIL_LINES)[1:]]
    rows = [record.cells for record in split_records(lines, layout.sep)] + layout.sample[:1]
    for at, decimal in _number_columns(layout).items():
        sizes = np.nan_to_num(np.abs([_number("".join(row[at : at + 1]), decimal) for row in rows]))
        # The largest few of the others may be subtotals.
        usual = np.sort(sizes[: -_LAST_LINES - 1])[-_LAST_LINES:]
        if len(usual) and sizes[-_LAST_LINES - 1 :].max() > 2 * _STANDS_OUT * usual[0] > 0:
            return True
    return False


def find_summaries(blocks: Iterable[tuple[bytes, Layout]], last_line: int, *, is_part: bool) -> Summaries:
    """Search a body, given whole or as runs of lines in their order, holding one run at a time."""
    search = None
    # A bad line is reported when the rows are read. A sum that overflows or is empty matches nothing.
    with suppress(LofError), np.errstate(all="ignore"):
        for block, layout in blocks:
            search = search or _Search(_number_columns(layout), last_line, is_part)
            if not search.decimals:
                break
            search.add(block, layout)
        return search.finish() if search else Summaries([], [])
    return Summaries([], [])


class _Row(NamedTuple):
    """The numbers of one row, of shape (columns,). `units` are the place values of their last digits."""

    line: int
    values: Floats
    units: Floats


class _Search:
    """Running sums of the rows of data, with which each hinted row is compared.

    Moments have the shape (3, columns): the count, the sum and the sum of squares.
    """

    def __init__(self, decimals: dict[int, str], last_line: int, is_part: bool) -> None:
        self.decimals, self._last_line, self._is_part = decimals, last_line, is_part
        self._found = Summaries([], [])
        self._moments = np.zeros((3, len(decimals)))
        self._group_starts: list[Floats] = []
        self._hits, self._misses = Counter[Hint](), Counter[Hint]()
        self._first: tuple[_Row, Hint] | None = None
        self._line_after_mean = 0

    def add(self, block: bytes, layout: Layout) -> None:
        """Test each hinted row of a block against the rows above it, and add the others to the sums."""
        positions = list(self.decimals)
        regular = read_regular(block, layout, positions)
        rows = regular or read_uneven(block, layout, positions, name="", needed=1, is_part=self._is_part)
        if not len(rows.lines):
            return
        values = np.column_stack([_numbers(rows.arrays[at], mark) for at, mark in self.decimals.items()])
        hints: dict[int, Hint] = {self._last_line - back: "end" for back in range(_LAST_LINES)}
        hints.update(_hints(block, layout))
        if self._first is None:
            self._first = self._row(rows, values, 0), hints.get(int(rows.lines[0]), "end")
        start = 0
        for at in np.flatnonzero(np.isin(rows.lines, list(hints))).tolist():
            line = int(rows.lines[at])
            hint, is_last = hints[line], line > self._last_line - _LAST_LINES
            if self._misses[hint] > _MOST_MISSES and not is_last:
                continue
            self._moments = self._moments + _moments(values[start:at])
            start = at + self._is_summary(self._row(rows, values, at), hint, is_last)
        self._moments = self._moments + _moments(values[start:])

    def finish(self) -> Summaries:
        """Test the first row against all the others, and return what was found."""
        if self._first:  # A total may head the table.
            row, hint = self._first
            rest = self._moments - _moments(row.values[None])
            self._record_match(row, hint if hint == "total" else "end", rest[None], tries=1)
        return Summaries(sorted(self._found.certain), sorted(self._found.doubtful))

    def _row(self, rows: Rows, values: Floats, at: int) -> _Row:
        units = [_last_place(rows.arrays[column][at].as_py(), mark) for column, mark in self.decimals.items()]
        return _Row(int(rows.lines[at]), values[at], np.array(units))

    def _is_summary(self, row: _Row, hint: Hint, is_last: bool) -> bool:
        """Test one row against the groups above it, and update the groups, hits and misses."""
        if hint == "other label" and row.line == self._line_after_mean:
            self._found.certain.append(row.line)
            self._line_after_mean += 1
            return True
        if hint == "other label" and not is_last:
            return False
        if is_last and (hint == "other label" or (hint == "gap" and not self._hits[hint])):
            hint = "end"
        # A row may cover its own group, all rows, or several groups.
        starts = self._group_starts[::-1]
        starts.insert(1, np.zeros_like(self._moments))
        tries = (1 + self._misses[hint]) / (1 + self._hits[hint])
        is_summary = self._record_match(row, hint, self._moments - np.array(starts), tries)
        (self._hits if is_summary else self._misses)[hint] += 1
        if is_summary and hint == "mean":
            self._line_after_mean = row.line + 1
        is_new = not self._group_starts or (self._group_starts[-1] != self._moments).any()
        if is_new and (is_summary or hint == "total"):
            self._group_starts = [*self._group_starts[1 - _MOST_GROUPS :], self._moments]
        return is_summary

    def _record_match(self, row: _Row, hint: Hint, groups: Floats, tries: float) -> bool:
        """Record the row if it matches one of the groups, and say whether to leave it out of the sums.

        The digits needed grow with the number of groups and of `tries`, as in a Bonferroni correction.
        """
        digits = _matching_digits(row, hint, groups) - np.log10(np.arange(1, len(groups) + 1))
        needed = _LABELLED_DIGITS if hint in ("total", "mean") else _UNLABELLED_DIGITS
        margin = digits.max() - needed - math.log10(tries)
        if margin >= -_DOUBT:
            (self._found.certain if margin >= 0 else self._found.doubtful).append(row.line)
        return bool(margin >= -_DOUBT or (hint == "total" and np.isfinite(margin)))


def _matching_digits(row: _Row, hint: Hint, groups: Floats) -> Floats:
    """For each group, the digits to which the row matches its sums, means or standard deviations, or -inf.

    `groups` holds moments, with the shape (groups, 3, columns).
    """
    count, total, squares = groups.transpose(1, 0, 2)
    values, size = row.values, np.abs(row.values)
    filled = ~np.isnan(values)
    mean, spread = total / count, np.sqrt((squares - total**2 / count) / (count - 1))
    ratio = size / np.sqrt(squares / count)
    stands_out = ratio > _STANDS_OUT
    # The row is rounded, and a long sum is not exact in floating point.
    slack = row.units / 2 + 1e-10 * size
    # An export rounds the terms of a sum too, but not so as to move it by over 1%.
    sum_slack = slack + np.where(stands_out, np.minimum(row.units * np.sqrt(count), size / 100), 0)
    # Chance favours round numbers, so their zeros are no evidence.
    shown = np.array([len(f"{v:.12e}".partition("e")[0].replace(".", "").rstrip("0")) for v in size])

    def digits(statistic: Floats, slack: Floats, scale: Floats) -> Floats:
        """NaN where the row's number is not the statistic."""
        agreeing = np.clip(np.nan_to_num(np.log10(scale / (2 * slack))), 0, shown)
        return np.where(np.abs(values - statistic) <= slack, agreeing, np.nan)

    as_sum = np.fmax(digits(total, slack, size), digits(total, sum_slack, size))
    as_sum += np.where(stands_out, np.minimum(np.log10(ratio**2), _STANDING_OUT_DIGITS), 0)
    if hint != "total":
        # Among zeros, a value that is repeated or doubled is the sum of those before it.
        terms = total**2 / squares
        as_sum *= ~(np.isclose(terms, 1, 0.01) | np.isclose(terms, 2, 0.01))
    as_mean, as_spread = digits(mean, slack, spread), digits(spread, slack, spread)
    # Beside its sums, a row of totals may have means, ratios and a running number.
    in_totals = np.fmax(as_sum, as_mean)
    is_total = (as_sum >= 0).any(axis=1) & (2 * (in_totals >= 0).sum(axis=1) >= filled.sum())
    readings = [np.where(is_total, np.nansum(in_totals, axis=1), np.nan)] if hint != "mean" else []
    # The centre point of a design is the mean of every column but one, so here all must match.
    readings += [as_mean[:, filled].sum(axis=1)] if hint in ("mean", "end") else []
    readings += [as_spread[:, filled].sum(axis=1)] if hint == "end" else []
    best = np.nan_to_num(np.fmax.reduce(readings), nan=-np.inf)
    return np.where(count.max(axis=1) >= _FEWEST_ROWS[hint], best, -np.inf)


def _moments(values: Floats) -> Floats:
    """The count, sum and sum of squares of each column: (rows, columns) gives (3, columns)."""
    known = np.isfinite(values)
    terms = np.where(known, values, 0)
    return np.array([known.sum(axis=0), terms.sum(axis=0), (terms**2).sum(axis=0)])


def _hints(block: bytes, layout: Layout) -> Iterator[tuple[int, Hint]]:
    """Yield each line that may be a summary, with its hint. A later hint for the same line overrides."""
    sep, text = re.escape(layout.sep), "\n" + block.decode().lower()
    start, cell_end = rf'\n[ "{sep}]*+', rf'{_ENDING}"? *(?:{sep}|$)'
    # Each pattern starts with a literal, which lets `re` pass quickly over the rest of the text.
    patterns: list[tuple[Hint, str]] = [
        ("gap", rf'\n(?:""|null|na)?{sep}|\n(?=.*+\n[ {sep}]*+$)'),
        ("other label", rf"{start}(?:{_SPREAD}|{_SHORT}){cell_end}"),
    ]
    labels: dict[Hint, list[str]] = {"mean": _MEAN_WORDS, "total": _TOTAL_WORDS}
    for hint, words in labels.items():
        for word in filter(text.__contains__, words):
            patterns += [(hint, rf"{start}{word}\b"), (hint, rf"{word}(?<!\w{word}){cell_end}")]
    for hint, pattern in patterns:
        line, offset = layout.body_line - 1, 0
        for found in re.finditer(pattern, text, re.MULTILINE):
            line, offset = line + text.count("\n", offset, found.start() + 1), found.start() + 1
            yield line, hint


def _number_columns(layout: Layout) -> dict[int, str]:
    """The decimal mark of each named column that starts mostly with numbers."""
    columns = layout.first_columns
    usual, marks = evident_decimal(columns) or ".", dict[int, str]()
    for at, (name, cells) in enumerate(zip(layout.names, columns, strict=False)):
        if name and len(marks) < _MOST_COLUMNS and _is_mostly_numbers(cells):
            marks[at] = evident_decimal([filter(decimal_marks, cells)]) or usual
    return marks


def _is_mostly_numbers(cells: Sequence[str]) -> bool:
    worded = [cell for cell in cells if any(map(str.isdigit, cell))]
    return 2 * sum(bool(decimal_marks(cell)) for cell in worded) > len(worded)


def _numbers(cells: pa.ChunkedArray, decimal: str) -> Floats:
    """A column's values, with NaN for any cell that is not a number. Nothing is refused."""
    plain = cells if decimal == "." else pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    with suppress(pa.ArrowInvalid):
        return as_floats(plain)
    with suppress(pa.ArrowInvalid):
        return as_floats(pc.replace_substring_regex(plain, "^[^0-9]*$", "nan"))
    return np.array([_number(cell, decimal) for cell in cells.to_pylist()])


def _number(cell: str, decimal: str) -> float:
    """A cell's value, whatever signs surround it, or NaN."""
    plain = cell if decimal == "." else cell.replace(".", "").replace(",", ".")
    with suppress(ValueError):
        return float(plain)
    if cell and decimal in decimal_marks(cell):
        with suppress(ValueError):
            return float(re.sub("[^0-9.]", "", plain)) * (-1 if re.search("[-−(]", cell) else 1)
    return math.nan


def _last_place(cell: str, decimal: str) -> float:
    """The place value of a number's last digit, such as 0.01 for 3.14."""
    found = re.search(rf"[{decimal}]([0-9]*)(?:[eE]([-+]?[0-9]{{1,2}})\b)?", cell)
    return 10.0 ** (int(found[2] or 0) - len(found[1])) if found else 1.0
