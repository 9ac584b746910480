"""A rejection is checked for clusters, serial correlation and copies."""

import dependent
import numpy as np
import pandas as pd
import pytest
from samples import bend, table

from lofcli import lack_of_fit

DOUBTS = ("clustered_errors", "serial_correlation", "duplicate_rows")


def doubts(result):
    return {warning.code: warning.message for warning in result.warnings if warning.code in DOUBTS}


def drawn(design, seed=0):
    return design.draw(np.random.default_rng(seed))[0]


@pytest.mark.parametrize(
    ("design", "code"), [(dependent.CONSTANT_X, DOUBTS[0]), (dependent.UNDECLARED[0], DOUBTS[1])]
)
def test_the_named_option_gives_the_p_value_that_is_quoted(design, code):
    frame = drawn(design).assign(note="same", noise=lambda f: np.sin(f.x * 1e4))
    result, ((option, column),) = lack_of_fit(frame, "y ~ x"), design.options.items()
    assert result.reject
    assert f"--{option} {column}" in doubts(result)[code]
    assert result.overturned_by.p_value == lack_of_fit(frame, "y ~ x", **result.overturned_by.options).p_value


def test_a_real_bend_on_clusters_is_still_rejected_and_says_so():
    result = lack_of_fit(drawn(dependent.MIXED_X.bent("", dependent.square(1))), "y ~ x")
    assert "still rejected" in doubts(result)["clustered_errors"]
    assert result.overturned_by is None


def test_scatter_among_replicates_names_the_covariate():
    frame = drawn(dependent.Design("", dependent.standards(range(12), 4, 3, named=False)))
    assert "share a preparation" in doubts(lack_of_fit(frame, "y ~ x"))["clustered_errors"]


def test_correlation_in_file_order_asks_for_a_column():
    frame = drawn(dependent.UNDECLARED[1].bent("", dependent.square(1))).sort_values("t").drop(columns="t")
    assert "numbers the rows" in doubts(lack_of_fit(frame, "y ~ x"))["serial_correlation"]


@pytest.mark.parametrize("departure", [bend, lambda frame: 50 * np.exp(1.5 * frame.x1)])
@pytest.mark.parametrize("order", [None, "x1", "y"])
def test_independent_errors_draw_no_warning_however_the_file_is_sorted(departure, order):
    frame = table(200, departure=departure)
    frame = (frame.sort_values(order) if order else frame).assign(
        id=range(200), grade=lambda f: pd.qcut(f.y, 20, labels=False)
    )
    result = lack_of_fit(frame, "y ~ x1", boot=99)
    assert (result.reject, doubts(result)) == (True, {})


@pytest.mark.parametrize("decimals", [2, 12])
def test_copies_count_once(decimals):
    frame = table(100, seed=1).round(decimals)
    result = lack_of_fit(pd.concat([frame, frame]), "y ~ x1")
    assert result.errors.clusters == len(frame.drop_duplicates())
    message = doubts(result)["duplicate_rows"]
    assert message.startswith(f"{200 - result.errors.clusters} of 200 rows repeat an earlier one")
    assert "rows 1, 101 agree" in message
    assert not result.reject


@pytest.mark.parametrize(
    "response",
    [
        lambda rng, x: rng.poisson(1 + x),
        lambda rng, x: rng.random(len(x)) < x / 20,
        lambda rng, x: np.round(100 * x + rng.normal(size=len(x))),
        lambda rng, x: np.round(x**2 + rng.normal(size=len(x)), 1),
        lambda rng, x: np.where(x < 8, 0, x + rng.normal(size=len(x))),
        lambda rng, x: (
            np.round(rng.lognormal(2, 0.3, len(x)), 2) // np.where(rng.random(len(x)) < 0.5, 1, 0.01) * 0.01
        ),
    ],
    ids=["counts", "binary", "steep and rounded", "bent and rounded", "zeros", "heaped"],
)
@pytest.mark.parametrize("replicates", [3, 40])
def test_ties_by_chance_are_no_copies(response, replicates):
    x = np.repeat(np.arange(20.0), replicates)
    for seed in range(3):
        data = {"x": x, "y": response(np.random.default_rng(seed), x).astype(float)}
        assert lack_of_fit(data, "y ~ x", boot=7).errors.model == "independent"


