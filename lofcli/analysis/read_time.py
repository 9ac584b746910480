"""The order and spacing of the rows along --time, from one column or several."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from lofcli.analysis.request import Request
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column, Table
from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, Notice, quote

MONTHS = "january february march april may june july august september october november december"
# The place in the year of each label that a finer column may hold.
CALENDAR = {label: place for place, name in enumerate(MONTHS.split()) for label in (name, name[:3])}
CALENDAR |= {"sept": 8} | {f"q{quarter}": quarter for quarter in range(1, 5)}
# Numbers in this range are taken for years when the order of the --time columns is checked.
YEARS = 1700, 2200
# In days. Every zone sets its clocks back between 23:00 and 04:00, and at most once in half a year.
HOUR, NIGHT_STARTS, NIGHT_LASTS, BETWEEN_CHANGES = 1 / 24, 23 / 24, 5 / 24, 180
# Times as days since 1970 are exact to about a microsecond, so compare them to a millisecond.
SLACK = 1e-8


def read_time(request: Request, table: Table, series: Partition) -> tuple[Timeline, list[Notice]]:
    """The timeline of each of the `series`, and what had to be assumed for it."""
    columns = [table.columns[name] for name in request.time_columns]
    times, notices = _combined(columns), _about_order(columns)
    first, second = _ties(times, series, table)
    if len(first) and len(columns) == 1 and columns[0].kind == "time" and _is_repeated_hour(times, first):
        message = (
            f"{columns[0].name} repeats the hour at {columns[0].label(times[first].min())}, as local time "
            "does when the clocks go back for the end of daylight saving. It is taken as one series, with "
            "that hour's rows in the order of the file."
        )
        notices.append(Notice("repeated_hour", message))
        times = _with_hours_restored(times, first, second, series, table)
        first, second = _ties(times, series, table)
    if len(first):
        raise _tied(request, table, columns, np.array([first[0], second[0]]))
    return Timeline.of(times, series.codes), notices


def _combined(columns: Sequence[Column]) -> Floats:
    """One number for each row. With several columns, December and the next January are one step apart."""
    times = _numbers(columns[0])
    for finer in columns[1:]:
        steps = np.diff(np.unique(times))
        values, places = np.unique(_numbers(finer), return_inverse=True)
        times = np.rint((times - times.min()) / (steps.min() if len(steps) else 1.0)) * len(values) + places
    return times


def _numbers(column: Column) -> Floats:
    if column.kind != "factor" or column.codes:
        return column.numbers
    places = np.array([_place(level) for level in column.levels])
    numbers = places[column.values.astype(np.intp)]
    if np.isnan(numbers).any():
        raise LofError(
            f"--time needs numbers or dates, and {column.name} holds text, such as "
            f"{quote(column.label(column.values[np.isnan(numbers)][0]))}. If those are dates, give "
            "--date-format. If they tell several series apart, name the column with --cluster."
        )
    return np.asarray(numbers)


def _place(label: str) -> float:
    """The time that a label stands for. A column is read as labels where the formula has C(year), too."""
    with suppress(ValueError):
        return float(label)
    with suppress(ValueError):
        moment = datetime.fromisoformat(label)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return CALENDAR.get(label.casefold().rstrip("."), np.nan)


def _about_order(columns: Sequence[Column]) -> list[Notice]:
    def holds_years(column: Column) -> bool:
        return bool(YEARS[0] <= _numbers(column).min() and _numbers(column).max() <= YEARS[1])

    coarse = [column.name for column in columns if column.kind == "time" or holds_years(column)]
    if not coarse or coarse[0] == columns[0].name:
        return []
    message = (
        f"--time takes the coarsest column first, so the rows are ordered by {columns[0].name} before "
        f"{coarse[0]}. If that is not meant, put {coarse[0]} first, or name a column that tells several "
        "series apart with --cluster."
    )
    return [Notice("time_order", message)]


def _ties(times: Floats, series: Partition, table: Table) -> tuple[Ints, Ints]:
    """The pairs of rows that share a time in one series: the first in the file, and the second."""
    order = np.lexsort([table.rows, times, series.codes])
    tied = np.flatnonzero((np.diff(times[order]) == 0) & (np.diff(series.codes[order]) == 0))
    return order[tied], order[tied + 1]


def _repeated_stretches(times: Floats, tied: Ints) -> list[Floats]:
    repeated = np.unique(times[tied])
    return np.split(repeated, np.flatnonzero(np.diff(repeated) > BETWEEN_CHANGES) + 1)


def _is_repeated_hour(times: Floats, tied: Ints) -> bool:
    """Whether readings at least hourly repeat only within one hour of a night, and months apart."""
    steps = np.diff(np.unique(times))
    return bool(len(steps) and np.median(steps) < HOUR + SLACK) and all(
        np.ptp(stretch) < HOUR - SLACK and (stretch[0] + SLACK - NIGHT_STARTS) % 1 < NIGHT_LASTS
        for stretch in _repeated_stretches(times, tied)
    )


def _with_hours_restored(times: Floats, first: Ints, second: Ints, series: Partition, table: Table) -> Floats:
    """The times with an hour added from each second pass of the clock onward."""
    steps = np.diff(times[np.lexsort([table.rows, series.codes])])
    again = first if np.median(steps) < 0 else second  # A file may have the newest row first.
    hours = np.searchsorted([stretch[-1] for stretch in _repeated_stretches(times, first)], times)
    hours[again] += 1
    return np.asarray(times + HOUR * hours)


def _tied(request: Request, table: Table, columns: Sequence[Column], pair: Ints) -> LofError:
    shared = " and ".join(f"{column.name} = {column.label(column.values[pair[0]])}" for column in columns)
    remedy = "If the table holds several series, name the column that tells them apart with --cluster."
    if request.settings.cluster:
        remedy = "Add the column that tells those series apart to --cluster, or leave --time out."
    return LofError(
        f"--time needs one row for each time in a series, and {table.describe_rows(pair)} share {shared}. "
        f"{remedy} If a further column orders them, add it, as in --time year,month. If rows of one time "
        f"share their errors, use --cluster {request.settings.time} instead."
    )
