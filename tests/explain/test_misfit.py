"""Where the model fails, and by how much."""

import numpy as np
import pandas as pd
import pytest
from samples import bend, codes, table

from lofcli import lack_of_fit
from lofcli.departure.slices import Slice
from lofcli.explain.regions import region_of


def test_a_bump_is_placed_and_sized():
    frame = table(3_000, departure=lambda frame: 1.5 * frame.x1.between(0.2, 0.4))
    region = lack_of_fit(frame, "y ~ x1", boot=99).misfit.regions[0]
    (extent,) = region.extents
    assert (region.direction, extent.covariate) == ("too_low", "x1")
    assert (extent.low, extent.high) == pytest.approx((0.2, 0.4), abs=0.03)
    assert region.size == pytest.approx(1.3, abs=0.2)
    assert region.description.startswith("too low for x1 between 0.")


@pytest.mark.parametrize("smoother", ["auto", "bins", "spline"])
def test_share_rms_and_departure_estimate_the_true_misfit(smoother):
    frame = table(20_000, departure=lambda frame: frame.x1**2)
    result = lack_of_fit(frame.assign(y=100 * frame.y), "y ~ x1", boot=19, smoother=smoother)
    variance = 4 / 45
    assert result.misfit.share == pytest.approx(variance / (1 + variance), rel=0.15)
    assert result.misfit.rms == pytest.approx(100 * variance**0.5, rel=0.1)
    truth = 100 * (frame.x1.to_numpy()[result.details.rows - 1] ** 2 - 1 / 3)
    assert np.corrcoef(truth, result.details.departure)[0, 1] > 0.95


@pytest.mark.parametrize("smoother", ["auto", "additive"])
def test_the_covariate_at_fault_is_named(smoother):
    frame = table(400, 5, lambda frame: np.sin(6 * frame.x4))
    misfit = lack_of_fit(frame, "y ~ .", boot=99, smoother=smoother).misfit
    assert misfit.along == ("x4",)
    assert misfit.covariates["x4"] > 5 * sorted(misfit.covariates.values())[-2]


def test_the_pair_at_fault_is_named():
    misfit = lack_of_fit(table(400, 4, lambda frame: 2 * frame.x2 * frame.x3), "y ~ .", boot=99).misfit
    assert misfit.along == ("x2", "x3")
    assert {extent.covariate for extent in misfit.regions[0].extents} == {"x2", "x3"}


def test_a_bend_in_the_fitted_values_is_blamed_on_no_covariate():
    misfit = lack_of_fit(table(400, 5, lambda frame: 0.4 * frame.sum(axis=1) ** 2), "y ~ .", boot=99).misfit
    assert misfit.along == ()
    assert "fitted values" in misfit.regions[0].description


def test_an_omitted_factor_is_found_with_on():
    frame = table(300).assign(site=["north", "south", "west"] * 100)
    frame["y"] -= 1.5 * (frame.site == "south")
    assert not lack_of_fit(frame, "y ~ x1", boot=99).reject
    result = lack_of_fit(frame, "y ~ x1", on=["x1", "site"], boot=99)
    assert result.reject
    assert result.misfit.regions[0].description.startswith("too high for site = south")


def test_places_along_dates_are_dates():
    frame = table(365).assign(day=pd.date_range("2024-01-01", periods=365))
    frame["y"] += 4 * (frame.day.dt.month == 6)
    result = lack_of_fit(frame, "y ~ day", boot=99)
    assert "day between 2024-0" in result.misfit.regions[0].description
    assert "days in day" in result.h_meaning


def test_min_misfit_spares_a_real_but_small_misfit():
    frame = table(departure=bend)
    share = lack_of_fit(frame, "y ~ x1").misfit.share
    verdicts = [lack_of_fit(frame, "y ~ x1", min_misfit=factor * share) for factor in (0.99, 1.01)]
    assert [(result.reject, result.p_bootstrap) for result in verdicts] == [(True, 0.001), (False, 0.001)]


