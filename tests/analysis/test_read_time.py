"""--time from several columns, and across a change of the clocks."""

import numpy as np
import pandas as pd
import pytest
from samples import codes, loaded

from lofcli import LofError, lack_of_fit
from lofcli.analysis import fit_model


def noisy(**columns):
    frame, rng = pd.DataFrame(columns), np.random.default_rng(0)
    return frame.assign(x=rng.normal(size=len(frame)), y=rng.normal(size=len(frame)))


def in_time(frame, **options):
    """The file's rows, from 0, in the order of the timeline; the count of its runs; and the warnings."""
    sample = fit_model(*loaded(frame, "y ~ x", **options))
    order = sample.table.rows[sample.timeline.order] - 1
    return order.tolist(), int((sample.timeline.depth == 0).sum()), codes(sample.warnings)


def test_days_in_three_columns_are_one_run():
    days = pd.date_range("2022-11-20", "2024-03-10")
    frame = noisy(year=days.year, month=days.month, day=days.day)
    assert in_time(frame, time="year,month,day") == (list(range(len(days))), 1, [])


def test_a_missing_year_starts_the_series_afresh():
    frame = noisy(year=np.repeat([2001, 2002, 2005, 2006], 12), month=np.tile(np.arange(1, 13), 4))
    assert in_time(frame, time="year,month")[1] == 2


def test_quarters_may_be_labels_and_the_finer_column_first_draws_a_warning():
    frame = noisy(year=np.repeat(np.arange(2000, 2010), 4), quarter=["Q1", "Q2", "Q3", "Q4"] * 10)
    assert in_time(frame, time="year,quarter") == (list(range(40)), 1, [])
    assert in_time(frame, time="quarter,year")[2] == ["time_order"]


def test_a_column_with_a_comma_in_its_name_wins():
    frame = noisy(**{"a,b": np.arange(30)[::-1], "a": np.arange(30), "b": 1})
    assert in_time(frame, time="a,b")[0] == list(range(30))[::-1]


def test_other_labels_and_ties_are_refused():
    frame = noisy(year=np.repeat(np.arange(2000, 2010), 4), term=["autumn", "spring"] * 20, half=[1, 2] * 20)
    with pytest.raises(LofError, match="term holds text"):
        in_time(frame, time="year,term")
    with pytest.raises(LofError, match=r"rows 1, 3 share year = 2000 and half = 1"):
        in_time(frame, time="year,half")


def local_times(step, zone="Europe/Berlin", start="2024-10-26", end="2024-10-28"):
    return pd.date_range(start, end, freq=step, tz=zone).tz_localize(None)


@pytest.mark.parametrize(
    "times",
    [
        local_times("1h"),
        local_times("10min"),
        local_times("30min", "America/New_York", "2023-11-04", "2023-11-06"),
        local_times("1h", start="2023-10-01", end="2024-11-01"),
    ],
    ids=["hourly", "ten minutes", "New York", "two autumns"],
)
def test_the_repeated_hour_keeps_its_order(times):
    order = list(range(len(times)))
    assert in_time(noisy(t=times), time="t") == (order, 1, ["repeated_hour"])
    assert in_time(noisy(t=times[::-1]), time="t") == (order[::-1], 1, ["repeated_hour"])


def test_each_series_has_its_own_repeated_hour():
    times = local_times("30min")
    frame = noisy(t=np.tile(times, 3), site=np.repeat(list("abc"), len(times)))
    order, runs, _ = in_time(frame, time="t", cluster="site")
    assert runs == 3
    assert (np.diff(np.reshape(order, (3, -1))) == 1).all()


@pytest.mark.parametrize("extra", [["2024-10-26 14:00"], ["2024-10-27 02:00"], ["2024-10-26 02:00"]])
def test_other_repeats_are_refused(extra):
    with pytest.raises(LofError, match="one row for each time"):
        in_time(noisy(t=local_times("1h").append(pd.to_datetime(extra))), time="t")


@pytest.mark.parametrize(("cluster", "is_warned"), [("firm,year", True), ("id", True), ("firm", False)])
def test_clusters_that_leave_rows_alone_draw_a_warning(cluster, is_warned):
    frame = noisy(firm=np.arange(200) // 10, year=np.arange(200) % 10, id=np.arange(200))
    found = lack_of_fit(frame, "y ~ x", cluster=cluster, boot=19).warnings
    assert ("rows_unclustered" in codes(found)) == is_warned
    assert any("two-way" in warning.message for warning in found) == ("," in cluster)


@pytest.mark.parametrize("times", [np.arange(5, 25), pd.date_range("2024-01-01", periods=20).astype(str)])
def test_a_time_that_the_formula_takes_as_a_factor_still_orders_the_rows(times):
    frame = noisy(t=np.tile(times, 3), site=np.repeat(list("abc"), 20))
    sample = fit_model(*loaded(frame, "y ~ x + C(t)", time="t", cluster="site"))
    assert (np.diff(sample.table.rows[sample.timeline.order].reshape(3, -1)) == 1).all()
