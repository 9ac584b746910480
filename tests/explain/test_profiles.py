"""The curves that pictures draw, and their bands."""

import numpy as np
import pytest
from pictured import pictured
from samples import bend, loaded, table

from lofcli import lack_of_fit
from lofcli.analysis import examine
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.explain.local_means import LocalMeans, log_from
from lofcli.workers import Executor

DOSES = np.repeat([0, 1, 2, 4, 8, 16, 32, 64.0], 5)


@pytest.mark.parametrize(("rows", "null"), [(150, "y ~ x1"), (3_000, "y ~ x1"), (400, "y ~ x1 + x2")])
def test_the_curve_is_the_departure_out_to_the_last_row_of_a_tail(rows, null):
    frame = table(rows, 2).assign(x1=np.random.default_rng(1).gamma(4, size=rows))
    details = lack_of_fit(frame.assign(y=frame.y + 0.3 * frame.x1**2), null, boot=19).details
    profile = details.profile
    curve = np.interp(profile.column.values, profile.positions, profile.values[0])
    assert np.abs(curve - details.departure).max() < 0.03 * details.departure.max()


def test_a_row_far_from_all_others_keeps_its_own_value():
    x = np.r_[np.linspace(-1, 1, 200), 40, 1e4]
    means = LocalMeans((Axis.ranked("x", x), Column("x", x)), np.ones(202), width=0.02, degree=2)
    profile = means.profile(np.cos(x))
    assert profile.values[0] == pytest.approx(np.cos(profile.positions), abs=0.02)


def outside(profile):
    return np.mean((profile.values < profile.band[0]) | (profile.values > profile.band[1]))


def test_bands_hold_the_curves_of_a_true_model_and_not_that_of_a_false_one():
    found = [pictured(table(p=2, seed=seed), "y ~ x1 + x2", boot=39).details for seed in range(40)]
    assert 0.02 < np.mean([outside(details.pictures.reliability) for details in found]) < 0.1
    # The departure is shrunk towards zero and its band is not, so it leaves the band less often than 5%.
    assert 0 < np.mean([outside(details.profile) for details in found]) < 0.05
    assert outside(pictured(table(departure=bend), "y ~ x1", boot=39).details.profile) > 0.5


def test_the_band_widens_with_clustered_errors():
    frame = table(30).loc[np.repeat(range(30), 10)].rename_axis("g").reset_index()
    frame["y"] += np.random.default_rng(0).normal(0, 0.1, 300)
    rows, clusters = (
        np.ptp(pictured(frame, "y ~ x1", boot=99, **options).details.pictures.reliability.band, axis=0).mean()
        for options in ({}, {"cluster": "g"})
    )
    assert clusters > 2 * rows


def model_of(null, **options):
    noise = np.random.default_rng(0).normal(0, 0.1, len(DOSES))
    frame = table(len(DOSES)).assign(x=DOSES, y=1 + 5 * DOSES / (6 + DOSES) + noise, g=["a", "b"] * 20)
    result = pictured(frame, null, boot=0, **options)
    return result.details.pictures.model, [p.estimate for p in result.fit.parameters.values()], frame


def test_the_model_is_evaluated_between_the_doses_for_each_level_and_through_the_link():
    model, (first, second, top, half), _ = model_of("y ~ c[g] + top*x/(half + x)")
    x = model.positions
    assert np.diff(x).max() < 0.2
    assert model.values == pytest.approx(np.array([[first], [second]]) + top * x / (half + x))
    model, (intercept, slope), _ = model_of("y ~ x", family="gamma", link="log")
    assert model.values[0] == pytest.approx(np.exp(intercept + slope * model.positions))


def test_a_polynomial_is_the_same_curve_on_the_grid():
    model, _, frame = model_of("y ~ poly(x, 3)")
    assert len(model.positions) > 100
    assert model.values[0] == pytest.approx(np.polyval(np.polyfit(frame.x, frame.y, 3), model.positions))


@pytest.mark.parametrize("null", ["y ~ ns(x, 3)", "y ~ a + b*exp(-k*x/mean(x))", "y ~ C(floor(x/3))"])
def test_a_formula_that_new_rows_would_change_is_shown_at_the_doses_alone(null):
    model, _, _ = model_of(null)
    assert not model.is_continuous
    assert model.positions.tolist() == np.unique(DOSES).tolist()


@pytest.mark.parametrize(
    ("values", "start"),
    [(DOSES, 1), (DOSES[5:] / 8, 0.125), (DOSES - 1, None), (np.arange(40.0), None), (100 + DOSES, None)],
)
def test_only_a_geometric_design_calls_for_a_log_axis(values, start):
    sample, _ = examine(*loaded(table(len(values)).assign(x1=values), "y ~ x1", boot=0), Executor())
    assert log_from((sample.axes[0], sample.table.columns["x1"])) == start
