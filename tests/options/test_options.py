"""What the Python call accepts, and what it refuses."""

import re
from typing import get_type_hints

import numpy as np
import pandas as pd
import pytest
from samples import bend, table

from lofcli import LofError, lack_of_fit
from lofcli.options import KEYWORDS
from lofcli.options.keywords import Keywords

FRAME = table(40, 2).assign(g=list("ab") * 20, k=1.0, empty=np.nan)


@pytest.mark.parametrize(
    ("null", "options", "words"),
    [
        ("y ~ x1", {"alfa": 0.1}, "Did you mean 'alpha'"),
        ("y ~ x1", {"alpha": 5}, "--alpha must be a number between 0 and 1"),
        ("y ~ x1", {"alpha": float("nan")}, "--alpha"),
        ("y ~ x1", {"boot": 10**9}, "limit of 1,000,000"),
        ("y ~ x1", {"boot": True}, "--boot"),
        ("y ~ x1", {"jobs": 0}, "--jobs"),
        ("y ~ x1", {"penalty": 1, "gamma": 1}, "Give one of them"),
        ("y ~ x1", {"smoother": "loess"}, "one of auto, bins"),
        ("y ~ x1", {"levels": 39}, "finest h"),
        ("y ~ x1", {"preset": "paper", "support": (0, 1)}, "outside --support"),
        ("y ~ x1", {"on": "x3"}, "no column 'x3'"),
        ("y ~ x1", {"on": "y"}, "names the response"),
        ("y ~ x1", {"on": "k"}, "same value of k"),
        ("y ~ x1", {"on": "empty"}, "empty"),
        ("y ~ x1", {"weights": "x2"}, "Weights cannot be negative"),
        ("y ~ x1", {"weights": "g"}, "needs numbers"),
        ("y ~ a", {}, "--on. The columns are: 'x1', 'x2'"),
        ("y ~ g", {}, "nothing to test"),
        ("y ~ x1 + g", {"on": "g"}, "nothing to test"),
        ("2*x1 + k ~ x1", {}, "residuals are zero"),
        ("y ~ x1 + x2", {"variance": "rice"}, "exactly one numeric covariate"),
        ("y ~ x1 + x2", {"smoother": "spline", "levels": 14}, "basis columns"),
        ("y ~ x1", {"smoother": "bins", "h0": 0.001}, "Raise --h0"),
        ("y ~ x1", {"variance": "local", "variance_bandwidth": 1e-6}, "--variance-bandwidth"),
        (None, {}, "must be a formula"),
    ],
)
def test_a_refusal_names_its_cause(null, options, words):
    with pytest.raises(LofError, match=words):
        lack_of_fit(FRAME, null, **options)


@pytest.mark.parametrize("option", ["on", "by"])
def test_gaps_that_leave_no_row_are_refused(option):
    frame = table(10).assign(u=[1.0, np.nan] * 5, v=[np.nan, 2.0] * 5)
    with pytest.raises(LofError, match=r"No row is left to test\. Dropped 10 of 10"):
        lack_of_fit(frame, "y ~ x1", **{option: ["u", "v"]})


@pytest.mark.parametrize("option", ["on", "weights"])
def test_an_infinite_value_outside_the_formula_is_refused(option):
    with pytest.raises(LofError, match="'z' is infinite in row 1"):
        lack_of_fit(table(10).assign(z=[np.inf, *range(1, 10)]), "y ~ x1", **{option: "z"})


def test_the_least_number_of_rows_is_two_more_than_the_parameters():
    assert lack_of_fit(table(4), "y ~ x1").n == 4
    with pytest.raises(LofError, match="at least 4"):
        lack_of_fit(table(3), "y ~ x1")
    with pytest.raises(LofError, match="name is read as a factor, with 6 levels"):
        lack_of_fit(table(6).assign(name=list("uvwxyz")), "y ~ .")


