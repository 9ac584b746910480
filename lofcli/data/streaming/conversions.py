"""Conversions of streamed columns, inferred once from representative cells and applied to every batch."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lofcli.arrays import Floats
from lofcli.data.raw import ColumnContext, NeedsWholeTable
from lofcli.data.streaming.representatives import (
    RepresentativeCells,
    Role,
    as_array,
    comparable,
    fits_pattern,
)
from lofcli.data.table import Column
from lofcli.data.values import strings
from lofcli.data.values.convert import date_digits, to_column, to_unchecked_column
from lofcli.data.values.dates import parse_iso, parse_moments, strptime, time_column
from lofcli.data.values.numbers import is_number, parse_numbers
from lofcli.data.values.spelling import MISSING_WORDS
from lofcli.data.values.stored import (
    as_cells,
    as_floats,
    is_numeric,
    is_text,
    without_codes,
    without_marked,
    without_missing_words,
)
from lofcli.errors import Notice

# A column holds float64, which keeps an integer of this many bits exactly.
_HASH_BITS = 52


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """A column's inferred type, and the function that converts any batch of it.

    `column` has the kind and levels, and no values. `decimal` is set for numbers in text, and is the mark to
    parse them with. `decimal_used` is set only if some cell has a mark.
    """

    column: Column
    convert: Callable[[pa.ChunkedArray, ColumnContext], Floats]
    notices: list[Notice]
    decimal_used: str | None = None
    decimal: str | None = None


def infer_conversion(representatives: RepresentativeCells, context: ColumnContext, role: Role) -> Conversion:
    """Type the representative cells with `to_column`, and choose the function that types a batch alike."""
    array, context = representatives.as_column(context)
    column = to_column(array, context, role != "value")
    kind, cells = array.type, representatives.cells
    if role == "hash":
        convert = partial(_hashes, tuple(MISSING_WORDS - set(column.levels)))
        return Conversion(column=Column(column.name, np.empty(0)), convert=convert, notices=context.notices)
    if is_text(kind) and role == "value" and context.dates_used != "pattern":
        text = as_cells(array, context)
        if (fits_pattern(text, context.options.date_format) & ~is_number(text)).any():
            raise NeedsWholeTable(f"cells in column '{column.name}' of which only some fit --date-format")
    empty = replace(column, values=np.empty(0))
    found = partial(Conversion, column=empty, notices=context.notices, decimal_used=context.decimal_used)
    if column.kind in ("factor", "boolean") or (context.holds_times and not pa.types.is_duration(kind)):
        return found(convert=partial(_looked_up, comparable(cells), column.values))
    if context.dates_used or (is_text(kind) and column.kind == "time"):
        return found(convert=partial(_dates, context.dates_used))
    if is_text(kind):
        decimal = context.decimal_used or context.options.decimal or "."
        return found(convert=partial(_numbers, decimal), decimal=decimal)
    return found(convert=_stored)


def _looked_up(cells: pa.Array, values: Floats, array: pa.ChunkedArray, context: ColumnContext) -> Floats:
    """Convert a batch in which every distinct cell is among the representatives, by looking up its value."""
    found = pc.index_in(comparable(as_array(array)).cast(cells.type), cells)
    return values.take(np.asarray(found, np.intp))


def _stored(array: pa.ChunkedArray, context: ColumnContext) -> Floats:
    """Convert a batch of a column that is stored with a type."""
    if is_numeric(array.type):  # By itself, a batch might fit --date-format.
        return as_floats(without_marked(array, context.options))
    return to_unchecked_column(array, context, False).values


def _numbers(decimal: str, array: pa.ChunkedArray, context: ColumnContext) -> Floats:
    """Convert a batch of numbers in text, which Arrow may have parsed already."""
    if is_numeric(array.type):
        return without_codes(as_floats(array), context.options)
    cells = without_missing_words(as_cells(array, context))
    values = parse_numbers(cells, replace(context, options=replace(context.options, decimal=decimal)))
    return np.full(len(cells), np.nan) if values is None else without_codes(values, context.options)


def _dates(reading: str | None, array: pa.ChunkedArray, context: ColumnContext) -> Floats:
    """Convert a batch of dates. `reading` is the `ColumnContext.dates_used` of the whole column."""
    pattern = context.options.date_format or ""
    if is_numeric(array.type):
        array = without_marked(array, context.options)
        cells = date_digits(array, as_floats(array), pattern)
    else:
        cells = without_missing_words(as_cells(array, context))
    if reading is None and (moments := parse_iso(cells)) is not None:
        return time_column(moments, context).values
    distinct = pc.dictionary_encode(cells)
    values = np.empty(0)
    if len(cells := distinct.dictionary):
        context = replace(context, dates_used=reading)
        moments = strptime(cells, pattern) if reading == "pattern" else parse_moments(cells, context)
        values = time_column(moments, context).values
    return _spread(values, distinct)


def _hashes(missing_words: tuple[str, ...], array: pa.ChunkedArray, context: ColumnContext) -> Floats:
    """Convert a batch of labels to hashes, which stand in for levels that are too many to list."""
    array = without_marked(pa.chunked_array([as_array(array)]), context.options)
    if pa.types.is_floating(array.type):
        values = as_floats(array) + 0.0  # So that -0.0 is 0.
        return np.where(np.isnan(values), np.nan, _hashed(values))
    if pa.types.is_integer(array.type):
        return np.where(strings.present(array), _hashed(pc.fill_null(array, 0).to_numpy()), np.nan)
    distinct = pc.dictionary_encode(array.combine_chunks())
    if pa.types.is_temporal(array.type):
        return _spread(_hashed(distinct.dictionary.view(f"int{array.type.bit_width}").to_numpy()), distinct)
    labels = as_cells(pa.chunked_array([distinct.dictionary]), context)
    texts = pc.fill_null(labels, "").to_numpy(zero_copy_only=False)
    accented = ~strings.to_mask(pc.string_is_ascii(labels))
    texts[accented] = [unicodedata.normalize("NFC", text) for text in texts[accented]]
    is_gap = ~strings.present(labels) | strings.among(labels, missing_words)
    return _spread(np.where(is_gap, np.nan, _hashed(texts)), distinct)


def _hashed(values: NDArray[Any]) -> Floats:
    """A hash of each value that, unlike Python's, is the same in every process."""
    import pandas as pd

    return (pd.util.hash_array(values, categorize=False) >> np.uint64(64 - _HASH_BITS)).astype(float)


def _spread(values: Floats, distinct: pa.DictionaryArray) -> Floats:
    """Expand one value for each distinct cell into one for each row, with NaN for a null."""
    return np.append(values, np.nan).take(np.asarray(pc.fill_null(distinct.indices, len(values)), np.intp))
