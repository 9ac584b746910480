"""The validated columns that the rest of the program works on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.errors import LofError, Notice

# The rows that a message names: enough to find the fault, and few enough for one line.
ROWS_SHOWN = 5


@dataclass(frozen=True)
class TimeAsDays(Notice):
    """The notice that the dates in `column` count as days. `column` stays out of the JSON."""

    column: str = field(compare=False)


class RowsDropped(Notice):
    """The notice that some rows were left out."""


@dataclass(frozen=True)
class Column:
    """One column as float64, NaN where missing.

    A `factor` holds indices into `levels`, a `boolean` 0 and 1, a `time` days since 1970-01-01.
    A factor made of value labels has `codes`: the number that Stata or SPSS stores for each level.
    """

    name: str
    values: Floats
    kind: Literal["number", "boolean", "factor", "time"] = "number"
    levels: tuple[str, ...] = ()
    codes: tuple[float, ...] = ()

    @property
    def numbers(self) -> Floats:
        """The values for arithmetic, which are the codes if the column has them."""
        if not self.codes:
            return self.values
        return np.array([*self.codes, np.nan])[np.fmin(self.values, len(self.codes)).astype(np.intp)]

    def with_codes(self, stored: Floats | None) -> "Column":
        """This factor with the code of each level, given the code in each row."""
        if stored is None:
            return self
        codes, known = np.empty(len(self.levels)), ~np.isnan(self.values)
        levels = self.values[known].astype(np.intp)
        codes[levels] = stored[known]
        # Labels that differ only in invisible characters are one level, which then has no single code.
        return replace(self, codes=tuple(codes.tolist())) if (codes[levels] == stored[known]).all() else self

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
        """The rows at these positions."""
        return replace(
            self,
            columns={name: replace(c, values=c.values[positions]) for name, c in self.columns.items()},
            rows=self.rows[positions],
            lines=None if self.lines is None else self.lines[positions],
        )

    def gaps(self, names: Iterable[str]) -> dict[str, Bools]:
        """For each of these columns that lacks a value anywhere, the rows in which it does."""
        return {name: gap for name in names if (gap := np.isnan(self.columns[name].values)).any()}

    def complete(self, names: Iterable[str]) -> "Table":
        """Drop the rows that lack a value in any of these columns."""
        if not (gaps := self.gaps(names)):
            return self
        return self.without(np.logical_or.reduce(list(gaps.values())), no_value(gaps))

    def without(self, is_dropped: Bools, cause: str) -> "Table":
        """Drop these rows, with a notice that gives `cause`. It is refused if no row would remain."""
        count = int(is_dropped.sum())
        notice = dropped_notice(count, len(self), cause, self.describe_rows(np.flatnonzero(is_dropped)))
        kept = self.take(np.flatnonzero(~is_dropped))
        return replace(kept, rows_dropped=self.rows_dropped + count, notices=(*self.notices, notice))

    def describe_rows(self, positions: Ints, count: int = 0) -> str:
        """Name rows as the source numbers them: 'rows 6, 23 (lines 7, 24)', perhaps of `count`."""
        shown, count = positions[np.argsort(self.rows[positions])[:ROWS_SHOWN]], count or len(positions)
        plural = "s" if len(shown) > 1 else ""
        text = f"row{plural} {', '.join(map(str, self.rows[shown]))}"
        if self.lines is not None:
            text += f" (line{plural} {', '.join(map(str, self.lines[shown]))})"
        if count > len(shown):
            text += f" and {count - len(shown):,} more"
        return text


def joined(*tables: Table) -> Table:
    """Concatenate tables that hold different rows of the same columns."""
    first = tables[0]
    columns = {
        name: replace(column, values=np.concatenate([table.columns[name].values for table in tables]))
        for name, column in first.columns.items()
    }
    lines = [table.lines for table in tables if table.lines is not None]
    return Table(columns, np.concatenate([t.rows for t in tables]), np.concatenate(lines) if lines else None)


def no_value(names: Iterable[str]) -> str:
    return f"no value for {' or '.join(names)}"


def dropped_notice(count: int, total: int, cause: str, where: str) -> Notice:
    """The notice about dropped rows. It raises instead if every row was dropped."""
    notice = RowsDropped("rows_dropped", f"Dropped {count:,} of {total:,} rows with {cause}: {where}.")
    if count == total:
        raise LofError(f"No row is left to test. {notice.message}")
    return notice