def test_the_grid_grows_until_it_resolves_a_fine_ripple():
    frame = table(100_000, departure=lambda frame: 0.1 * np.sin(np.pi * 500 * frame.x1))
    result = lack_of_fit(frame, "y ~ x1", boot=39)
    assert result.reject
    assert result.h_selected <= 1 / 1_024


def test_slopes_that_differ_among_many_levels_are_found():
    frame = table(1_200).assign(g=[f"level {row % 420}" for row in range(1_200)])
    frame["y"] += 3 * frame.x1 * np.where(np.arange(1_200) % 2, 1, -1)
    result = lack_of_fit(frame, "y ~ x1", on=["x1", "g"], boot=39)
    assert next(view for view in result.views if view.name == "surface").p_bootstrap == 0.025
    assert "pairs_capped" not in codes(result.warnings)


def test_two_separate_bends_are_not_called_an_interaction():
    misfit = lack_of_fit(
        table(1_000, 3, lambda frame: 2 * frame.x1**2 - 3 * frame.x3**2), "y ~ .", boot=99
    ).misfit
    assert misfit.along == ("x3",)
    assert misfit.covariates["x3"] > misfit.covariates["x1"] > 10 * misfit.covariates["x2"]


def test_an_exact_parabola_is_all_misfit():
    x = np.arange(40.0)
    assert lack_of_fit({"x": x, "y": (x - 15) ** 2}, "y ~ x", boot=39).misfit.share == pytest.approx(1)


def test_among_factors_a_pair_is_blamed_and_not_the_fitted_values():
    wool, tension = np.repeat(["A", "B"], 27), np.tile(np.repeat(["L", "M", "H"], 9), 2)
    y = 10 * (tension == "L") + 5 * (wool == "A") + 12 * ((wool == "A") & (tension == "L"))
    data = {"wool": wool, "tension": tension, "y": y + np.random.default_rng(0).normal(0, 4, 54)}
    assert set(lack_of_fit(data, "y ~ wool + tension").misfit.along) == {"wool", "tension"}


def test_interactions_that_are_not_tried_in_many_rows_would_have_changed_nothing(monkeypatch):
    frame = table(8_000, 4, lambda f: 2 * np.sin(5 * f.x1) + f.x2 * f.x3 + 2 * f.x1 * f.x2 * f.x4)
    quick = lack_of_fit(frame, "y ~ .", boot=39).misfit
    monkeypatch.setattr("lofcli.departure.search._Search._may_be_worthwhile", lambda *_: True)
    full = lack_of_fit(frame, "y ~ .", boot=39).misfit
    assert {term.along for term in quick.terms} == {("x1",), ("x2", "x3"), ("x1", "x2", "x4")}
    assert [term.share for term in quick.terms] == pytest.approx([term.share for term in full.terms])


def test_no_slice_lies_mostly_within_those_named_before_it():
    frame = table(
        6_000, 2, lambda f: 2 * f.x1.between(0.3, 0.7) + np.sin(6 * f.x1) * np.sin(6 * f.x2) * (f.x1 < 0)
    )
    regions, is_named = lack_of_fit(frame, "y ~ .", boot=39).misfit.regions, np.zeros(len(frame), bool)
    assert len(regions) > 1
    for region in regions:
        is_inside = np.all([frame[e.covariate].between(e.low, e.high) for e in region.extents], axis=0)
        assert is_named[is_inside].mean() <= 0.5
        is_named |= is_inside


def test_a_departure_that_leaves_no_scatter_gives_no_interval_of_rounding_error():
    x = np.repeat(np.arange(6.0), 30)
    regions = lack_of_fit({"x": x, "y": (x - 2) ** 2}, "y ~ x", boot=99).misfit.regions
    assert regions
    assert all(region.high - region.low > 0.01 * region.size for region in regions)


def test_a_slice_that_is_off_by_nothing_can_be_described():
    exact = Slice(limits=(), rows=9, predicted=2.0, observed=2.0, reach=0.5, gain=0.0)
    assert region_of(exact, {}, family="gaussian", is_audit=True).amount == "0 ± 0.5"