def test_the_report_gives_the_other_p_value_beside_the_verdict(lofcli):
    ran = lofcli('test plots.csv --null "height ~ nitrogen"')
    assert ran.status == 1
    assert "with --cluster plot it is not rejected (p = " in " ".join(ran.out.split("\n\n")[0].split())
    assert lofcli('test plots.csv --null "height ~ nitrogen" --format json').json["overturned_by"][
        "options"
    ] == {"cluster": ["plot"]}


def test_a_sigmoid_through_few_replicated_doses_is_no_scatter():
    design = next(design for design in dependent.INNOCENT if "sigmoid" in design.name)
    results = [lack_of_fit(drawn(design, seed), "y ~ x", boot=99) for seed in range(5)]
    assert [(result.reject, doubts(result)) for result in results] == [(True, {})] * 5


@pytest.mark.parametrize(
    ("name", "is_time"), [("time", True), ("sentiment", False), ("candidate", False), ("hours_worked", False)]
)
def test_a_word_inside_a_name_makes_no_time(name, is_time):
    rng = np.random.default_rng(0)
    x, other = rng.uniform(size=(2, 300))
    y = x + 4 * (x - 0.5) ** 2 + np.sin(20 * other) + rng.normal(0, 0.3, 300)
    result = lack_of_fit({"x": x, name: other, "y": y}, "y ~ x", boot=99)
    assert result.reject
    assert any(f"--time {name}" in warning.message for warning in result.warnings) == is_time


