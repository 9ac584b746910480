"""The result is a function of the data alone: not of their order, units, labels, or the workers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import table

from lofcli import lack_of_fit


def outcome(frame, null, **options):
    result = lack_of_fit(frame, null, boot=99, **options)
    return (
        pytest.approx(result.statistic, rel=1e-5, abs=1e-7),
        result.p_bootstrap,
        result.view,
        result.h_selected,
    )


@st.composite
def tables(draw):
    """Covariates x (smooth or tied), w (tied) and g (a factor); the response may be tied too."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(30, 90))
    x = rng.lognormal(size=n).round(draw(st.sampled_from([0, 8])))
    frame = pd.DataFrame({"x": x, "w": rng.integers(0, 4, n), "g": rng.choice(list("abc"), n)})
    frame["y"] = (x + rng.normal(size=n) * (1 + x)).round(draw(st.sampled_from([0, 8])))
    return frame, draw(st.sampled_from([["x"], ["x", "w"], ["x", "g"], ["x", "w", "g"]])), rng


@settings(max_examples=40)
@given(tables(), st.sampled_from([{}, {}, {"preset": "paper", "h0": 1.0}, {"smoother": "kernel"}]))
def test_order_units_and_labels_change_nothing(case, options):
    frame, covariates, rng = case
    changed = frame.iloc[rng.permutation(len(frame)), ::-1].assign(
        x=lambda frame: 1e6 * frame.x + 3e7,
        w=lambda frame: frame.w / 7 - 1,
        y=lambda frame: 1e-9 * frame.y + 1e-8,
        g=lambda frame: frame.g.map({"a": "z", "b": "m", "c": "k"}),
    )
    null, reordered = (f"y ~ {' + '.join(names)}" for names in (covariates, covariates[::-1]))
    expected = lack_of_fit(frame, null, boot=99, **options)
    found = outcome(changed, reordered, **options)
    assert found == (expected.statistic, expected.p_bootstrap, expected.view, expected.h_selected)


@settings(max_examples=15)
@given(tables())
def test_reversing_an_axis_changes_nothing(case):
    frame, covariates, _ = case
    null = f"y ~ {' + '.join(covariates)}"
    assert outcome(frame.assign(x=-frame.x, y=-frame.y), null) == outcome(frame, null)


@pytest.mark.parametrize("units", [1e-100, 1e100])
@pytest.mark.parametrize("preset", ["robust", "paper"])
def test_extreme_units_do_not_overflow(units, preset):
    frame = table()
    assert outcome(frame.assign(y=frame.y * units), "y ~ x1", preset=preset, compare=True) == outcome(
        frame, "y ~ x1", preset=preset
    )


def test_both_styles_of_formula_agree():
    frame = table(p=2)
    assert outcome(frame, "y ~ a + b*x1 + c*x2") == outcome(frame, "y ~ x1 + x2")


@pytest.mark.parametrize("n", [300, 12_000])
def test_the_number_of_threads_changes_nothing(n):
    frame = table(n, 2)
    first, second = (lack_of_fit(frame, "y ~ x1 + x2", boot=300, jobs=jobs).to_dict() for jobs in (1, 3))
    assert first == second


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "paper"},
        {"smoother": "spline", "gamma": 2},
        {"bounds": {"b": (0, np.inf)}, "start": {"b": 1}},
    ],
)
def test_the_echoed_settings_repeat_the_run(options):
    first = lack_of_fit(table(), "y ~ a*exp(b*x1)", boot=49, **options).to_dict()
    assert lack_of_fit(table(), first["formula"], **first["settings"]).to_dict() == first


def test_the_seed_changes_the_draws_and_not_the_statistic():
    first, second = (lack_of_fit(table(), "y ~ x1", smoother="bins", seed=seed) for seed in (1, 2))
    assert first.statistic == second.statistic
    assert not np.array_equal(first.details.draws, second.details.draws)
