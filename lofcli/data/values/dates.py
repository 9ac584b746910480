"""Conversion of dates to days since 1970-01-01."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lofcli.data.raw import ColumnContext
from lofcli.data.table import Column, TimeAsDays
from lofcli.data.values.clocks import microseconds, parse_clocks, past_midnight
from lofcli.data.values.numbers import stray_cell
from lofcli.data.values.spelling import CLOCK, DATE, TIME, WEEKDAY, ZONE
from lofcli.data.values.strings import any_cell, head, matches, present, replace
from lofcli.errors import LofError

Moments = NDArray[np.datetime64]

_DATED = f"{DATE}(?:[T, ]+[0-9]+:.*)?"
# A year beside a time of day, in any layout: 20240131T093000, 31/Jan/2024:09:30, Wed Jan 31 09:30:00 2024.
_YEAR, _TIME = "(?:19|20)[0-9]{2}", "[0-2]?[0-9]:[0-5][0-9]"
_STAMP = (
    f"(?:.*[^0-9])?{_YEAR}[^0-9].*{_TIME}.*|.*{_TIME}.*[^0-9]{_YEAR}"
    f"|{_YEAR}-?[01][0-9]-?[0-3][0-9][T_ -][0-2][0-9](?:[-_.]?[0-5][0-9]){{1,2}}Z?"
)
MOMENT = f"(?P<date>{DATE})(?:[T, ]+(?P<clock>{CLOCK}) ?(?P<zone>{ZONE})?)?"
OVERLONG_CLOCK = "(?:2[5-9]|[3-9][0-9]|[0-9]{3,}):.*"
# A column may mix spellings, so each reading lists all those that agree with its order of day and month.
_NAMED_MONTH = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y")
_PLAIN_ORDERS = ("%Y %m %d", "%Y %m", "%m %Y", *_NAMED_MONTH)
_READINGS = {
    "day": ("%d %m %Y", "%d %m %y", *_PLAIN_ORDERS),
    "month": ("%m %d %Y", "%m %d %y", *_PLAIN_ORDERS),
    "year": ("%y %m %d",),
}


def time_column(moments: Moments, context: ColumnContext) -> Column:
    """A column of days since 1970-01-01, with a notice that says so."""
    days = moments.astype("datetime64[D]")
    # Whole days and the rest apart, so that the result does not depend on the unit of `moments`.
    values = days.astype(np.int64) + (moments - days) / np.timedelta64(1, "D")
    if ((values < -719_162) | (values >= 2_932_897)).any():
        raise LofError(f"Column '{context.name}' has dates outside the years 1 to 9999. Check their unit.")
    message = f"Column '{context.name}' holds dates, which count as days since 1970-01-01"
    if moments.dtype == "datetime64[ns]" and (moments[~np.isnat(moments)].view(np.int64) % 1000).any():
        message += ", to about a microsecond"
    context.notices.append(TimeAsDays("time_as_days", message + ".", column=context.name))
    return Column(context.name, values, "time")


def parse_with_format(cells: pa.Array, pattern: str, context: ColumnContext) -> Column | None:
    """Parse dates by --date-format. None means that the pattern is not meant for this column."""
    sample = head(cells)
    if np.isnat(strptime(sample, pattern)).all():
        return None
    moments = strptime(cells, pattern)
    failed = present(cells) & np.isnat(moments)
    if not failed.any():
        if "%H" in pattern or "%I" in pattern:
            # A pattern with no date puts every time on the first day of 1900.
            seconds = (moments - np.datetime64("1900-01-01")) / np.timedelta64(1, "s")
            moments = moments + past_midnight(seconds, context).astype("timedelta64[D]")
        context.dates_used = "pattern"
        return time_column(moments, context)
    # Some numbers fit a pattern like %Y%m%d by chance.
    if matches(sample, "[-+0-9.,eE]+").all() and context.count(failed) > context.count(~failed) / 9:
        return None
    raise LofError(
        f"Column '{context.name}' has {context.show(cells, failed)}, which does not fit --date-format "
        f"'{pattern}'. Correct the cell or the pattern, or name a word for missing values with --na."
    )


def parse_times(cells: pa.Array, context: ColumnContext) -> Column | None:
    """Parse a column of dates or of times, or return None if it has neither."""
    filled = present(cells)
    if (moments := parse_iso(cells)) is not None:
        return time_column(moments, context)
    first = head(cells)
    if matches(first, _STAMP).all() and not matches(first, _DATED).all():
        raise LofError(
            f"Column '{context.name}' holds dates in an unknown layout, such as "
            f"{context.show(cells, filled & ~matches(cells, _DATED))}. Give the pattern with --date-format "
            f"(such as '%Y%m%dT%H%M%S'), or write C({context.name}) if the column holds categories."
        )
    if not any_cell(cells, lambda some: matches(some, f"{_DATED}|{TIME}")):
        return None
    if (dated := matches(cells, _DATED)).any():
        if (stray := filled & ~dated).any():
            raise stray_cell(cells, stray, "dates", context)
        return time_column(parse_moments(cells, context), context)
    return parse_clocks(cells, context)


def parse_iso(cells: pa.Array) -> Moments | None:
    """The fast path for ISO 8601, with a time zone in every cell or in none. None for any other column."""
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns")):
        with suppress(pa.ArrowInvalid):
            pc.cast(head(cells), kind)
            return np.asarray(pc.cast(cells, kind).to_numpy(zero_copy_only=False))
    return None


def strptime(cells: pa.Array, pattern: str) -> Moments:
    """Parse cells by a `strptime` pattern, to UTC, with NaT where one does not fit."""
    import pandas as pd

    text = cells.to_numpy(zero_copy_only=False)
    # pandas reads 'now' and 'today' under any pattern.
    text[matches(cells, "now|today")] = None
    parsed = pd.to_datetime(text, format=pattern, errors="coerce", utc=True)
    moments = np.asarray(parsed.tz_localize(None))
    # pandas 2 knows only the years 1677 to 2262.
    if moments.dtype == "datetime64[ns]" and (unread := np.isnat(moments) & present(cells)).any():
        distant = unread & matches(cells, ".*(?:0[0-9]|1[0-6]|2[2-9]|[3-9][0-9])[0-9]{2}.*")
        moments = moments.astype("datetime64[us]")
        for at in np.flatnonzero(distant):
            with suppress(ValueError, OverflowError):
                moment = datetime.strptime(text[at], pattern)
                moments[at] = moment.replace(tzinfo=None) - (moment.utcoffset() or timedelta())
    return moments


def split_moments(cells: pa.Array) -> list[pa.Array]:
    """The date, the time of day and the zone of each cell. All three are null where it is no date."""
    parts = pc.extract_regex(cells, f"^{MOMENT}$")
    return [pc.struct_field(parts, field) for field in ("date", "clock", "zone")]


def parse_moments(cells: pa.Array, context: ColumnContext) -> Moments:
    """Parse dates in any known spelling, with optional times of day and zones."""
    date, clock, zone = split_moments(cells)
    days = _parse_days(cells, date, context)
    if (overlong := matches(clock, OVERLONG_CLOCK)).any():
        raise LofError(
            f"Column '{context.name}' has no valid time of day in {context.show(cells, overlong)}."
        )
    zoned = matches(zone, ".+")
    if zoned.any() and (local := present(cells) & ~zoned).any():
        raise LofError(
            f"Column '{context.name}' has a time zone for {context.show(cells, zoned)}, but none for "
            f"{context.show(cells, local)}. Give all of them a zone, or none."
        )
    shift = replace(replace(zone, "[A-Z:]"), "^([-+]..)(..)?$", r"\1:\2")
    moments: Moments = days + _offsets(clock) - _offsets(shift)
    return moments


def _parse_days(cells: pa.Array, dates: pa.Array, context: ColumnContext) -> Moments:
    """Parse dates in the one order of day, month and year that fits all, and refuse if that is ambiguous."""
    distinct = pc.dictionary_encode(pc.fill_null(dates, ""))
    words = replace(distinct.dictionary, f"^{WEEKDAY}")
    words = replace(words, "([0-9])(?:st|nd|rd|th)", r"\1")
    words = replace(replace(words, "([A-Za-z]{3})[A-Za-z]*", r" \1 "), "[-/., 年月日년월일]+", " ")
    texts, at = pc.utf8_trim_whitespace(words).to_pylist(), np.asarray(distinct.indices)
    readings = {
        first: np.array([_parse_day(text, patterns) for text in texts], "datetime64[D]")[at]
        for first, patterns in _READINGS.items()
        if context.dates_used in (None, first)
    }
    filled = present(cells)
    failures = {first: filled & np.isnat(days) for first, days in readings.items()}
    fits = {first: days for first, days in readings.items() if not failures[first].any()}
    if not fits:
        unread = min(failures.values(), key=np.count_nonzero)
        raise LofError(
            f"Column '{context.name}' holds dates, but {context.show(cells, unread)} cannot be read as one "
            "in the same way as the rest. Correct it, give the pattern with --date-format (such as "
            f"'%d/%m/%Y'), or write C({context.name}) if the column holds categories."
        )
    if "day" in fits and (matches(dates, ".*[.].*") == filled).all():
        fits.pop("month", None)  # Nobody who writes dates with dots puts the month first.
    # 24/03/15 is rarely year-first: that reading counts only if it draws the dates closer together.
    spans = {first: np.ptp(days[filled]) for first, days in fits.items()}
    if "year" in fits and any(span < spans["year"] for span in spans.values()):
        del fits["year"]
    context.dates_used = next(iter(fits))
    days, *others = fits.values()
    for other in others:
        if (differ := filled & (days != other)).any():
            raise LofError(
                f"Column '{context.name}' has {context.show(cells, differ)}, which may be "
                f"{days[differ][0]} or {other[differ][0]}. Give the order with --date-format, "
                "such as '%d/%m/%Y' or '%m/%d/%Y'."
            )
    if (assumed := matches(dates, "[0-9]{1,2}[-/. ]+[0-9].*|.*[A-Za-z].*[^0-9][0-9]{2}")).any():
        context.note(
            "date_order_assumed",
            f"Column '{context.name}': {context.show(cells, assumed)} was read as {days[assumed][0]}. "
            "If that is wrong, set --date-format.",
        )
    return np.asarray(days)


@lru_cache(2**16)
def _parse_day(text: str, patterns: tuple[str, ...]) -> datetime | None:
    """Parse one date by the first pattern that fits. A quarter or an ISO week gives its first day."""
    if quarter := re.search("[Qq]([1-4])", text):
        return datetime(int(text.replace(quarter[0], "")), 3 * int(quarter[1]) - 2, 1)
    if week := re.fullmatch("([0-9]{4}) ?W([0-9]{1,2}) ?([1-7]?)", text):
        with suppress(ValueError):
            return datetime.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
    for pattern in patterns:
        if pattern.count(" ") == text.count(" "):
            with suppress(ValueError):
                return datetime.strptime(text, pattern)
    return None


def _offsets(clocks: pa.Array) -> NDArray[np.timedelta64]:
    return microseconds(clocks).astype(np.int64).astype("timedelta64[us]")