def survey(seed=0, rows=600):
    """A generator, a covariate, and a response with a bend that a line misses."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, rows)
    return rng, x, 10 + x + x**2 + rng.normal(0, 0.5, rows)


def offered(result):
    assert result.reject
    return next((warning.message for warning in result.warnings if warning.code == "omitted_covariate"), "")


@pytest.mark.parametrize("levels", [2, 6])
@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(("names", "term"), [(list("abcdef"), "kind"), ([3, 1, 4, 0, 5, 9], "C(kind)")])
def test_a_few_levels_are_offered_as_a_covariate_with_the_gain_of_a_refit(levels, is_sorted, names, term):
    rng, x, y = survey()
    kind = np.arange(600) * levels // 600 if is_sorted else rng.integers(levels, size=600)
    frame = pd.DataFrame({"x": x, "y": y + 0.8 * (kind % 2), "kind": np.array(names)[kind]})
    result = lack_of_fit(frame, "y ~ x", boot=99)
    gain = 1 - lack_of_fit(frame, f"y ~ x + {term}", boot=19).fit.rss / result.fit.rss
    assert f"Adding {term} removes {gain:.1%} of" in offered(result)
    assert (doubts(result), result.overturned_by) == ({}, None)


def test_the_gain_of_a_covariate_in_a_family_is_in_plain_squares():
    rng, x, _ = survey()
    kind = rng.integers(3, size=600)
    y = rng.poisson(np.exp(1 + x**2 + 0.4 * kind))
    frame = pd.DataFrame({"x": x, "y": y, "kind": np.array(list("abc"))[kind]})

    def left(null, columns):
        fit = lack_of_fit(frame, null, family="poisson", boot=19).fit
        theta = [fit.parameters[name].estimate for name in sorted(fit.parameters)]
        return np.sum((y - np.exp(np.column_stack([np.ones(600), *columns, x]) @ theta)) ** 2)

    gain = 1 - left("y ~ x + kind", [kind == 1, kind == 2]) / left("y ~ x", [])
    assert f"removes {gain:.1%} of" in offered(lack_of_fit(frame, "y ~ x", family="poisson", boot=99))


@pytest.mark.parametrize(
    "derive",
    [
        lambda rng, x, y: rng.binomial(y, 0.4),
        lambda rng, x, y: np.where(rng.binomial(y, 0.4) > 0, "yes", "no"),
        lambda rng, x, y: y + rng.poisson(1, len(y)),
        lambda rng, x, y: np.where(y > 2, "high", "low"),
        lambda rng, x, y: pd.cut(y / (x + 2), [-1, 0.7, 1.5, 99]).astype(str),
    ],
    ids=["part", "any part", "total", "bands", "bands of a rate"],
)
def test_a_column_that_comes_from_the_response_is_neither_cluster_nor_covariate(derive):
    rng, x, _ = survey()
    y = rng.poisson(np.exp(1.5 * x**2))
    result = lack_of_fit({"x": x, "y": y, "other": derive(rng, x, y)}, "y ~ x", family="poisson", boot=99)
    assert (offered(result), doubts(result)) == ("", {})


@pytest.mark.parametrize(("is_count", "expected"), [(True, []), (False, ["clustered_errors"])])
def test_a_count_is_no_cluster_label_and_an_arbitrary_number_is(is_count, expected):
    rng, x, y = survey()
    other = rng.poisson(40, 600) if is_count else rng.integers(40, size=600)
    result = lack_of_fit({"x": x, "y": y + rng.normal(0, 0.5, 99)[other], "k": other}, "y ~ x", boot=99)
    assert (result.reject, list(doubts(result))) == (True, expected)


def test_few_clusters_are_named_but_do_not_overturn_the_rejection():
    frame = drawn(dependent.Design("", dependent.clusters([40] * 8, 0.2, 0.5)), seed=2).rename(
        columns={"g": "firm"}
    )
    result = lack_of_fit(frame, "y ~ x")
    assert "the test finds little" in doubts(result)["clustered_errors"]
    assert result.overturned_by is None


def test_a_file_sorted_by_an_omitted_measurement_is_no_series():
    rng, x, y = survey()
    other = x + rng.normal(0, 0.5, 600)
    frame = pd.DataFrame({"x": x, "y": y + np.sin(5 * other), "depth": other}).sort_values("depth")
    result = lack_of_fit(frame.assign(row=range(600)), "y ~ x", boot=99)
    assert (result.reject, doubts(result)) == (True, {})


def test_the_order_of_the_file_is_not_tested_again():
    frame = drawn(dependent.UNDECLARED[1].bent("", dependent.square(1))).sort_values("t")
    result = lack_of_fit(frame.rename(columns={"t": "row"}), "y ~ x")
    assert doubts(result)["serial_correlation"].endswith("Use --time row.")


@pytest.mark.parametrize(
    ("others", "says"),
    [
        ({}, "no other columns. If they are copies, as from a bad join"),
        ({"width": [*range(100)] * 2}, "other columns too. If they are copies, as from a bad join"),
        ({"width": range(200)}, "differ in other columns (width)."),
    ],
)
def test_a_bad_join_is_suspected_only_if_whole_rows_agree(others, says):
    twice = pd.concat([table(100, seed=1)[["x1", "y"]]] * 2)
    result = lack_of_fit(twice.assign(**others), "y ~ x1")
    message = doubts(result)["duplicate_rows"]
    assert says in message
    assert ("bad join" in message) == ("bad join" in says)
    assert result.p_value == lack_of_fit(twice, "y ~ x1").p_value


def test_correlation_in_a_long_file_is_found_beside_a_large_misfit():
    rng = np.random.default_rng(0)
    x, errors = rng.uniform(-1, 1, 24_000), dependent.arma(rng, 24_000, [0.3])
    frame = pd.DataFrame({"day": np.arange(24_000), "x": x, "y": 10 * x**2 + errors})
    assert "--time day" in doubts(lack_of_fit(frame, "y ~ x", boot=39))["serial_correlation"]
    frame["y"] = 10 * x**2 + rng.permutation(errors)
    assert not doubts(lack_of_fit(frame, "y ~ x", boot=39))
