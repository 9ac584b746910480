"""The size, the terms and the slices of a report, against a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from departures import Design
from explanations import judged
from large_tables import row_by_row, shrink_thresholds, summed
from mixes import draw, random_mix
from samples import codes, table

from lofcli import audit, lack_of_fit
from lofcli.report.content.of_audit import steps
from lofcli.report.content.of_misfit import where


def test_sums_of_pieces_are_sized_named_and_placed():
    design = Design("in a test", ("bend", "product", "step"), covariates=4)
    ratio, _, low, high, named, held, slices = np.mean(
        [judged(None, (design, seed)) for seed in range(20)], 0
    )
    assert ratio == pytest.approx(1, abs=0.06)
    assert min(low, high, named) >= 0.8
    assert held / slices >= 0.9


@pytest.mark.parametrize("seed", range(16))
def test_the_share_is_rms_squared_over_the_mean_squared_residual(seed):
    rng = np.random.default_rng(seed)
    mix = random_mix(rng, rows="480", by="none", family=["gaussian", "poisson", "yes/no", "gamma"][seed % 4])
    case = draw(mix, rng)
    frame = case.frame.assign(y=case.frame.y.where(case.frame.x.rank() % 480 < 400, case.frame.y.min()))
    test = audit if mix["command"] == "audit" else lack_of_fit
    result = test(frame if seed % 3 else case.frame, *case.arguments, **case.options, boot=39)
    misfit, weights = result.misfit, frame.w.to_numpy()[result.details.rows - 1]
    assert misfit.rms**2 == pytest.approx(
        misfit.share * np.average(result.details.residuals**2, weights=weights)
    )
    assert misfit.rms_low <= misfit.rms <= misfit.rms_high
    assert 0.8 * misfit.share <= sum(term.share for term in misfit.terms) <= misfit.share * (1 + 1e-9)
    assert result.reject or (misfit.rms_low, misfit.regions) == (0, ())
    if result.fit.family == "gaussian":
        assert np.average(result.details.departure**2, weights=weights) == pytest.approx(misfit.rms**2)


def test_a_pair_gets_only_what_its_covariates_leave():
    frame = table(6_000, 3, lambda f: 3 * f.x1**2 + 1.5 * f.x1 * f.x2)
    bend, product = lack_of_fit(frame, "y ~ .", boot=39).misfit.terms
    assert (bend.along, product.along) == (("x1",), ("x1", "x2"))
    assert (bend.share, product.share) == pytest.approx((0.8 / 2.05, 0.25 / 2.05), abs=0.025)


def test_the_blame_falls_on_the_cause_and_not_on_the_prediction():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {name: rng.integers(0, 2, 20_000) for name in "abc"} | {"age": rng.integers(20, 35, 20_000)}
    )
    risk = 0.1 + 0.03 * frame.a + 0.07 * frame.b + 0.1 * frame.c + 0.011 * (frame.age - 20)
    frame = frame.assign(p=risk, y=rng.random(20_000) < risk + np.where(frame.a == frame.b, 0.04, -0.04))
    misfit = audit(frame, "y", "p", boot=39).misfit
    assert [term.along for term in misfit.terms] == [("a", "b")]
    assert {extent.covariate for region in misfit.regions for extent in region.extents} == {"a", "b"}


def test_an_audit_tells_recalibrating_from_retraining():
    rng = np.random.default_rng(1)
    frame = table(30_000, 4).drop(columns="y")
    score = frame.sum(axis=1) - 0.5
    frame = frame.assign(y=rng.random(len(frame)) < 1 / (1 + np.exp(-score)), p=1 / (1 + np.exp(-2 * score)))
    result = audit(frame, "y", "p", boot=39)
    misfit, logit = result.misfit, sm.Logit(frame.y * 1.0, sm.add_constant(2 * score)).fit(disp=0)
    assert misfit.calibration_slope == pytest.approx(logit.params.iloc[1], rel=1e-3)
    assert misfit.bias == pytest.approx(frame.p.mean() - frame.y.mean())
    gain = 1 - np.mean((frame.y - logit.predict()) ** 2) / np.mean((frame.y - frame.p) ** 2)
    assert (misfit.recalibration_share, misfit.share) == pytest.approx((gain, gain), rel=0.05)
    assert steps(result)[-1].startswith("Recalibrate:")

    blind = frame.assign(p=1 / (1 + np.exp(-score)), g=rng.choice(["u", "v"], len(frame)))
    blind["y"] = rng.random(len(frame)) < (
        blind.p + np.where(blind.g == "u", 0.4, -0.4) * blind.p * (1 - blind.p)
    )
    result = audit(blind, "y", "p", boot=39)
    assert result.misfit.recalibration_share < 0.05 * result.misfit.share
    assert steps(result)[-1].endswith("retrain, starting with g.")


@pytest.mark.parametrize("test", [row_by_row, summed])
def test_a_wild_row_is_reported_as_that_row_and_makes_no_slice(monkeypatch, test):
    shrink_thresholds(monkeypatch)
    frame = table(6_000, departure=lambda f: f.x1**2).assign(y=lambda f: f.y + 2_000 * f.x1)
    frame.loc[4_321, "y"] -= 100  # within the range of the others, so that no sample need hold it
    result = test(frame, "y ~ x1")
    assert (result.misfit.wild_row.row, round(result.misfit.wild_row.residual, -1)) == (4_322, -100)
    assert "dominant_row" in codes(result.warnings)
    assert where(result).startswith("In row 4322 alone the model is too high")
    assert min(region.rows for region in result.misfit.regions) > 100


def test_a_misfit_too_small_for_the_sample_is_measured_on_all_rows(monkeypatch):
    shrink_thresholds(monkeypatch)
    monkeypatch.setattr("lofcli.departure.sampling.SAMPLE_ROWS", 2_000)
    misfit = summed(table(100_000, 2, lambda f: 0.1 * np.sin(20 * f.x2)), "y ~ x1 + x2").misfit
    assert misfit.along == ("x2",)
    assert misfit.rms_low < 0.1 / 2**0.5 < misfit.rms_high < 0.09


def test_the_two_routes_agree_on_a_skewed_covariate(monkeypatch):
    shrink_thresholds(monkeypatch)
    monkeypatch.setattr("lofcli.departure.sampling.SAMPLE_ROWS", 12_000)
    frame = table(60_000).assign(x1=np.random.default_rng(1).lognormal(size=60_000))
    frame["y"] = frame.x1 + 0.02 * frame.x1**2 + np.random.default_rng(2).normal(size=60_000)
    assert summed(frame, "y ~ x1").misfit.rms == pytest.approx(
        row_by_row(frame, "y ~ x1").misfit.rms, rel=0.03
    )


def test_shared_errors_are_not_taken_for_misfit():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(30):
        g = np.repeat(np.arange(60), 20)
        x = rng.uniform(-1, 1, 60)[g]
        frame = pd.DataFrame(
            {"g": g, "x": x, "y": 2 * x**2 + rng.normal(0, 0.6, 60)[g] + rng.normal(size=1_200)}
        )
        shares.append(lack_of_fit(frame, "y ~ x", cluster="g", boot=39).misfit.rms ** 2)
    assert np.mean(shares) == pytest.approx(4 * 4 / 45, rel=0.15)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_change_nothing(unit):
    frame = table(500, 2, lambda f: 2 * f.x1 * f.x2)
    plain, scaled = (
        lack_of_fit(frame.assign(y=frame.y * u, x1=frame.x1 / u), "y ~ .", boot=39).misfit for u in (1, unit)
    )
    assert (scaled.share, scaled.rms_high / unit) == pytest.approx((plain.share, plain.rms_high))
    assert [region.rows for region in scaled.regions] == [region.rows for region in plain.regions]


def test_a_slice_whose_interval_holds_zero_is_only_probably_off():
    are_doubtful = set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 200)
        result = lack_of_fit(pd.DataFrame({"x": x, "y": x**2 + rng.normal(size=200)}), "y ~ x", boot=99)
        if result.misfit.regions:
            is_doubtful = result.misfit.regions[0].low < 0
            assert ("The model is probably too" in str(result)) == is_doubtful
            are_doubtful.add(is_doubtful)
        assert result.misfit.worst_low == 0 or result.misfit.worst_low > 1e-9
    assert are_doubtful == {False, True}
