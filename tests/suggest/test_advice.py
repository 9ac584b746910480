"""The changes that are tried after a rejection, and that a refit confirms their gains."""

import numpy as np
import pandas as pd
import pytest

from lofcli import audit, lack_of_fit, large


def data(response, n=400):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.uniform(0.5, 10, n), "z": rng.uniform(0, 4, n), "w": rng.uniform(1, 5, n)})
    d = d.assign(g=rng.choice(["p", "q"], n), code=rng.integers(1, 4, n), firm=np.arange(n) // 4)
    return d.assign(y=response(d, 0.3 * rng.normal(size=n)))


def run(frame, null, **options):
    return lack_of_fit(frame, null, **{"boot": 99, "jobs": 1, **options})


def square(d, e):
    return d.x - 0.1 * d.x**2 + d.z + e


def count(mean):
    return np.random.default_rng(3).poisson(mean)


@pytest.mark.parametrize(
    ("response", "null", "options", "expected"),
    [
        (square, "y ~ x + z", {}, "y ~ x + z + I(x^2)"),
        (square, "y ~ z", {"on": "x,z"}, "y ~ z + x + I(x^2)"),
        (square, "y ~ x*z", {}, "y ~ x*z + I(x^2)"),
        (square, "y ~ x + z", {"weights": "w"}, "y ~ x + z + I(x^2)"),
        (square, "y ~ x + z", {"cluster": "firm"}, "y ~ x + z + I(x^2)"),
        (square, "y ~ x + z", {"time": "firm,w"}, "y ~ x + z + I(x^2)"),
        (lambda d, e: square(d, e) + np.sin(d.firm), "y ~ x + z | firm", {}, "y ~ x + z + I(x^2) | firm"),
        (lambda d, e: 0.02 * d.x**3 + e, "y ~ x + I(x^2)", {}, "y ~ x + I(x^2) + I(x^3)"),
        (lambda d, e: 3 * np.log(d.x) + d.z + e, "y ~ x + z", {}, "y ~ z + log(x)"),
        (lambda d, e: d.x + d.z + 0.2 * d.x * d.z + e, "y ~ x + z", {}, "y ~ x + z + x:z"),
        (lambda d, e: d.x + (d.code == 2) + e, "y ~ x + code", {}, "y ~ x + C(code)"),
        (lambda d, e: np.cos(1.2 * d.x) + d.z + e, "y ~ x + z", {}, "y ~ z + ns(x, df=5)"),
        (lambda d, e: 9 / (1 + 2 / d.x) + d.z + e, "y ~ v*x/(k + x)", {"on": "x,z"}, "y ~ v*x/(k + x) + a*z"),
        (
            lambda d, e: (8 + 3 * (d.g == "q")) / (1 + 2 / d.x) + e,
            "y ~ v*x/(k + x)",
            {"on": "x,g"},
            "y ~ v[g]*x/(k + x)",
        ),
        (
            lambda d, e: count(np.exp(1 + d.x - 0.1 * d.x**2)),
            "y ~ x + z",
            {"family": "poisson"},
            "y ~ x + z + I(x^2)",
        ),
        (lambda d, e: count(60 + 40 * d.x), "y ~ x", {"family": "poisson"}, "y ~ x"),
    ],
)
def test_the_cause_is_advised_and_a_refit_has_its_gain(response, null, options, expected):
    frame = data(response)
    result = run(frame, null, **options)
    first = result.advice[0]
    assert (first.formula, first.sample_rows) == (expected, None)
    weights = frame.w.to_numpy() if "weights" in options else np.ones(len(frame))
    fits = result.details, lack_of_fit(frame, first.formula, **first.options).details
    before, after = (weights[fit.rows - 1] @ fit.residuals**2 for fit in fits)
    assert first.gain == pytest.approx(1 - after / before)


def test_a_logged_response_is_scored_in_the_users_units():
    frame = data(lambda d, e: np.exp(0.6 * d.x + e / 10))
    first = run(frame, "y ~ x").advice[0]
    before = frame.y - np.polyval(np.polyfit(frame.x, frame.y, 1), frame.x)
    after = frame.y - np.exp(np.polyval(np.polyfit(frame.x, np.log(frame.y), 1), frame.x))
    assert first.formula == "log(y) ~ x"
    assert first.gain == pytest.approx(1 - (after @ after) / (before @ before))


def test_where_no_simple_change_helps_the_report_says_so(lofcli):
    data(lambda d, e: d.x + np.sin(8 * d.x) + e).to_csv("rough.csv", index=False)
    assert "No simple change" in lofcli("test rough.csv --null y~x --boot 99").out


def test_a_square_that_only_fits_one_wild_row_is_not_advised():
    frame = data(lambda d, e: d.x + np.sin(8 * d.x) + e)
    frame.loc[0, ["x", "y"]] = 60, 40
    result = run(frame, "y ~ x")
    assert (result.reject, result.advice) == (True, ())


def test_two_factors_are_advised_their_product_though_it_leaves_nothing_to_test():
    frame = data(lambda d, e: (d.g == "q") * (d.z > 2) + e).assign(h=lambda d: d.z > 2)
    result = run(frame, "y ~ g + h")
    within = (frame.y - frame.groupby(["g", "h"]).y.transform("mean")) ** 2
    assert result.advice[0].formula in ("y ~ g + h + g:h", "y ~ g + h + h:g")
    assert result.advice[0].gain == pytest.approx(1 - within.sum() / result.fit.rss)


def test_passes_and_audits_get_no_advice():
    assert run(data(lambda d, e: d.x + e), "y ~ x", alpha=0.01).advice == ()
    audited = audit(data(square), "y", "z", boot=99, jobs=1)
    assert (audited.reject, audited.advice) == (True, ())


def test_the_report_has_the_formula_and_the_json_how_the_file_was_read(lofcli):
    frame = data(square)
    frame.loc[3, "y"] = -999
    frame.to_csv("d.csv", index=False)
    line = "test d.csv --null y~x+z --na -999 --boot 99"
    first = lofcli(f"{line} --format json").json["advice"][0]
    said = f"With the square of x, the squared residuals fall by {first['gain']:.0%}: y ~ x + z + I(x^2)"
    assert said in " ".join(lofcli(line).out.split())
    assert not lack_of_fit("d.csv", first["formula"], **first["options"]).reject


def test_each_rejected_group_gets_its_own_advice(lofcli):
    data(lambda d, e: d.x - 0.1 * d.x**2 * (d.g == "q") + e).to_csv("g.csv", index=False)
    assert "g = q: with the square of x" in (out := lofcli("test g.csv --null y~x --by g --boot 199").out)
    assert "g = p: with" not in out


def test_a_summed_table_is_refitted_in_a_sample(monkeypatch):
    monkeypatch.setattr(large, "SUMMED_FROM_ROWS", 5_000)
    monkeypatch.setattr("lofcli.large.pilot.SAMPLE_ROWS", 3_000)
    frame = data(square, n=12_000)
    result = run(frame, "y ~ x + z")
    first = result.advice[0]
    assert (first.formula, first.sample_rows) == ("y ~ x + z + I(x^2)", pytest.approx(3_000, rel=0.1))
    assert first.gain == pytest.approx(1 - run(frame, first.formula).fit.rss / result.fit.rss, abs=0.02)
