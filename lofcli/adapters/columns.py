"""A table in memory to which arrays are added as columns, with a check that their rows correspond."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lofcli.arrays import Bools, Floats
from lofcli.data.formats.frames import NamedColumns, named_columns, to_vector
from lofcli.data.raw import clean_name
from lofcli.errors import LofError

# The options that name columns, and may be given their values instead.
ROLES = ("cluster", "time", "weights", "by")
# Comparing this many rows first rules out nearly all columns at no cost.
PROBE = 32


class Columns:
    """Named columns of one length. Only the rows marked in `kept` are tested; None stands for all."""

    def __init__(
        self, frame: object, kept: Bools | None = None, index: "pd.Index[Any] | None" = None
    ) -> None:
        """Take the columns of a table. `index` labels the kept rows, and defaults to the table's own."""
        self.pairs = NamedColumns(named_columns(frame))
        self.kept, self.index = kept, index
        if kept is None and self.pairs:
            self.kept = np.ones(len(to_vector(*self.pairs[0])), dtype=bool)
        if index is None and self.kept is not None:
            indexes = (values.index for _, values in self.pairs if isinstance(values, pd.Series))
            self.index = next((found[self.kept] for found in indexes if len(found) == len(self.kept)), None)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.pairs]

    def add(self, default: str, values: Any, *, reuse: bool = True) -> str:
        """Add values for all rows or for the kept ones, and return the name of their column.

        That is the name of a Series, or else `default`. With `reuse`, a column that has these values serves.
        """
        given = getattr(values, "name", None)
        if np.ndim(values) == 2 and np.shape(values)[1] == 1:
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
        vector = to_vector(default, values)
        series = self.paired(default, values)
        if reuse and (found := self.find(series)):
            return found
        name = clean_name(given if isinstance(given, str) and given.strip() else default).replace("`", "'")
        while name in self.names:
            name += "_"
        assert self.kept is not None
        if len(vector) < len(self.kept):
            vector = series.set_axis(np.flatnonzero(self.kept)).reindex(range(len(self.kept)))
        # Its rows are now known to correspond, so its own index has no more to say.
        self.pairs.append((name, vector.array if isinstance(vector, pd.Series) else vector))
        return name

    def find(self, values: Any) -> str | None:
        """The name of a column that has these values in the kept rows."""
        assert self.kept is not None
        series, rows, names = pd.Series(values), np.flatnonzero(self.kept), self.names
        for name, column in self.pairs:
            if not name or names.count(name) > 1 or "`" in name or getattr(column, "ndim", 1) != 1:
                continue
            if np.iterable(column) and len(vector := to_vector(name, column)) == len(self.kept):
                parts = (rows[:PROBE], rows)
                if all(_are_equal(_series(vector.take(at)), series.iloc[: len(at)]) for at in parts):
                    return name
        return None

    def remove(self, names: Collection[str]) -> None:
        self.pairs = NamedColumns(pair for pair in self.pairs if pair[0] not in names)

    def named(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options with each array of values, such as `cluster=frame.firm`, replaced by its name."""
        added = {role: self.add(role, options[role]) for role in ROLES if holds_values(options.get(role))}
        # In these two, a comma in the name would otherwise separate names.
        listed = {role: [name] for role, name in added.items() if role in ("cluster", "by")}
        return {**options, **added, **listed}

    def paired(self, what: str, values: Any) -> "pd.Series[Any]":
        """The values of the kept rows, refused if their number or their index is not the data's."""
        series, has_index = _series(to_vector(what, values)), isinstance(values, pd.Series)
        if self.kept is None:
            self.kept = np.ones(len(series), dtype=bool)
        if len(series) == len(self.kept):
            series = series.iloc[np.flatnonzero(self.kept)]
        elif len(series) != self.kept.sum():
            raise LofError(
                f"{what} has {len(series):,} values, and the data has {len(self.kept):,} rows. "
                "Give one value for each row."
            )
        if has_index and self.index is None:
            self.index = series.index
        elif has_index and not series.index.equals(self.index):
            raise LofError(
                f"The index of {what} differs from that of the other data, so it is unclear which rows go "
                "together. To pair them by label, pass series.reindex(frame.index). To pair them by "
                "position, pass series.to_numpy()."
            )
        return series


def holds_values(option: object) -> bool:
    """Whether an option is a value for each row. Names of columns are text, and never repeat."""
    if isinstance(option, pa.Array | pa.ChunkedArray):
        return True
    if not hasattr(option, "__array__") or np.ndim(option) != 1:
        return False
    values = np.asarray(option)
    return not all(isinstance(value, str) for value in values) or len(set(values)) < len(values)


def in_all_rows(values: Floats, kept: Bools) -> Floats:
    """The values of the kept rows in their places among all rows, with NaN in the others."""
    spread = np.full(len(kept), np.nan)
    spread[kept] = values
    return spread


def _series(vector: Any) -> "pd.Series[Any]":
    series: pd.Series[Any] = vector if isinstance(vector, pd.Series) else vector.to_pandas()
    return series


def _are_equal(left: "pd.Series[Any]", right: "pd.Series[Any]") -> bool:
    """Whether two columns have the same labels, or the same numbers but for the rounding of exp(log(x))."""
    left, right = left.infer_objects(), right.infer_objects()
    are_numbers = [series.dtype.kind in "biuf" for series in (left, right)]
    if not any(are_numbers):
        first, second = (series.astype(object).where(series.notna(), None) for series in (left, right))
        return all(np.isscalar(a) or a is None for a in first) and first.tolist() == second.tolist()
    if not all(are_numbers):
        return False
    a, b = (series.to_numpy(float, na_value=np.nan) for series in (left, right))
    if "f" not in (left.dtype.kind, right.dtype.kind):  # identifiers can differ in their last digit alone
        return left.tolist() == right.tolist() if not np.isnan(a + b).any() else False
    return bool(np.allclose(a, b, rtol=1e-14, atol=0, equal_nan=True))
