"""Helpers for typed Arrow arrays: conversion to text or floats, and the values that --na names."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lofcli.arrays import Bools, Floats
from lofcli.data.raw import ColumnContext
from lofcli.data.values import strings
from lofcli.data.values.clocks import clock_microseconds
from lofcli.data.values.spelling import MISSING_WORDS, TIME
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_POWERS_OF_TEN = np.array([10**power for power in range(13)], float)
# Values are converted in runs that stay in the processor's cache.
_STEP = 2**14
_SPARK_VECTOR_FIELDS = {"type", "size", "indices", "values"}


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_text(kind: pa.DataType) -> bool:
    return bool(re.match("(large_|fixed_size_)?(string|binary)", str(kind)))


def is_spark_vector(kind: pa.DataType) -> bool:
    return bool(pa.types.is_struct(kind)) and {field.name for field in kind} == _SPARK_VECTOR_FIELDS


def is_list_of_numbers(kind: pa.DataType) -> bool:
    return "list" in str(kind).partition("<")[0] and is_numeric(kind.value_type)


def not_single_values(name: str, kind: pa.DataType) -> LofError:
    """The refusal of a column whose cells are lists, records or of a type that lofcli does not know."""
    stored = getattr(kind, "storage_type", kind)
    if is_spark_vector(stored):
        holds, example = "a Spark vector", "vector_to_array(...)[1] in PySpark"
    elif is_list_of_numbers(stored):
        holds, example = "a list of numbers", "predict_proba(X)[:, 1] in scikit-learn"
    else:
        return LofError(f"Column '{name}' holds {kind}, not single numbers, dates or labels.")
    return LofError(
        f"Column '{name}' holds {holds} in each row, not single numbers. If they are the probabilities of "
        f"classes, audit them with --predicted. Otherwise save one element as a column, as by {example}."
    )


def as_categories(array: pa.ChunkedArray, order: pa.Array | None = None) -> pa.ChunkedArray:
    """Dictionary-encode a column. Its categories are sorted unless `order` gives them."""
    levels = pc.unique(array).drop_null().sort() if order is None else order
    return pa.chunked_array(
        [pa.DictionaryArray.from_arrays(pc.index_in(array, levels).combine_chunks(), levels)]
    )


def as_floats(array: pa.ChunkedArray) -> Floats:
    """A numeric column as float64, with NaN for a null.

    A float32 becomes the shortest decimal that it stands for: merely widened, its 0.3 would exceed 0.3.
    """
    if pa.types.is_float16(array.type):
        return np.asarray(array.to_numpy().astype(str), float)
    if pa.types.is_float32(array.type):
        singles = array.to_numpy()
        steps = range(0, len(singles) or 1, _STEP)
        return np.concatenate([_shortest_decimals(singles[at : at + _STEP]) for at in steps])
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.large_string())  # A decimal's direct cast is not correctly rounded.
    doubles = array.cast(pa.float64(), safe=False)
    if doubles.null_count or not len(doubles):
        return np.asarray(doubles.to_numpy())
    # `to_numpy` would import pandas, which takes longer than a small table's whole test.
    return np.concatenate(
        [np.frombuffer(c.buffers()[1], float, len(c), 8 * c.offset) for c in doubles.chunks if len(c)]
    )


def _shortest_decimals(singles: NDArray[np.float32]) -> Floats:
    """Round each float32 to the fewest decimal digits that give it back.

    Scaling by powers of ten is exact from 1e-4 to 1e6. Other values take the slower way through text.
    """
    with np.errstate(all="ignore"):
        wide = singles.astype(float)
        exponents = np.floor(np.log10(np.abs(wide)))
        scale = _POWERS_OF_TEN.take(8 - exponents.astype(np.intp), mode="clip")
        values: Floats = np.rint(wide * scale) / scale
        for _ in range(3):
            scale /= 10
            shorter = np.rint(wide * scale) / scale
            values = np.where(shorter.astype(np.float32) == singles, shorter, values)
    others = np.flatnonzero(((exponents < -4) | (exponents > 5)) & (wide != 0))
    values[others] = pa.array(singles[others]).cast(pa.string()).cast(pa.float64())
    return values


def as_seconds(array: pa.ChunkedArray) -> Floats:
    ticks = array.cast(pa.int32() if array.type.bit_width == 32 else pa.int64())
    return as_floats(ticks) / _TICKS_PER_SECOND[array.type.unit]


def as_cells(array: pa.ChunkedArray, context: ColumnContext) -> pa.Array:
    """The column as trimmed text, null where it is empty or where --na says so."""
    if pa.types.is_boolean(array.type):
        array = pc.if_else(array, "True", "False")
    elif pa.types.is_timestamp(array.type) or pa.types.is_duration(array.type):
        # pandas, unlike Arrow, leaves out a time of day that is always midnight.
        with suppress(NotImplementedError, ValueError):  # It cannot spell a year beyond 9999.
            spelled = pa.array(array.to_pandas().astype(str).to_numpy(object, na_value=""), pa.string())
            array = pa.chunked_array([strings.blank_out(spelled, ~strings.present(array))])
    try:
        text = array.cast(pa.large_string()).combine_chunks()
    except pa.ArrowInvalid:
        raise LofError(f"Column '{context.name}' holds bytes that are not text. Store it as UTF-8.") from None
    text = pc.utf8_trim(text, " \t\r\n\f\xa0\u2009\u200b\u200e\u200f\u202f\u3000")
    if strings.to_mask(pc.starts_with(text, '="')).any():  # How exports stop Excel from retyping a cell.
        text = strings.replace(text, '^="(.*)"$', r"\1")
    return strings.blank_out(text, strings.among(text, ("", *context.options.na)))


def without_missing_words(cells: pa.Array) -> pa.Array:
    """The cells, null where they hold a usual word for a missing value, such as NA."""
    return strings.blank_out(cells, strings.among(cells, MISSING_WORDS))


def without_marked(array: pa.ChunkedArray, options: ReadOptions) -> pa.ChunkedArray:
    """A typed column, null where it holds a value that --na names."""
    return strings.blank_out(array, marked_missing(array, options)) if options.na else array


def missing_numbers(options: ReadOptions) -> list[float]:
    """The numbers among the words of --na, so that -999 also matches -999.0."""
    codes = []
    for word in options.na:
        with suppress(ValueError):
            codes.append(float(word.replace(options.decimal or ".", ".")))
    return codes


def without_codes(values: Floats, options: ReadOptions) -> Floats:
    """The values, with NaN for the numbers that --na names."""
    codes = missing_numbers(options)
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def marked_missing(array: pa.ChunkedArray, options: ReadOptions) -> Bools:
    """Mark the values that --na names, compared in the type in which they are stored."""
    kind, types = array.type, pa.types
    if types.is_floating(kind):
        values = array.to_numpy()
        with np.errstate(over="ignore"):
            return np.isin(values, np.array(missing_numbers(options), values.dtype))
    if types.is_integer(kind) or types.is_decimal(kind):
        values = as_floats(array)
        # Large integers share a float with their neighbours.
        exact = strings.among(array.cast(pa.string()), options.na)
        return np.where(np.abs(values) < 2.0**53, np.isin(values, missing_numbers(options)), exact)
    if types.is_boolean(kind):
        return strings.among(array.cast(pa.string()), map(str.lower, options.na))
    if types.is_duration(kind) or types.is_time(kind):
        clocks = [clock_microseconds(word) / 1e6 for word in options.na if re.fullmatch(TIME, word)]
        return np.isin(as_seconds(array), clocks)
    if types.is_timestamp(kind) or types.is_date(kind):
        return _marked_moments(array, options)
    return np.zeros(len(array), bool)


def _marked_moments(array: pa.ChunkedArray, options: ReadOptions) -> Bools:
    """Mark the timestamps that --na names. A word without a zone matches in UTC and in the column's zone."""
    local, universal = [], []
    for word in options.na:
        if moment := _moment(word, options.date_format):
            if moment.tzinfo is None:
                local.append(moment)
            with suppress(OverflowError):
                universal.append(moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment)
    marked = np.isin(array.to_numpy().astype("M8[us]"), np.array(universal, "M8[us]"))
    if local and getattr(array.type, "tz", None):
        with suppress(pa.ArrowInvalid):  # The zone may be unknown here.
            marked |= np.isin(
                pc.local_timestamp(array).to_numpy().astype("M8[us]"), np.array(local, "M8[us]")
            )
    return marked


def _moment(word: str, pattern: str | None) -> datetime | None:
    if pattern:
        with suppress(ValueError):
            return datetime.strptime(word, pattern)
    with suppress(ValueError):
        return datetime.fromisoformat(word)
    return None
