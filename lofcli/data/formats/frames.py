"""The reader of a pandas DataFrame, or of a mapping of names to arrays."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lofcli.data.raw import RawColumns, Reader, clean_name, numbered_rows
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions


class FrameReader(Reader):
    """The `Reader` of columns in memory. The named levels of a DataFrame's index are columns too."""

    def __init__(self, frame: pd.DataFrame | Mapping[str, Any], options: ReadOptions) -> None:
        if not isinstance(frame, pd.DataFrame | Mapping):
            raise LofError(
                f"The data must be a pandas DataFrame or a dict of columns, not {type(frame).__name__}."
            )
        items: list[tuple[Any, Any]] = list(frame.items())
        if isinstance(frame, pd.DataFrame):
            items += [
                (name, frame.index.get_level_values(level))
                for level, name in enumerate(frame.index.names)
                if name is not None and name not in frame.columns
            ]
        self.names = tuple(clean_name(str(name)) for name, _ in items)
        self.options = options
        self._values = [values for _, values in items]

    def read(self, positions: Sequence[int]) -> RawColumns:
        series = {at: _to_series(self.names[at], self._values[at]) for at in positions}
        if len(lengths := {len(values) for values in series.values()}) > 1:
            listed = ", ".join(f"'{self.names[at]}' has {len(values):,}" for at, values in series.items())
            raise LofError(f"The columns must have the same number of values, but {listed}.")
        arrays = {at: to_arrow(self.names[at], values) for at, values in series.items()}
        return RawColumns(arrays, numbered_rows(max(lengths, default=0)))


def _to_series(name: str, values: Any) -> "pd.Series[Any]":
    if isinstance(values, pd.Series):
        return values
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
