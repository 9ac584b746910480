"""Times of day and elapsed times."""

from datetime import time, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lofcli.data.source import frame_source
from lofcli.errors import LofError


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["57:00", "1:00:00"], [3420, 3600]),
        (["1:00:00", "57:00", "2:00:00", "03:00"], [3600, 3420, 7200, 180]),
        (["00:00", "10:00", "20:00", "1:00:00"], [0, 600, 1200, 3600]),
        (["9:30", "9:45:10", "10:00"], [34200, 35110, 36000]),
        (["25:00", "25:30:10", "26:00"], [90000, 91810, 93600]),
        (["0:00", "0:00:30", "0:01"], [0, 30, 60]),
        (["02:15.0", "02:16", "59:59,5", "1:00:00.5"], [135, 136, 3599.5, 3600.5]),
        (["-0:05:00", "0:00:00", "NA"], [-300, 0, None]),
        (["0 days 03:30:00", "1 days 00:00:00.5", "-1 days +23:00:00"], [12600, 86400.5, -3600]),
    ],
)
def test_clocks(read_cells, contents, cells, seconds):
    table = read_cells(cells)
    assert contents(table)["v"] == seconds
    assert [notice.code for notice in table.notices] == ["time_as_seconds"]


def test_a_short_cell_that_reads_both_ways_is_refused(read_cells):
    with pytest.raises(LofError, match=r"'20:00' in row 3.*minutes and seconds"):
        read_cells(["05:00", "1:00:00", "20:00", "2:00:00"])


@settings(max_examples=30)
@given(st.lists(st.timedeltas(timedelta(-400), timedelta(400)), min_size=1, max_size=5))
def test_durations_as_pandas_and_python_print_them(read_cells, contents, durations):
    durations = [timedelta(2), *durations]
    for cells in (map(str, durations), map(str, map(pd.Timedelta, durations))):
        assert contents(read_cells(cells))["v"] == [duration.total_seconds() for duration in durations]


@settings(max_examples=30)
@given(st.integers(1, 1_500), st.integers(3_600, 9_000), st.randoms(use_true_random=False))
def test_a_stopwatch_is_read_in_any_order(read_cells, contents, step, end, random):
    seconds = [*range(0, end, max(step, 100)), 3_000, end]
    random.shuffle(seconds)
    cells = [str(timedelta(seconds=s)).removeprefix("0:") for s in seconds]
    assert contents(read_cells(cells))["v"] == seconds


NIGHT = [22, 23, 24, 25, 26]


@pytest.mark.parametrize("hours", [NIGHT, NIGHT[::-1], NIGHT * 3, sorted(NIGHT * 2), [*range(9, 33)]])
def test_times_that_pass_midnight_run_on(read_cells, contents, hours):
    clocks = [time(hour % 24) for hour in hours]
    for table in (read_cells(clocks), frame_source({"v": clocks}).load(["v"])):
        assert contents(table)["v"] == [3600 * hour for hour in hours]
        assert table.notices[0].code == "midnight_passed"
    days = read_cells(clocks, date_format="%H:%M:%S").columns["v"].values
    assert 24 * (days - days[0]) == pytest.approx([hour - hours[0] for hour in hours])


@pytest.mark.parametrize(
    ("hours", "codes"),
    [
        ([0, 1, 2, 4, 8, 23], []),
        ([0, 1, 2, 4, 8, 23] * 3, ["midnight_ignored"]),
        ([*range(24)] * 3, ["midnight_ignored"]),
        ([hour % 24 for hour in range(14, 86)], ["midnight_ignored"]),
        ([23, 1, 22, 0, 2, 23, 0], ["midnight_ignored"]),
        ([13, 15, 17, 8, 10, 12], []),
    ],
)
def test_other_times_stay_the_time_of_day(read_cells, contents, hours, codes):
    table = read_cells([f"{hour}:00" for hour in hours])
    assert contents(table)["v"] == [3600 * hour for hour in hours]
    assert [notice.code for notice in table.notices] == [*codes, "time_as_seconds"]
