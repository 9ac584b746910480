"""Decide what a stored column is: numbers, truth values, dates or categories."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Bools, Floats
from lofcli.data.raw import ColumnContext
from lofcli.data.table import Column
from lofcli.data.values import strings
from lofcli.data.values.clocks import DAY, past_midnight, seconds_column
from lofcli.data.values.dates import parse_times, parse_with_format, time_column
from lofcli.data.values.factors import label_factor, text_factor
from lofcli.data.values.numbers import LARGEST_EXACT, check_whole_numbers, parse_numbers
from lofcli.data.values.stored import (
    as_cells,
    as_floats,
    as_seconds,
    is_numeric,
    marked_missing,
    not_single_values,
    without_codes,
    without_marked,
    without_missing_words,
)
from lofcli.errors import LofError

# Instruments and survey software often write these for a missing value; -999.25 is that of well logs.
MISSING_CODES = (-99999, -9999, -999.25, -999)
_QUANTITY = r"^(?P<before>[<>≤≥~=]* ?)(?P<number>[-+−]?[0-9][0-9.,]*) ?(?P<unit>[^0-9]{0,12}[23]?)$"


def to_column(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    """Infer a column's type, convert it and check its values. With `is_label` it becomes a factor."""
    column = to_unchecked_column(array, context, is_label)
    if column.kind == "number":
        _check_numbers(column, context)
    if np.isnan(column.values).all():
        raise LofError(f"Column '{context.name}' has no values: every cell is empty or marked as missing.")
    return column


