"""Conversion of times of day and elapsed times to seconds."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Bools, Floats
from lofcli.data.raw import ColumnContext
from lofcli.data.table import Column
from lofcli.data.values.numbers import stray_cell
from lofcli.data.values.spelling import TIME
from lofcli.data.values.strings import matches, present, replace
from lofcli.errors import LofError

HOUR, DAY = 3_600, 86_400
_TWO_PARTS = "-?[0-9]+:[0-9]+(?:[.,][0-9]+)?"


def parse_clocks(cells: pa.Array, context: ColumnContext) -> Column:
    """Convert text such as 9:30, 1:05 pm or 2 days 03:30:00 to a column of seconds."""
    filled = present(cells)
    if (stray := filled & ~matches(cells, TIME)).any():
        raise stray_cell(cells, stray, "times", context)
    seconds = np.where(filled, microseconds(cells) / 1e6, np.nan)
    short = matches(cells, _TWO_PARTS)
    if short.any() and _counts_minutes(cells, seconds, short, context):
        with_hours = replace(cells, "^(-?)([0-9]+:)", r"\10:\2")  # 12:30 becomes 0:12:30.
        seconds = np.where(short, microseconds(with_hours) / 1e6, seconds)
    elif not matches(cells, ".*day.*").any():
        seconds = seconds + DAY * past_midnight(seconds, context)
    example = short if short.any() else filled
    return seconds_column(seconds, context, f": {context.show(cells, example)} is {seconds[example][0]:g}")


def seconds_column(seconds: Floats, context: ColumnContext, example: str = "") -> Column:
    """A column of seconds, with a notice that says so."""
    context.holds_times = True
    context.note("time_as_seconds", f"Column '{context.name}' holds times, which count as seconds{example}.")
    return Column(context.name, seconds)


def clock_microseconds(clock: str) -> int:
    """The microseconds in 9:30:05.5, 9:30 PM, -05:00 or 2 days 03:30:00. Empty text gives zero."""
    days = 0
    if counted := re.match("(-?[0-9]+) days?[, +]*", clock):
        days, clock = int(counted[1]), clock[counted.end() :]
    hours, minutes, seconds = [*map(float, re.findall("[0-9.]+", clock.replace(",", "."))), 0, 0, 0][:3]
    if (half := clock[-2:].upper()) in ("AM", "PM"):
        hours = hours % 12 + (12 if half == "PM" else 0)
    total = round((hours * HOUR + minutes * 60 + seconds) * 1e6)
    return days * DAY * 10**6 + (-total if clock.startswith("-") else total)


def microseconds(clocks: pa.Array) -> Floats:
    """The microseconds in each cell, with zero for a null."""
    distinct = pc.dictionary_encode(pc.fill_null(clocks, ""))
    values = np.array([clock_microseconds(clock) for clock in distinct.dictionary.to_pylist()], float)
    return values.take(np.asarray(distinct.indices, np.intp))


def _counts_minutes(cells: pa.Array, seconds: Floats, short: Bools, context: ColumnContext) -> bool:
    """Whether cells like 12:30 are minutes and seconds. `seconds` has them read as hours and minutes."""
    if (short & matches(cells, ".*[.,].*")).any():
        return True
    leads, full = np.abs(seconds[short]), np.abs(seconds[present(cells) & ~short])
    # A stopwatch shows the hours just when there are some.
    if not len(full) or leads.max() >= 60 * HOUR or full.min() < HOUR or matches(cells, ".*[mMy].*").any():
        return False
    context.require_order()
    as_hours, as_minutes = (not _reversals(s) for s in (seconds, np.where(short, seconds / 60, seconds)))
    if as_hours != as_minutes:
        return as_minutes
    if full.max() < DAY < leads.max():
        return True
    if full.min() - HOUR <= leads.min() and leads.max() <= full.max() + HOUR:
        return False
    raise LofError(
        f"Column '{context.name}' has {context.show(cells, short & (seconds == seconds[short].max()))}, "
        f"which may be hours and minutes or, beside {context.show(cells, present(cells) & ~short)}, minutes "
        "and seconds. Write every cell as hours:minutes:seconds."
    )


def _reversals(values: Floats) -> int:
    """The number of steps that go against the prevailing direction, which is 0 for monotone values."""
    steps = np.diff(values[~np.isnan(values)])
    return int(min((steps < 0).sum(), (steps > 0).sum()))


def past_midnight(seconds: Floats, context: ColumnContext) -> Bools:
    """Mark the times of day that, judging by the order of the rows, belong to the next day."""
    none, times = np.zeros(len(seconds), bool), seconds[~np.isnan(seconds)]
    if len(times) < 3 or times.min() < 0 or times.max() >= DAY:
        return none
    distinct = np.unique(times)
    gaps, over_midnight = np.diff(distinct), distinct[0] + DAY - distinct[-1]
    if over_midnight > gaps.max(initial=0):
        return none
    context.require_order()
    for start in (times[0], times[-1]):  # The rows may run backwards.
        later: Bools = seconds < start
        if not later.any():
            continue
        reversals, idle = _reversals(seconds + DAY * later), start - seconds[later].max()
        # Several nights in one table count if they leave a clear gap by day.
        is_nightly = reversals <= len(times) / 4 and idle > 2 * np.sort(np.append(gaps, over_midnight))[-2]
        if reversals < _reversals(seconds) and (not reversals or is_nightly):
            context.note(
                "midnight_passed",
                f"Column '{context.name}' passes midnight, so {context.where(later)} "
                "were counted as the next day. If that is wrong, write dates with the times.",
            )
            return later
    if np.abs(np.diff(times)).max() > 0.75 * DAY:
        context.note(
            "midnight_ignored",
            f"Column '{context.name}' was read as the time of day, which starts again at midnight. If it "
            "should run on from one day to the next, write dates with the times.",
        )
    return none
