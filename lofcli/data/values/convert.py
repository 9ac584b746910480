"""Decide what a stored column is: numbers, truth values, dates or categories."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Floats
from lofcli.data.raw import ColumnContext
from lofcli.data.table import Column
from lofcli.data.values import strings
from lofcli.data.values.dates import parse_times, parse_with_format, seconds_column, time_column
from lofcli.data.values.factors import label_factor, text_factor
from lofcli.data.values.numbers import check_whole_numbers, parse_numbers
from lofcli.data.values.spelling import MISSING_WORDS
from lofcli.errors import LofError

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MISSING_CODES = (-99999, -9999, -999.25, -999)
_QUANTITY = r"^(?P<before>[<>≤≥~=]* ?)(?P<number>[-+−]?[0-9][0-9.,]*) ?(?P<unit>[^0-9]{0,12}[23]?)$"


def to_column(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    column = _convert(array, context, is_label)
    if column.kind == "number":
        column = _check_numbers(column, context)
    if np.isnan(column.values).all():
        raise LofError(f"Column '{context.name}' has no values: every cell is empty or marked as missing.")
    return column


def _convert(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        return _from_categorical(array, context)
    if types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or types.is_interval(kind):
        raise LofError(f"Column '{context.name}' holds {kind}, not single numbers, dates or labels.")
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_null(kind):
        return _from_numbers(array, context, is_label)
    if is_label:
        return label_factor(_cells(array, context), context)
    if types.is_boolean(kind):
        return Column(context.name, _floats(array), "boolean")
    if types.is_timestamp(kind) or types.is_date(kind):
        return time_column(array.to_numpy(), context)
    if types.is_duration(kind) or types.is_time(kind):
        ticks = array.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
        return seconds_column(_floats(ticks) / _TICKS_PER_SECOND[kind.unit], context)
    return _from_text(_cells(array, context), context)


def _floats(array: pa.ChunkedArray) -> Floats:
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())  # The direct cast is not correctly rounded.
    return np.asarray(array.cast(pa.float64(), safe=False).to_numpy())


def _cells(array: pa.ChunkedArray, context: ColumnContext) -> pa.Array:
    """The column as trimmed text, null where it is empty or where --na says so."""
    if pa.types.is_boolean(array.type):
        array = pc.if_else(array, "True", "False")
    elif pa.types.is_timestamp(array.type) or pa.types.is_duration(array.type):
        # pandas, unlike Arrow, leaves out a time of day that is always midnight.
        spelled = pa.array(array.to_pandas().astype(str).to_numpy(object, na_value=""), pa.string())
        array = pc.if_else(array.is_valid(), spelled, None)
    try:
        text = array.cast(pa.large_string()).combine_chunks()
    except pa.ArrowInvalid:
        raise LofError(f"Column '{context.name}' holds bytes that are not text. Store it as UTF-8.") from None
    text = pc.utf8_trim(text, " \t\r\n\f\xa0\u2009\u200b\u200e\u200f\u202f\u3000")
    if strings.to_mask(pc.starts_with(text, '="')).any():  # How exports stop Excel from retyping a cell.
        text = strings.replace(text, '^="(.*)"$', r"\1")
    return strings.blank_out(text, strings.among(text, ("", *context.options.na)))


def _from_numbers(array: pa.ChunkedArray, context: ColumnContext, is_label: bool) -> Column:
    values = _floats(array)
    if is_label:
        if array.type in (pa.float32(), pa.float64()):
            array = pc.add(array, pa.scalar(0, pa.float32()))  # So that -0.0 is the level 0.
        cells = strings.blank_out(_cells(array, context), np.isnan(_apply_na(values, context)))
        return label_factor(cells, replace(context, options=replace(context.options, decimal=".")))
    if not pa.types.is_floating(array.type):
        check_whole_numbers(array, values, context)
    if context.options.date_format and pa.types.is_integer(array.type):
        dates = parse_with_format(_cells(array, context), context.options.date_format, context)
        return dates or Column(context.name, values)
    return Column(context.name, values)


def _from_categorical(array: pa.ChunkedArray, context: ColumnContext) -> Column:
    categories = pa.chunked_array([chunk.dictionary for chunk in array.chunks])
    order = _cells(categories, context).to_pylist()
    cells = _cells(array.cast(array.type.value_type), context)
    if strings.matches(pc.unique(cells), "[-+]?[0-9.]+").any():
        context.note(
            "numbers_as_categories",
            f"Column '{context.name}' is stored as categorical, so its numbers are labels, not amounts.",
        )
    return text_factor(cells, context, order)


def _from_text(cells: pa.Array, context: ColumnContext) -> Column:
    values = strings.blank_out(cells, strings.among(cells, MISSING_WORDS))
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
    if len(factor.levels) > max(10, filled.sum() / 2):
        context.note(
            "text_as_categories",
            f"Column '{context.name}' is text, such as {context.show(values, filled)}, and was read as "
            f"{len(factor.levels):,} categories. If these are dates, set --date-format.",
        )
    return factor


def _refuse_quantities(cells: pa.Array, context: ColumnContext) -> None:
    """'2.5 mg' is a number with something attached, unlike the labels '1st', '2B' and '<18'."""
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


def _apply_na(values: Floats, context: ColumnContext) -> Floats:
    """--na -999 also means -999.0, and applies to columns stored as numbers."""
    codes = []
    for word in context.options.na:
        with suppress(ValueError):
            codes.append(float(word))
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def _check_numbers(column: Column, context: ColumnContext) -> Column:
    values, name = _apply_na(column.values, context), column.name
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isinf(low) or np.isinf(high):
        raise LofError(
            f"Column '{name}' is infinite in {context.where(np.isinf(values))}. Correct the data, or drop "
            f"such rows with --na={values[np.isinf(values)][0]}."
        )
    if low in _MISSING_CODES and (values[values > low] > low / 2).all():
        context.note(
            "missing_code_kept",
            f"Column '{name}': {low:g} in {context.where(values == low)} was kept as a number. "
            f"If it stands for a missing value, add --na={low:g}.",
        )
    if 1900_01_01 <= low < high <= 2100_12_31:
        month, day = np.divmod(values[~np.isnan(values)] % 10_000, 100)
        if (np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))).all():
            context.note(
                "dates_as_numbers",
                f"Column '{name}' was read as numbers. If {low:.0f} is a date, add --date-format '%Y%m%d'.",
            )
    return replace(column, values=values)
