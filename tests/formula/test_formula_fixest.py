"""fixest's i() and varying slopes, against least squares on columns made by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from large_tables import awkward, row_by_row, shrink_thresholds, summed

from lofcli import lack_of_fit
from lofcli.errors import LofError


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"firm": np.repeat(np.arange(32), 6), "year": np.tile(np.arange(2010, 2016), 32)})
    frame["x"], frame["z"], frame["y"] = rng.normal(size=(3, len(frame)))
    frame["g"], frame["k"] = rng.choice(list("abc"), len(frame)), rng.integers(1, 3, len(frame))
    frame["n"] = rng.poisson(8, len(frame))
    return frame.assign(treat=frame.firm % 2, flag=frame.firm % 2 == 1, t=frame.year - 2013)


def treated_in(*years):
    return " + ".join(f"I(treat*(year == {year}))" for year in years)


@pytest.mark.parametrize(
    ("right", "by_hand"),
    [
        ("i(k)", "C(k)"),
        ("0 + i(g, ref='b')", "0 + I(1.0*(g == 'a')) + I(1.0*(g == 'c'))"),
        ("i(year, treat)", "C(year):treat"),
        ("i(year, treat, ref=2013)", treated_in(2010, 2011, 2012, 2014, 2015)),
        ("i(year, flag, ref=TRUE)", treated_in(2011, 2012, 2013, 2014, 2015)),
        ("i(t, treat, c(-1, 0))", treated_in(2010, 2011, 2014, 2015)),
        ("i(year - 2013, treat, keep=-1:1, ref=0)", treated_in(2012, 2014)),
        ("year + i(year, 2013, keep=2011:2013)", "year + I(year == 2011) + I(year == 2012)"),
        (
            "i(year, treat, ref=2013) | firm + year",
            "C(firm) + C(year) + " + treated_in(2011, 2012, 2013, 2014, 2015),
        ),
        ("i(g, i.k)", "C(g)*C(k)"),
        ("i(k, g, ref=1, ref2='a')", "I((k == 2)*(g == 'b')) + I((k == 2)*(g == 'c'))"),
        ("1 | firm[year]", "C(firm)*t"),
        ("1 | firm[[z]]", "C(firm):z"),
        ("1 | firm[[z]] + g", "C(firm):z + g"),
        ("1 | g[year, z] + firm", "g*t + g*z + C(firm)"),
    ],
)
def test_the_fit_is_that_of_the_columns_made_by_hand(right, by_hand, panel):
    found = lack_of_fit(panel, f"y ~ x + {right}", boot=0)
    expected = smf.ols(f"y ~ x + {by_hand}", panel).fit()
    assert found.fit.rss == pytest.approx(expected.ssr, rel=1e-9)
    assert found.fit.parameters["x"].estimate == pytest.approx(expected.params["x"], rel=1e-7)
    assert {warning.code for warning in found.warnings} == {"normal_p_value"}


def test_coefficients_are_measured_from_the_reference(panel):
    found = lack_of_fit(panel, "y ~ x + i(year, treat, ref=2013) | firm + year", boot=0).fit.parameters
    expected = smf.ols(f"y ~ x + C(firm) + C(year) + {treated_in(2010, 2011, 2012, 2014, 2015)}", panel).fit()
    assert "year[2013]:treat" not in found
    assert found["year[2015]:treat"].estimate == pytest.approx(expected.params.iloc[-1])


def test_slopes_work_under_a_family(panel):
    found = lack_of_fit(panel, "n ~ x | firm[year]", family="poisson", boot=0)
    expected = smf.poisson("n ~ x + C(firm)*t", panel).fit(disp=False)
    assert found.fit.parameters["x"].estimate == pytest.approx(expected.params["x"], rel=1e-5)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("i(year, treat, ref=2031)", "year has no level 2031. Its levels are 2010, "),
        ("i(g, ref='B')", 'no level "B"'),
        ("i(k, ref=1:2)", "leaves no level"),
        ("i(k, x, ref2=1)", "Write it as i.x"),
    ],
)
def test_levels_that_cannot_be_meant_are_refused(right, words, panel):
    with pytest.raises(LofError, match=words):
        lack_of_fit(panel, f"y ~ {right}")


def test_more_slopes_than_the_limit_are_refused():
    rows = np.arange(6_003)
    with pytest.raises(LofError, match=r"each of the 2,001 levels of firm.*never slopes"):
        lack_of_fit({"y": np.sin(rows), "firm": rows // 3, "year": rows % 3}, "y ~ 1 | firm[year]")


def test_a_suggestion_keeps_the_factor_of_i_a_factor(panel):
    frame = panel.assign(y=panel.y + 3 * panel.x * (panel.year == 2012))
    first = lack_of_fit(frame, "y ~ x + i(year, ref=2013)", suggest=True, boot=99).suggestions[0]
    assert first.formula == "y ~ x + i(year, ref=2013) + x:C(year)"
    assert first.change == "a slope in x for each year"


@pytest.mark.parametrize(
    "null", ["y ~ i(g, x, ref='q') + i(site, ref=3)", "y ~ z | g[[x]]", "Y ~ poly(X, round(z, 1), degree=2)"]
)
def test_a_large_table_gives_the_same_fit(null, monkeypatch):
    shrink_thresholds(monkeypatch)
    frame = awkward()
    assert summed(frame, null).fit.rss == pytest.approx(row_by_row(frame, null).fit.rss, rel=1e-9)
