"""What is offered for a rejected model, and that the user can repeat it."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from samples import loaded

from lofcli import lack_of_fit
from lofcli import suggest as package
from lofcli.suggest import suggest
from lofcli.verdict import analyse
from lofcli.workers import Executor, workers


def data(response, n=150):
    rng = np.random.default_rng(1)
    d = pd.DataFrame(
        {"x": rng.uniform(0.5, 10, n), "z": rng.uniform(0, 4, n), "g": rng.choice(["p", "q"], n)}
    )
    return d.assign(y=response(d, 0.2 * rng.normal(size=n)))


def offered(frame, null, executor=None, **options):
    executor = executor or Executor()
    request, table = loaded(frame, null, **{"boot": 99, **options})
    result = analyse(request, table, executor)
    assert result.reject
    return suggest(request, table, result, executor)


def assert_repeats(frame, suggestions):
    assert suggestions
    for suggestion in suggestions:
        again = lack_of_fit(frame, suggestion.formula, **json.loads(json.dumps(suggestion.options)))
        assert (again.p_value, not again.reject) == (suggestion.p_value, suggestion.passes)
        assert len(again.fit.parameters) == suggestion.parameters


def square(d, e):
    return d.x - 0.2 * d.x**2 + e


def saturation(d, e):
    return 10 * d.x / (2 + d.x) + e / 2


def plateau(d, e):
    return 2 + 8 * np.exp(-0.6 * d.x) + e


def two_steps(d, e):
    return d.x + 2 * (d.x > 3) - 3 * (d.x > 7) + e


def slopes(d, e):
    return 1 + (d.g == "q") * (2 - d.x) + d.x + e


@pytest.mark.parametrize(
    ("response", "null", "expected"),
    [
        (square, "y ~ x", "y ~ x + I(x^2)"),
        (square, "y ~ b0 + b1*x", "y ~ b0 + b1*x + b2*x^2"),
        (square, "y ~ top - fall*x", "y ~ top - fall*x + a*x^2"),
        (lambda d, e: 3 * np.log(d.x) + e, "y ~ alpha + beta*x", "y ~ alpha + beta*log(x)"),
        (lambda d, e: 3 / d.x + d.z + e, "y ~ x + offset(z)", "y ~ offset(z) + I(1/x)"),
        (lambda d, e: 5 + d.x + e, "y ~ x - 1", "y ~ x"),
        (lambda d, e: d.x**2 * np.exp(e), "y ~ x", "log(y) ~ log(x)"),
        (lambda d, e: 1 + d.x + e, "log(y) ~ x", "y ~ x"),
        (lambda d, e: d.x + 2 * (d.x > 4) + e, "y ~ a + b*x", "y ~ a + b*x + c*(x > edge)"),
        (two_steps, "y ~ a + b*x", "y ~ a + b*x + c*(x > edge) + d*(x > edge2)"),
        (lambda d, e: d.x + d.z - d.x * d.z + e, "y ~ x + z", "y ~ x + z + x:z"),
        (slopes, "y ~ x + g", "y ~ x + g + x:g"),
        (saturation, "y ~ x", "y ~ a*x/(half + x)"),
        (plateau, "y ~ y0*exp(-rate*x)", "y ~ y0*exp(-rate*x) + a"),
    ],
)
def test_the_truth_comes_first_in_the_users_style(response, null, expected):
    frame = data(response)
    suggestions = offered(frame, null, alpha=0.01)
    assert suggestions[0].formula == expected
    assert len(suggestions) <= 3
    assert all(suggestion.passes for suggestion in suggestions)
    assert [s.parameters for s in suggestions] == sorted(s.parameters for s in suggestions)
    assert_repeats(frame, suggestions[:1])


@pytest.mark.parametrize(
    ("response", "null", "expected"),
    [
        (
            lambda d, e: (1 + (d.g == "q")) * saturation(d, 0) + e,
            "y ~ SSmicmen(x, v, k)",
            "y ~ SSmicmen(x, v[g], k)",
        ),
        (lambda d, e: d.x + d.z + e, "y ~ x", "y ~ x + z"),
    ],
)
def test_an_omitted_column_enters(response, null, expected):
    frame = data(response)
    suggestions = offered(frame, null, on="x,z,g", alpha=0.01)
    assert (suggestions[0].formula, suggestions[0].options["on"]) == (expected, ["x", "z", "g"])
    assert_repeats(frame, suggestions[:1])


@pytest.mark.parametrize(
    ("shape", "pattern", "number", "change"),
    [
        (lambda x: 3 * np.maximum(x - 6, 0), r"max\(x - ([\d.]{1,5}), 0\)", 6, "a hinge in x"),
        (
            lambda x: np.sin(np.pi * x),
            r"sin\(2\*pi\*x/([\d.]{1,5})\) \+ cos\(2\*pi\*x/\1\)",
            2,
            "a wave in x",
        ),
    ],
)
def test_without_parameters_what_is_tuned_is_a_short_number(shape, pattern, number, change):
    first = offered(data(lambda d, e: d.x + shape(d.x) + e), "y ~ x", alpha=0.01)[0]
    assert float(re.fullmatch(rf"y ~ x \+ {pattern}", first.formula)[1]) == pytest.approx(number, rel=0.02)
    assert first.change == change


def test_a_true_or_false_column_can_index_a_parameter():
    frame = data(slopes).assign(g=lambda d: d.g == "q")
    suggestions = offered(frame, "y ~ a + b*x", on="x,g", alpha=0.01)
    assert suggestions[0].formula == "y ~ a[g] + b[g]*x"
    assert_repeats(frame, suggestions)


def test_options_are_those_that_still_apply():
    frame = data(lambda d, e: 3 * np.log(d.x) + e).assign(w=lambda d: 1 + d.z)
    given = {"weights": "w", "seed": 3, "bounds": {"a": [-9, 9], "b": [0, None]}, "compare": True}
    first = offered(frame, "y ~ a + b*x", params="a,b", on="x", **given)[0]
    assert first.formula == "y ~ a + b*log(x)"
    assert first.options == {"weights": "w", "boot": 99, "seed": 3, "bounds": {"a": [-9, 9]}}
    assert_repeats(frame, [first])


@pytest.mark.parametrize("errors", [{"cluster": ["plot"]}, {"time": "day"}])
def test_the_retest_keeps_the_error_model(errors):
    frame = data(square).assign(plot=np.arange(150) // 5, day=np.arange(150))
    frame["y"] += np.repeat(np.random.default_rng(2).normal(0, 0.3, 30), 5)
    first = offered(frame, "y ~ x", **errors)[0]
    assert (first.formula, first.options) == ("y ~ x + I(x^2)", {"boot": 99, **errors})
    assert_repeats(frame, [first])


def coin(chance):
    return (np.random.default_rng(3).random(len(chance)) < chance) * 1


def count(mean):
    return np.random.default_rng(3).poisson(mean)


@pytest.mark.parametrize(
    ("response", "family", "expected", "link"),
    [
        (lambda d, e: coin(1 / (1 + np.exp(2 - 0.25 * (d.x - 5) ** 2))), "binomial", "y ~ x + I(x^2)", None),
        (lambda d, e: count(60 + 40 * d.x), "poisson", "y ~ x", "identity"),
        (lambda d, e: count(10 * d.x**3), "poisson", "y ~ log(x)", None),
    ],
)
def test_a_family_keeps_its_response_and_may_change_its_link(response, family, expected, link):
    frame = data(response, n=300)
    first = offered(frame, "y ~ x", family=family, alpha=0.01)[0]
    assert (first.formula, first.options["family"], first.options.get("link")) == (expected, family, link)
    assert first.fitted.mean() == pytest.approx(frame.y.mean(), rel=0.01)
    assert_repeats(frame, [first])


def test_absorbed_effects_and_fixed_values_stay():
    frame = data(square, n=600).assign(firm=np.arange(600) // 4)
    frame["y"] += np.sin(frame.firm)
    first = offered(frame, "y ~ b*x | firm", fix="b=1", alpha=0.01)[0]
    assert (first.formula, first.options["fix"]) == ("y ~ b*x + a*x^2 | firm", {"b": 1})
    assert_repeats(frame, [first])


def test_a_preset_is_passed_on_by_name():
    frame = data(square)
    suggestions = offered(frame, "y ~ x", preset="paper", variance="residual")
    assert suggestions[0].options == {"boot": 99, "preset": "paper", "variance": "residual"}
    assert_repeats(frame, suggestions)


def test_awkward_names_are_quoted_and_never_taken_for_parameters():
    frame = data(saturation).rename(columns={"x": "a * b", "y": "dry mass", "z": "half"})
    suggestions = offered(frame, "`dry mass` ~ `a * b`")
    assert suggestions[0].formula == "`dry mass` ~ a*`a * b`/(half2 + `a * b`)"
    assert_repeats(frame, suggestions)


def test_a_parameter_named_like_a_column_stays_declared():
    frame = data(square).assign(b=lambda d: d.z)
    suggestions = offered(frame, "y ~ a + b*x", params="a,b")
    assert suggestions[0].options["params"] == ["a", "b", "c"]
    assert_repeats(frame, suggestions)


def test_dates_are_measured_from_the_first():
    frame = data(plateau).assign(day=lambda d: pd.Timestamp("2024-01-01") + pd.to_timedelta(d.x, unit="D"))
    assert offered(frame, "y ~ day", alpha=0.01)[0].formula == "y ~ a + b*exp(-k*(day - min(day)))"


def test_fitted_values_are_in_the_users_units_and_skip_incomplete_rows():
    frame = data(lambda d, e: d.x**2 * np.exp(e))
    frame.loc[[3, 70], "x"] = np.nan
    first = offered(frame, "y ~ x")[0]
    assert first.formula == "log(y) ~ log(x)"
    assert sorted(first.rows) == [row for row in range(1, 151) if row not in (4, 71)]
    x, y = frame.x.to_numpy()[first.rows - 1], frame.y.to_numpy()[first.rows - 1]
    assert first.fitted == pytest.approx(np.exp(np.polyval(np.polyfit(np.log(x), np.log(y), 1), np.log(x))))


def test_where_nothing_passes_the_closest_is_marked():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.repeat(np.arange(40.0), 5)})
    frame["y"] = np.repeat(rng.normal(size=40), 5) + 0.1 * rng.normal(size=200)
    (closest,) = offered(frame, "y ~ x")
    assert not closest.passes
    assert_repeats(frame, [closest])


def test_a_repair_that_leaves_nothing_to_test_is_not_offered():
    frame = data(lambda d, e: 4 * (d.g == "q") * (d.z > 2) - 2 + e).assign(h=lambda d: d.z > 2)
    assert offered(frame, "y ~ g + h") == ()


def test_a_spline_is_the_last_resort():
    first = offered(data(lambda d, e: np.sin(0.1 * d.x**2) * d.x / 3 + e), "y ~ a + b*x")[0]
    assert first.passes
    assert first.formula.startswith("y ~ ns(x, df=")


def test_a_large_table_is_searched_in_a_sample_and_retested_whole(monkeypatch):
    monkeypatch.setattr(package, "SEARCH_ROWS", 100)
    frame = data(lambda d, e: d.x + 3 * (d.x > 4) + e, n=1_500)
    first = offered(frame, "y ~ x", alpha=0.01)[0]
    assert (first.formula, len(first.rows)) == ("y ~ a + b*x + c*(x > edge)", 1_500)
    assert_repeats(frame, [first])


def test_neither_workers_nor_row_order_matter():
    frame = data(lambda d, e: d.x + np.maximum(d.x - 6.3, 0) + e)
    with workers({"jobs": 2}) as executor:
        assert offered(frame[::-1], "y ~ x", executor) == offered(frame, "y ~ x")


def test_ryegrass_gets_a_curve_that_drc_ranks_high(reference_data):
    suggestions = offered(pd.read_csv(reference_data / "ryegrass.csv"), "rootl ~ a + b*conc", boot=999)
    assert all("log-logistic" in s.change or "Weibull" in s.change for s in suggestions)
    assert "rootl ~ a + b/(1 + (conc/half)^h)" in [suggestion.formula for suggestion in suggestions]


@pytest.mark.parametrize(
    ("response", "null", "expected"),
    [
        (lambda d, e: 3 * np.log(d.x) + 2 * (d.z > 2) + e, "y ~ x + (z > 2)", "y ~ (z > 2) + log(x)"),
        (
            lambda d, e: 3 * np.log(d.x) * (d.g == "q") + e,
            'y ~ x:(g %in% c("q"))',
            'y ~ log(x):(g %in% c("q"))',
        ),
    ],
)
def test_a_condition_keeps_its_brackets(response, null, expected):
    assert offered(data(response), null, alpha=0.01)[0].formula == expected


@pytest.mark.parametrize("null", ["y ~ x + code", "y ~ a + b*x + c*code"])
def test_a_code_becomes_a_factor_and_gets_no_curve(null):
    frame = data(lambda d, e: d.x + e).assign(code=np.arange(150) % 3 + 1)
    frame["y"] += 3 * np.log(frame.code)
    suggestions = offered(frame, null, alpha=0.01)
    assert suggestions[0].change == "code as a factor"
    assert not any("log(code)" in suggestion.formula for suggestion in suggestions)
    assert_repeats(frame, suggestions[:1])


def test_one_cycle_is_a_bend_and_no_wave():
    suggestions = offered(data(lambda d, e: d.x + 2 * np.sin(0.8 * d.x) + e), "y ~ x")
    assert not any("sin(" in suggestion.formula for suggestion in suggestions)


def test_few_rows_get_few_parameters():
    frame = pd.DataFrame({"x": np.arange(20.0)}).assign(y=lambda d: d.x**2 + 9 * np.sin(0.03 * d.x**2))
    assert 2 < max(suggestion.parameters for suggestion in offered(frame, "y ~ x")) <= 4


def test_where_nothing_passes_the_simplest_with_most_of_the_gain_is_offered():
    def rough(d, e):
        return d.x**2 * np.exp(0.1 * np.sin(d.x**2) + 0.1 * (d.x > 5) + e / 10)

    (nearest,) = offered(data(rough, n=600), "y ~ x")
    assert (nearest.formula, nearest.passes) == ("log(y) ~ log(x)", False)


def test_the_gain_is_in_the_users_units_and_weights():
    frame = data(lambda d, e: d.x**2 * np.exp(e)).assign(w=lambda d: 1 + d.z)
    first, root = offered(frame, "y ~ x", weights="w")[0], np.sqrt(frame.w)
    before = frame.y - np.polyval(np.polyfit(frame.x, frame.y, 1, w=root), frame.x)
    after = frame.y - np.exp(
        np.polyval(np.polyfit(np.log(frame.x), np.log(frame.y), 1, w=root), np.log(frame.x))
    )
    assert first.formula == "log(y) ~ log(x)"
    assert first.gain == pytest.approx(1 - (frame.w @ after**2) / (frame.w @ before**2))


def test_slopes_by_a_condition_are_two():
    frame = data(lambda d, e: (3 + 2 * (d.z > 2)) * np.log(d.x) + e)
    assert offered(frame, "y ~ x:(z > 2)", alpha=0.01)[0].formula == "y ~ log(x):(z > 2)"


def test_a_labelled_rating_stays_a_number_beside_a_spline(tmp_path):
    frame = data(lambda d, e: np.sin(0.1 * d.x**2) * d.x / 3 + e).assign(v=np.arange(150) % 4 + 1)
    frame["y"] += frame.v
    labels = {"v": {1: "poor", 2: "fair", 3: "good", 4: "fine"}}
    frame.to_stata(path := tmp_path / "rated.dta", write_index=False, value_labels=labels)
    first = lack_of_fit(path, "y ~ a + b*v + c*x", suggest=True, boot=99, jobs=1).suggestions[0]
    assert first.formula.startswith("y ~ I(1*v) + ns(x, df=")


def test_a_list_of_columns_gets_a_plain_model_before_a_curve():
    frame = data(lambda d, e: 10 * d.x / (2 + d.x) + d.z + 3 * e)
    assert offered(frame, "y ~ x + z")[0].formula in ("y ~ z + log(x)", "y ~ x + z + log(x)")