@pytest.mark.parametrize(
    ("columns", "null"),
    [
        ({"x": [0, 1, 2] * 10}, "y ~ x"),
        ({"x": [0] * 28 + [1, 2]}, "y ~ x"),
        ({"x": [0, 1] * 15, "z": [0, 0, 1] * 10}, "y ~ x + z"),
        ({"g": list("abc") * 10, "k": list("uv") * 15}, "y ~ g + k"),
        ({"g": list("ab") * 16, "k": list("uuvv") * 8, "m": list("ppppqqqq") * 4}, "y ~ (g + k + m)^2"),
        ({"x": range(30), "g": ["rare"] + ["common"] * 29}, "y ~ x + g"),
        ({"x": range(30), "flag": [True, False] * 15}, "y ~ x*flag"),
        ({"x": range(30), "g": [f"id{row // 2}" for row in range(30)]}, "y ~ x + g"),
        (
            {"x": range(8), "z": [3, 1, 4, 1, 5, 9, 2, 6], "w": [2, 7, 1, 8, 2, 8, 1, 7], "v": [0, 1] * 4},
            "y ~ .",
        ),
        (table(60, 50).drop(columns="y"), "y ~ ."),
    ],
)
def test_awkward_designs_need_no_options(columns, null):
    frame = pd.DataFrame(columns)
    result = lack_of_fit(frame.assign(y=np.random.default_rng(1).normal(size=len(frame))), null, boot=99)
    assert np.isfinite(result.statistic)
    assert result.n == len(frame)


def test_an_explicit_option_overrides_the_preset():
    echoed = lack_of_fit(table(), "y ~ x1", preset="paper", multiplier="normal", boot=9).settings
    wanted = {
        "smoother": "bins",
        "penalty": 1.0,
        "standardize": False,
        "multiplier": "normal",
        "refit": "full",
    }
    assert {key: echoed[key] for key in wanted} == wanted


def test_the_fit_is_the_users_own_weighted_least_squares():
    frame = table().assign(w=lambda frame: np.exp(2 * frame.x1))
    frame["y"] *= 3 + frame.x1
    fit = lack_of_fit(frame, "y ~ a + b*x1", weights="w", boot=9).fit
    (slope, intercept), covariance = np.polyfit(frame.x1, frame.y, 1, w=frame.w**0.5, cov=True)
    assert (fit.parameters["a"].estimate, fit.parameters["b"].estimate) == pytest.approx((intercept, slope))
    assert fit.parameters["b"].std_error == pytest.approx(covariance[0, 0] ** 0.5)
    assert fit.rss == pytest.approx((frame.w * (frame.y - intercept - slope * frame.x1) ** 2).sum())


def test_a_dot_leaves_out_the_weights_and_the_groups():
    result = lack_of_fit(FRAME.drop(columns="empty"), "y ~ .", weights="k", by="g", boot=9)
    assert list(result.groups[0].result.fit.parameters) == ["Intercept", "x1", "x2"]


def test_the_call_is_silent_and_leaves_the_frame_alone(capfd):
    frame = table(departure=bend)
    frame.loc[2, "y"] = np.nan
    before = frame.copy()
    result = lack_of_fit(frame, "y ~ x1")
    assert (result.n, result.rows_dropped, result.reject) == (119, 1, True)
    assert capfd.readouterr() == ("", "")
    pd.testing.assert_frame_equal(frame, before)


def test_short_help_is_one_screen_and_long_help_has_every_option(lofcli):
    short, long = lofcli("test -h").out, lofcli("test --help").out
    assert len(short.splitlines()) <= 24
    assert long.startswith(short.rpartition("More options")[0])
    assert all(f"{name.replace('_', '-')} " in long for name in KEYWORDS)
    assert not re.search(r"<\w+>|\{\w+\}", long)


def test_keywords_are_typed_for_editors():
    assert {*get_type_hints(Keywords), "by"} == set(KEYWORDS)
    assert get_type_hints(Keywords)["boot"] == int | None
