"""The reader of a table in memory: a pandas DataFrame, a mapping of names to arrays, or an Arrow stream."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lofcli.data.formats.arrow import without_views
from lofcli.data.raw import FIRST_CELLS, RawColumns, Reader, clean_name, numbered_rows
from lofcli.data.values.stored import as_categories
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions


class NamedColumns(list[tuple[str, Any]]):
    """The columns of a table as pairs of a name and its values. Unlike a dict's, the names may repeat."""


class FrameReader(Reader):
    """The `Reader` of columns in memory."""

    def __init__(self, frame: object, options: ReadOptions) -> None:
        columns = named_columns(frame)
        self.names = tuple(name for name, _ in columns)
        self.options = options
        self._values = [values for _, values in columns]

    def read(self, positions: Sequence[int]) -> RawColumns:
        vectors = {at: to_vector(self.names[at], self._values[at]) for at in positions}
        if len(lengths := {len(values) for values in vectors.values()}) > 1:
            listed = ", ".join(f"'{self.names[at]}' has {len(values):,}" for at, values in vectors.items())
            raise LofError(f"The columns must have the same number of values, but {listed}.")
        arrays = {
            at: to_arrow(self.names[at], values) if isinstance(values, pd.Series) else values
            for at, values in vectors.items()
        }
        return RawColumns(arrays, numbered_rows(max(lengths, default=0), notices=self._unaligned(positions)))

    def first_cells(self, position: int) -> pa.ChunkedArray:
        values = to_vector(name := self.names[position], self._values[position])
        if isinstance(values, pd.Series):
            return to_arrow(name, values.iloc[:FIRST_CELLS])
        return values[:FIRST_CELLS]

    def _unaligned(self, positions: Sequence[int]) -> list[Notice]:
        """A warning if a dict holds Series with different indexes, which pandas would have aligned."""
        series = [at for at in positions if isinstance(self._values[at], pd.Series)]
        for at in series[1:]:
            if not self._values[at].index.equals(self._values[series[0]].index):
                message = (
                    f"{quote(self.names[series[0]])} and {quote(self.names[at])} have different indexes, and "
                    "were paired by position. To pair them by label, pass pandas.DataFrame(data)."
                )
                return [Notice("paired_by_position", message)]
        return []


def named_columns(frame: Any) -> NamedColumns:
    """The columns of a table. The named levels of a DataFrame's index are columns too."""
    if isinstance(frame, NamedColumns):
        return frame
    frame = collected(frame)
    if isinstance(frame, pa.Table):
        items = [(field.name, _restored(frame[at], field)) for at, field in enumerate(frame.schema)]
    elif isinstance(frame, pd.DataFrame | Mapping):
        items = list(frame.items())
    elif hasattr(frame, "__arrow_c_stream__"):
        return named_columns(_read_stream(frame))
    else:
        raise LofError(
            "The data must be a DataFrame of pandas or Polars, an Arrow table or stream, or a dict of "
            f"columns, not {type_name(frame)}."
        )
    if isinstance(frame, pd.DataFrame):
        items += [
            (name, frame.index.get_level_values(level))
            for level, name in enumerate(frame.index.names)
            if name is not None and name not in frame.columns
        ]
    return NamedColumns((clean_name(str(name)), values) for name, values in items)


def collected(frame: Any) -> Any:
    """A lazy Polars frame, computed, and anything else as it is.

    All columns are computed at once, because a second run of a query may give the rows in another order.
    """
    return frame.collect() if type_name(frame) == "polars.LazyFrame" else frame


def type_name(value: object) -> str:
    """The name of an object's class with that of its package, by which it is known without an import."""
    return f"{type(value).__module__.partition('.')[0]}.{type(value).__name__}".removeprefix("builtins.")


def _read_stream(frame: object) -> pa.Table:
    try:
        return pa.RecordBatchReader.from_stream(frame).read_all()
    except pa.ArrowException as error:
        raise LofError(f"The {type_name(frame)} could not be read as a table: {error}") from None


def _restored(array: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    """An Arrow column in types that the readers take."""
    array = without_views(array)
    # Polars sorts a Categorical as text, but exports its labels in the order in which it first met them.
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
        return as_categories(array.cast(array.type.value_type))
    return array


def to_vector(name: str, values: Any) -> "pd.Series[Any] | pa.ChunkedArray":
    """One column's values: in Arrow if they come from it or from Polars, and otherwise as a Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return without_views(pa.chunked_array([values]) if isinstance(values, pa.Array) else values)
    if type_name(values) == "polars.Series":
        return named_columns(values.to_frame())[0][1]
    if pd.api.types.is_list_like(values, allow_sets=False) and getattr(values, "ndim", 1) == 1:
        if isinstance(values, np.ndarray) and not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
        # As objects, because pandas would round the large integers of a list with a gap in it.
        series: pd.Series[Any] = pd.Series(values, dtype=object if isinstance(values, list | tuple) else None)
        return series
    raise LofError(f"Column '{name}' must be a one-dimensional array or list of values.")


def to_arrow(name: str, series: "pd.Series[Any]") -> pa.ChunkedArray:
    """Convert a Series to Arrow. Objects of mixed types become text, to be typed as a file's cells are."""
    dtype = series.dtype
    if pd.api.types.infer_dtype(series) == "complex":
        raise LofError(f"Column '{name}' holds complex numbers. Pass their real part or their modulus.")
    if isinstance(dtype, pd.CategoricalDtype):
        categories = pa.array([str(category) for category in dtype.categories.astype(str)], pa.string())
        codes = series.cat.codes.to_numpy()
        return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, categories, mask=codes < 0)])
    if isinstance(dtype, pd.SparseDtype):
        series = pd.Series(series.to_numpy())
    elif isinstance(dtype, pd.PeriodDtype):
        series = series.dt.start_time
    # Arrow would cut a mix of objects down to the type of the first.
    types = set(map(type, series.dropna())) if series.dtype == object else set()
    is_mixed = len(types) > 1 and types != {int, float}
    if not is_mixed and not isinstance(dtype, pd.IntervalDtype):
        with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
            array = pa.array(series)
            return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    cells = [None if gap else _spell(value) for value, gap in zip(series, series.isna(), strict=True)]
    return pa.chunked_array([cells], pa.large_string())


def _spell(value: object) -> str:
    return str(value).encode(errors="backslashreplace").decode()
