"""Representative cells: the few cells from which `to_column` infers the same as from a whole column.

Cells that no rule in `values/` tells apart form a class, which its first cell and a count represent. Each
label is a class of its own. Numbers are alike if they are spelled alike, and times if they have the same
date. The column's first cells and its extremes are kept as well.

The decisions, refusals and notices are made in `values/` alone, for both routes. This module only lists the
distinctions that those rules draw, so a new rule may need a new one here; `test_stream_equals_load.py`
compares the routes on random tables. The list cannot be derived from the rules, because they judge a column
as a whole: whether 1.200 is 1.2 or 1200, or 03/04 is in March, depends on cells in any other piece, and a
refusal names the first offending row. A piece must therefore keep the evidence for every reading, whereas a
rule stops at the first that fits. Keeping every distinct cell would need no list, but would hold a column of
measurements whole. Classifying the cells of loaded tables too would keep the list, and slow them down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lofcli.arrays import Bools, Floats, Ints
from lofcli.data.raw import ColumnContext
from lofcli.data.table import Table, joined
from lofcli.data.values import strings
from lofcli.data.values.convert import MISSING_CODES, date_digits, digit_date_pattern, unlike_dates
from lofcli.data.values.dates import MOMENT, OVERLONG_CLOCK, Moments, parse_iso, split_moments, strptime
from lofcli.data.values.numbers import (
    LARGEST_EXACT,
    WHOLE_NUMBER,
    finite_floats,
    is_number,
    plain_spelling,
    undecorate,
)
from lofcli.data.values.spelling import NUMBER
from lofcli.data.values.stored import (
    as_categories,
    as_cells,
    as_floats,
    as_seconds,
    is_numeric,
    is_text,
    without_codes,
    without_marked,
    without_missing_words,
)

Role = Literal["value", "label", "hash"]
"""How a column is used: with its inferred type, as a factor, or as labels that are only hashed."""

Classes = tuple[list[NDArray[Any]], list[int]]
"""Integer or boolean arrays on all of which the cells of a class agree, and extra positions to keep."""

# Failing to fit --date-format is slow, and most columns are not dates, so only a sample is tried first.
_TRIED_WITH_PATTERN = 1_000


@dataclass(frozen=True, kw_only=True)
class RepresentativeCells:
    """Some cells of a column as stored, in row order, with the number of rows that each stands for.

    `rows` has no columns, and only numbers the cells. `categories` are the declared levels of a column that
    is stored as categorical.
    """

    cells: pa.Array
    rows: Table
    counts: Ints
    categories: pa.Array | None = None

    @classmethod
    def of(cls, array: pa.ChunkedArray, first_row: int, lines: Ints | None) -> "RepresentativeCells":
        """Every cell of a batch, each standing for itself."""
        rows = Table({}, np.arange(first_row, first_row + len(array)), lines)
        categories = None
        if pa.types.is_dictionary(array.type):
            categories = pa.concat_arrays([chunk.dictionary for chunk in array.chunks])
        counts = np.ones(len(rows), np.intp)
        return cls(cells=as_array(array), rows=rows, counts=counts, categories=categories)

    @classmethod
    def joined(cls, parts: Sequence["RepresentativeCells"]) -> "RepresentativeCells":
        """Concatenate the cells of consecutive parts of a column."""
        listed = [part.categories for part in parts if part.categories is not None]
        return cls(
            cells=pa.concat_arrays([part.cells for part in parts]),
            rows=joined(*(part.rows for part in parts)),
            counts=np.concatenate([part.counts for part in parts]),
            categories=pc.unique(pa.concat_arrays(listed)) if listed else None,
        )

    def __len__(self) -> int:
        return len(self.rows)

    def moved(self, rows: int, lines: int) -> "RepresentativeCells":
        """The same cells, with their row and line numbers shifted down."""
        old = self.rows
        return replace(
            self, rows=Table({}, old.rows + rows, None if old.lines is None else old.lines + lines)
        )

    def as_column(self, context: ColumnContext) -> tuple[pa.ChunkedArray, ColumnContext]:
        """The array and the context to pass to `to_column`."""
        array = pa.chunked_array([self.cells])
        if self.categories is not None:
            array = as_categories(array, self.categories if is_text(array.type) else None)
        return array, replace(context, rows=self.rows, counts=self.counts, notices=[])

    def reduced(self, context: ColumnContext, role: Role) -> "RepresentativeCells":
        """Keep the first cell of each class and the extra cells, with counts that still sum to all rows."""
        if self.categories is not None and role == "value":
            role = "label"
        traits, others = _classes(self.cells, context, role)
        classes = np.zeros(len(self), np.int64)
        for trait in traits:
            if trait.any():
                classes = classes * (int(trait.max()) + 1) + trait
        firsts, totals = np.zeros(1, np.intp), self.counts.sum(keepdims=True)
        if classes.any():
            classes = _codes(pa.array(classes))
            # Codes are given in the order of first appearance.
            firsts = np.flatnonzero(np.diff(np.maximum.accumulate(classes), prepend=-1))
            totals = np.bincount(classes, self.counts).astype(np.intp)
        kept = np.union1d(firsts, np.array(others, np.intp))
        counts = self.counts[kept]
        counts[np.searchsorted(kept, firsts)] += totals - np.bincount(classes[kept], counts).astype(np.intp)
        cells = self.cells.take(kept)
        if cells.type == pa.string():  # Text has either type, by the way that its lines were read.
            cells = cells.cast(pa.large_string())
        reduced = replace(self, cells=cells, rows=self.rows.take(kept), counts=counts)
        if self.categories is not None and role == "hash":  # Its categories may be too many to list.
            return replace(reduced, categories=pc.unique(cells).drop_null())
        return reduced


def as_array(array: pa.ChunkedArray) -> pa.Array:
    """A column as one contiguous array, without dictionary encoding."""
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def comparable(cells: pa.Array) -> pa.Array:
    """The cells in a form that any Arrow version can look up. Floats become bits, so NaN matches too."""
    return cells.view(f"int{cells.type.bit_width}") if pa.types.is_floating(cells.type) else cells


def fits_pattern(cells: pa.Array, pattern: str | None) -> Bools:
    """Mark the cells that --date-format parses as a date, and not as a mere time on its default day."""
    if not pattern:
        return np.zeros(len(cells), bool)
    tried = np.arange(0, len(cells), len(cells) // _TRIED_WITH_PATTERN + 1)
    sample = pa.concat_arrays([strings.head(cells), cells.take(tried)])
    if np.isnat(strptime(sample, pattern)).all():
        return np.zeros(len(cells), bool)
    distinct = pc.dictionary_encode(cells, "encode")
    days = strptime(distinct.dictionary, pattern).astype("M8[D]")
    fits: Bools = (~np.isnat(days) & (days != np.datetime64("1900-01-01")))[np.asarray(distinct.indices)]
    return fits


def _classes(stored: pa.Array, context: ColumnContext, role: Role) -> Classes:
    """Classify the cells of a column of any stored type."""
    kind, options = stored.type, context.options
    if is_text(kind):
        return _text_classes(stored, context, role)
    is_scalar = pa.types.is_primitive(kind) or is_numeric(kind)
    if not is_scalar or pa.types.is_null(kind) or pa.types.is_interval(kind):
        return [], []  # The type alone is refused.
    if role == "label" or pa.types.is_boolean(kind) or (pa.types.is_time(kind) and role == "value"):
        return [_codes(stored)], _first(strings.present(stored))
    array = without_marked(pa.chunked_array([stored]), options)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _moment_classes(array.to_numpy())
    values = as_floats(array) if is_numeric(kind) else without_codes(as_seconds(array), options)
    if role == "hash":
        return [np.isnan(values)], []
    traits, others = _number_classes(values, None if pa.types.is_floating(kind) else stored)
    if options.date_format and is_numeric(kind):
        digits = date_digits(array, values, options.date_format)
        if digits is None:
            return [*traits, values != np.trunc(values)], others
        return [*traits, fits_pattern(digits, options.date_format)], others + _first(~np.isnan(values))
    return traits, others


def _number_classes(values: Floats, exact: pa.Array | None) -> Classes:
    """Classify numbers for the checks on missing-value codes, infinities, digit dates and large integers.

    `exact` holds the cells before they were rounded to float64, unless they are stored as floats.
    """
    gaps, low, high = np.isnan(values), np.fmin.reduce(values), np.fmax.reduce(values)
    lowest = values == low
    traits: list[NDArray[Any]] = [gaps]
    others = [int(lowest.argmax()), int((values == high).argmax())]
    if low in MISSING_CODES:
        traits.append(lowest)
        others.append(int(np.where(gaps | lowest, np.inf, values).argmin()))
    if np.isinf(low) or np.isinf(high):
        traits.append(np.isinf(values))
    elif pattern := digit_date_pattern(low, high):
        others.append(int(unlike_dates(values, pattern).argmax()))
    if exact is not None and max(-low, high) >= LARGEST_EXACT:
        large = np.abs(values) >= LARGEST_EXACT
        if is_text(exact.type):
            large &= strings.matches(exact, WHOLE_NUMBER)
        traits.append(_codes(strings.blank_out(exact, ~large)))
    return traits, others


def _moment_classes(moments: Moments) -> Classes:
    """Classify timestamps for the checks on their range and on nanoseconds."""
    gaps, ticks = np.isnat(moments), moments.view(np.int64)
    known = np.flatnonzero(~gaps)
    others = known[[ticks[known].argmin(), ticks[known].argmax()]].tolist() if len(known) else []
    return ([gaps, ticks % 1000 != 0] if moments.dtype == "M8[ns]" else [gaps]), others


def _text_classes(stored: pa.Array, context: ColumnContext, role: Role) -> Classes:
    """Classify text by what its first cells suggest: numbers, dates, or else labels."""
    if role == "label":
        return [_codes(stored)], []
    options = context.options
    if not options.na and not options.date_format and (plain := _plain_classes(stored, context, role)):
        return plain
    cells = without_missing_words(as_cells(pa.chunked_array([stored]), context))
    filled, first = strings.present(cells), strings.head(cells)
    gaps = _codes(strings.blank_out(stored, filled))
    fits = fits_pattern(cells, options.date_format if role == "value" else None)
    if plain := _plain_classes(cells, context, role):
        traits, others = plain
    elif role == "hash" and not strings.matches(undecorate(first), "|".join(NUMBER.values())).all():
        traits, others = [], []  # One word makes them all words.
    elif is_number(first).any() or role == "hash":
        traits, others = _spelling_classes(cells, context, role)
    elif fits.any():
        traits, others = [_codes(strings.blank_out(stored, fits))], []
    elif len(first) and (moments := parse_iso(cells)) is not None:
        traits, others = _moment_classes(moments)
    elif strings.matches(first, MOMENT).any():
        traits, others = _date_classes(cells), []
    else:
        traits, others = [_codes(stored)], []
    return [gaps, fits, *traits], others + _first(filled)


def _plain_classes(cells: pa.Array, context: ColumnContext, role: Role) -> Classes | None:
    """The fast path for bare numbers whose decimal mark is absent, or certain from the first cells."""
    first = strings.head(cells)
    if not str(cells.type).endswith("string") or not len(first):
        return None
    for decimal, other in (".,", ",."):
        if not strings.matches(first, NUMBER[decimal]).all():
            continue
        is_evident = not strings.matches(first, NUMBER[other]).all()
        is_ambiguous = not is_evident and strings.contains(cells, decimal)
        if is_ambiguous or (decimal == "," and strings.contains(cells, ".")):
            continue
        plain = cells if decimal == "." else pc.replace_substring(cells, ",", ".")
        if (values := finite_floats(plain)) is not None:
            traits, others = _number_classes(
                without_codes(values, context.options), plain if role == "value" else None
            )
            return traits, others + _first(strings.present(cells))
    return None


def _spelling_classes(cells: pa.Array, context: ColumnContext, role: Role) -> Classes:
    """Classify numbers by their spelling, and by their value under either decimal mark.

    Digits are reduced to a shape, since only zeros and the length of a group of up to three bear on the
    reading.
    """
    shapes = strings.replace(strings.replace(cells, "[2-9]", "1"), "0{4,}", "0000")
    shapes = strings.replace(shapes, "1[01]{3,}|01[01]{2,}|001[01]+|0+001[01]*", "1111")
    bare, numeric = undecorate(cells), np.zeros(len(cells), bool)
    traits, others = list[NDArray[Any]](), list[int]()
    for decimal, pattern in NUMBER.items():
        readable = strings.matches(bare, pattern)
        plain = plain_spelling(strings.blank_out(bare, ~readable), decimal)
        values = without_codes(np.asarray(pc.cast(plain, pa.float64())), context.options)
        by_value, extremes = _number_classes(values, plain if role == "value" else None)
        traits, others, numeric = traits + by_value, others + extremes, numeric | readable
    # A word among numbers is refused, whichever it is.
    return [_codes(strings.blank_out(shapes, ~numeric)), *traits], others


def _date_classes(cells: pa.Array) -> list[NDArray[Any]]:
    """Classify written dates by their date, and by whether they have a zone or an impossible hour."""
    distinct = pc.dictionary_encode(cells, "encode")
    date, clock, zone = split_moments(distinct.dictionary)
    undated = _codes(strings.blank_out(distinct.dictionary, strings.present(date)))
    traits = [_codes(date), undated, strings.matches(clock, OVERLONG_CLOCK), strings.matches(zone, ".+")]
    return [trait[np.asarray(distinct.indices)] for trait in traits]


def _codes(cells: pa.Array) -> Ints:
    """Number the distinct cells in the order of their first appearance."""
    return np.asarray(pc.dictionary_encode(comparable(cells), "encode").indices, np.intp)


def _first(mask: Bools) -> list[int]:
    """The positions of the first marked cells, as many as `strings.head` looks at."""
    return list(np.flatnonzero(mask)[: strings.HEAD_CELLS].tolist())
