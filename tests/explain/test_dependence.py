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
    assert "of 200 rows repeat" in doubts(result)["duplicate_rows"]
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