def to_unchecked_column(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    """Convert a column without the checks that need all of it, such as that it has any value."""
    column = _convert(array, context, is_label)
    # Stored numbers were matched in their own type; these were text or times.
    if column.kind == "number" and not is_numeric(array.type):
        return replace(column, values=without_codes(column.values, context.options))
    return column


def _convert(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    """Convert a column according to its stored type."""
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        return _from_categorical(array, context)
    if types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or types.is_interval(kind):
        raise not_single_values(context.name, kind)
    array = without_marked(array, context.options)
    if is_numeric(kind) or types.is_null(kind):
        return _from_numbers(array, context, is_label)
    if is_label:
        return label_factor(as_cells(array, context), context)
    if types.is_boolean(kind):
        return Column(context.name, as_floats(array), "boolean")
    if types.is_timestamp(kind) or types.is_date(kind):
        return time_column(array.to_numpy(), context)
    if types.is_duration(kind):
        return seconds_column(as_seconds(array), context)
    if types.is_time(kind):
        seconds = as_seconds(array)
        return seconds_column(seconds + DAY * past_midnight(seconds, context), context)
    return _from_text(as_cells(array, context), context)


def _from_numbers(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    """Convert stored numbers, which stay numbers unless they are labels or fit --date-format."""
    values = as_floats(array)
    if is_label:
        if pa.types.is_floating(array.type):
            array = pa.chunked_array([values + 0.0])  # So that -0.0 is the level 0.
        cells = strings.blank_out(as_cells(array, context), np.isnan(values))
        return label_factor(cells, replace(context, options=replace(context.options, decimal=".")))
    if pattern := context.options.date_format:
        digits = date_digits(array, values, pattern)
        if digits is not None and (dates := parse_with_format(digits, pattern, context)):
            return dates
    if not pa.types.is_floating(array.type):
        check_whole_numbers(array, values, context)
    return Column(context.name, values)


def date_digits(array: pa.ChunkedArray, values: Floats, pattern: str) -> pa.Array | None:
    """Numbers as the digits of dates such as 20240131, or None if they cannot be dates.

    Whole floats count, since a missing value turns a column of integers into floats.
    """
    known = values[~np.isnan(values)]
    if (known != np.trunc(known)).any() or (np.abs(known) >= LARGEST_EXACT).any():
        is_exact = pa.types.is_integer(array.type) or pa.types.is_decimal(array.type)
        return array.cast(pa.string()).combine_chunks() if is_exact else None
    digits = pa.array(values, from_pandas=True).cast(pa.int64()).cast(pa.string())
    if re.fullmatch("%[dmy](%[dmyYHMS])+", pattern):  # 01022024 has lost its zero.
        width = len(pattern) + 2 * pattern.count("Y")
        digits = strings.replace(digits, f"^([0-9]{{{width - 1}}})$", r"0\1")
    return digits


def _from_categorical(array: pa.ChunkedArray, context: ColumnContext) -> Column:
    """Convert a stored categorical column to a factor, in the stored order of its levels."""
    categories = pa.chunked_array([chunk.dictionary for chunk in array.chunks])
    order = as_cells(categories, context).to_pylist()
    values = array.cast(array.type.value_type)
    cells = as_cells(values, context)
    if context.options.na:
        cells = strings.blank_out(cells, marked_missing(values, context.options))
    if strings.matches(pc.unique(cells), "[-+]?[0-9.]+").any():
        context.note(
            "numbers_as_categories",
            f"Column '{context.name}' is stored as categorical, so its numbers are labels, not amounts.",
        )
    return text_factor(cells, context, order)


def _from_text(cells: pa.Array, context: ColumnContext) -> Column:
    """Convert text to the first type that fits: --date-format, numbers, dates or times, booleans, labels."""
    values = without_missing_words(cells)
    if values.null_count == len(values):
        return Column(context.name, np.full(len(values), np.nan))
    pattern = context.options.date_format
    if pattern and (dates := parse_with_format(values, pattern, context)):
        return dates
    if (numbers := parse_numbers(values, context)) is not None:
        return Column(context.name, numbers)
    if times := parse_times(values, context):
        return times
    filled, true = strings.present(values), strings.matches(values, "(?i:true)")
    if ((true | strings.matches(values, "(?i:false)")) == filled).all():
        return Column(context.name, np.where(filled, true, np.nan), "boolean")
    _refuse_quantities(values, context)
    factor = text_factor(cells, context)
    # Real categories repeat. Text that mostly does not may be dates in an unknown layout.
    if len(factor.levels) > max(10, context.count(filled) / 2):
        context.note(
            "text_as_categories",
            f"Column '{context.name}' is text, such as {context.show(values, filled)}, and was read as "
            f"{len(factor.levels):,} categories. If these are dates, set --date-format.",
        )
    return factor


def _refuse_quantities(cells: pa.Array, context: ColumnContext) -> None:
    """Refuse numbers with a unit attached, such as '2.5 mg'. Labels such as '1st', '2B' and '<18' pass."""
    parts = pc.extract_regex(pc.unique(cells.drop_null()), _QUANTITY)
    if parts.null_count > len(parts) / 2:
        return
    numbers, units = (pc.unique(pc.struct_field(parts.drop_null(), field)) for field in ("number", "unit"))
    if strings.matches(numbers, ".*[.,][0-9]+").any() or (len(units) == 1 and len(numbers) > 1):
        raise LofError(
            f"Column '{context.name}' holds numbers with text attached, such as "
            f"{context.show(cells, strings.matches(cells, _QUANTITY))}. Leave only the numbers in the cells, "
            f"or write C({context.name}) if the column holds categories."
        )


def _check_numbers(column: Column, context: ColumnContext) -> None:
    """Refuse infinite values, and point out likely missing-value codes and dates written as digits."""
    values, name = column.values, column.name
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isinf(low) or np.isinf(high):
        raise LofError(
            f"Column '{name}' is infinite in {context.where(np.isinf(values))}. Correct the data, or drop "
            f"such rows with --na={values[np.isinf(values)][0]}."
        )
    if low in MISSING_CODES and (values[values > low] > low / 2).all():
        context.note(
            "missing_code_kept",
            f"Column '{name}': {low:g} in {context.where(values == low)} was kept as a number. "
            f"If it stands for a missing value, add --na={low:g}.",
        )
    if low < high and (pattern := digit_date_pattern(low, high)) and not unlike_dates(values, pattern).any():
        context.note(
            "dates_as_numbers",
            f"Column '{name}' was read as numbers. If {low:.0f} is a "
            f"{'date' if '%d' in pattern else 'month'}, add --date-format '{pattern}'.",
        )


def digit_date_pattern(low: float, high: float) -> str | None:
    """The pattern of dates such as 20240131 or 202401, if numbers in this range may be such."""
    if low >= 1900_01_01 and high <= 2100_12_31:
        return "%Y%m%d"
    return "%Y%m" if low >= 1900_01 and high <= 2100_12 else None


def unlike_dates(values: Floats, pattern: str) -> Bools:
    """Mark the numbers whose last digits are no valid month or, if the pattern has one, no valid day."""
    month, day = np.divmod(values % 10_000, 100) if "%d" in pattern else (values % 100, np.ones(len(values)))
    return ~np.isnan(values) & ~(np.isin(month, range(1, 13)) & np.isin(day, range(1, 32)))
