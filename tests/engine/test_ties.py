"""Rounding error in a prediction, which can hold the response, has no say in a result."""

import numpy as np
import pandas as pd
import pytest
from large_tables import shrink_thresholds
from scipy.special import expit

from lofcli import audit, lack_of_fit
from lofcli.engine.ties import RoundingTies

ROWS = 2_000
FAMILIES = {
    "gaussian": (lambda eta: eta, lambda rng, mean: rng.normal(mean)),
    "binomial": (expit, lambda rng, mean: rng.binomial(1, mean)),
    "poisson": (np.exp, lambda rng, mean: rng.poisson(mean)),
    "negbin": (np.exp, lambda rng, mean: rng.poisson(mean * rng.gamma(2, 0.5, len(mean)))),
}


@pytest.fixture(params=["row by row", "summed"])
def _either_route(request, monkeypatch):
    if request.param == "summed":
        shrink_thresholds(monkeypatch)


def factorial(family, interaction=0.0):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 2, (2, ROWS))
    mean = FAMILIES[family][0](0.3 * a + 0.4 * b - 0.3 + interaction * a * b)
    return pd.DataFrame({"a": a, "b": b, "y": FAMILIES[family][1](rng, mean)}), mean


def test_values_that_differ_by_rounding_become_one():
    rng = np.random.default_rng(0)
    exact, response = rng.choice([0.0, 0.1, 0.7, 3.3], 500), 50 * rng.exponential(size=500)
    rounded = response - (response - exact)
    tied = RoundingTies.of(rounded[:250], response).applied(rounded)
    assert len(np.unique(rounded)) > len(np.unique(tied)) == 4
    np.testing.assert_allclose(tied, exact, atol=1e-12)


@pytest.mark.parametrize(
    ("predictions", "response"),
    [
        (np.linspace(0, 1, 50), np.linspace(0, 1, 50)),
        (np.r_[np.linspace(0, 1e-3, 49), 1e9], np.r_[np.zeros(49), 1e9]),
        (1e15 + np.arange(50) ** 2.0, 1e15 + np.arange(50) ** 2.0),
    ],
    ids=["apart", "dense beside an outlier", "far from zero"],
)
def test_real_differences_stay(predictions, response):
    np.testing.assert_array_equal(RoundingTies.of(predictions, response).applied(predictions), predictions)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.usefixtures("_either_route")
def test_a_true_factorial_model_is_within_a_wide_tolerance(family):
    result = lack_of_fit(factorial(family)[0], "y ~ a + b", family=family, tolerance=0.25, boot=39)
    assert result.tolerance.outcome == "within"


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.usefixtures("_either_route")
def test_the_misfit_of_a_factorial_model_is_that_of_its_cell_means(family):
    frame, _ = factorial(family, interaction=1.5)
    result = lack_of_fit(frame, "y ~ a + b", family=family, boot=39)
    shown = frame.iloc[result.details.rows - 1]
    in_cells = (shown.y - result.details.fitted).groupby([shown.a, shown.b]).transform("mean")
    assert result.misfit.rms == pytest.approx(np.sqrt(np.mean(in_cells**2)), rel=0.2)
    assert 0 < max(region.size for region in result.misfit.regions) < 1.3 * in_cells.abs().max()


@pytest.mark.parametrize("null", ["y ~ 1", "y ~ a + b"])
def test_fitted_values_of_zero_give_the_rows_no_order(null):
    frame, _ = factorial("gaussian")
    design = np.column_stack([np.ones(ROWS), frame.a, frame.b])
    skewed = np.random.default_rng(1).exponential(size=ROWS)
    frame["y"] = skewed - design @ np.linalg.lstsq(design, skewed)[0]
    centred, moved = (
        lack_of_fit(frame.assign(y=frame.y + shift), null, on="a,b", boot=99) for shift in (0.0, 10.0)
    )
    assert not centred.reject
    assert not moved.reject
    assert centred.misfit.share == pytest.approx(moved.misfit.share, abs=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.usefixtures("_either_route")
def test_an_audit_of_the_response_less_its_residual_is_that_of_the_prediction(family):
    frame, mean = factorial(family)
    rounded = frame.y - (frame.y - mean)
    assert rounded.nunique() > 4
    plain, other = (audit(frame.assign(p=p), "y", "p", boot=99) for p in (mean, rounded))
    assert other.p_value == plain.p_value
    # The pilot sample holds the row with the least prediction, and rounding makes that another row.
    assert other.misfit.rms_high == pytest.approx(plain.misfit.rms_high, rel=0.02)
