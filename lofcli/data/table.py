"""The validated columns that the rest of the program works on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.errors import LofError, Notice

ROWS_SHOWN = 5


@dataclass(frozen=True)
class Column:
    """One column as float64, NaN where missing.

    A `factor` holds indices into `levels`, a `boolean` 0 and 1, a `time` days since 1970-01-01.
    """

    name: str
    values: Floats
    kind: Literal["number", "boolean", "factor", "time"] = "number"
    levels: tuple[str, ...] = ()

    def label(self, value: float) -> str:
        """One value as the user would write it."""
        if self.kind == "factor":
            return self.levels[int(value)]
        if self.kind == "boolean":
            return str(bool(value))
        if self.kind == "time":
            moment = datetime(1970, 1, 1) + timedelta(seconds=round(value * 86_400, 3))
            return moment.isoformat(" ").removesuffix(" 00:00:00")
        return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Table:
    """Columns of equal length that remember where each row came from.

    `rows` counts data rows from 1; `lines` gives the lines of a text file, and is None for other sources.
    """

    columns: Mapping[str, Column]
    rows: Ints
    lines: Ints | None = None
    rows_dropped: int = 0
    notices: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Ints | slice) -> "Table":
        return replace(
            self,
            columns={name: replace(c, values=c.values[positions]) for name, c in self.columns.items()},
            rows=self.rows[positions],
            lines=None if self.lines is None else self.lines[positions],
        )

    def complete(self, names: Iterable[str]) -> "Table":
        """Drop the rows that lack a value in any of these columns, and say so. Some must remain."""
        gaps = {name: gap for name in names if (gap := np.isnan(self.columns[name].values)).any()}
        if not gaps:
            return self
        missing = np.logical_or.reduce(list(gaps.values()))
        count = int(missing.sum())
        notice = Notice(
            "rows_dropped",
            f"Dropped {count:,} of {len(self):,} rows with no value for {' or '.join(gaps)}: "
            f"{self.describe_rows(np.flatnonzero(missing))}.",
        )
        if count == len(self):
            raise LofError(f"No row is left to test. {notice.message}")
        kept = self.take(np.flatnonzero(~missing))
        return replace(kept, rows_dropped=self.rows_dropped + count, notices=(*self.notices, notice))

    def describe_rows(self, positions: Ints) -> str:
        """Name rows as the source numbers them: 'rows 6, 23 (lines 7, 24)'."""
        shown = positions[np.argsort(self.rows[positions])[:ROWS_SHOWN]]
        plural = "s" if len(positions) > 1 else ""
        text = f"row{plural} {', '.join(map(str, self.rows[shown]))}"
        if self.lines is not None:
            text += f" (line{plural} {', '.join(map(str, self.lines[shown]))})"
        if len(positions) > len(shown):
            text += f" and {len(positions) - len(shown):,} more"
        return text
