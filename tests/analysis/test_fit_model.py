"""Weights, fixed parameters and absorbed effects."""

import numpy as np
import outcomes
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import codes, observed, table

from lofcli import LofError, lack_of_fit


def fit(frame, null, **options):
    return lack_of_fit(frame, null, boot=39, **options)


def estimates(result):
    return {name: parameter.estimate for name, parameter in result.fit.parameters.items()}


def panel(firms, years, bend=0.0):
    return pd.DataFrame(outcomes.panel(firms, years, bend)(np.random.default_rng(0)))


def test_weights_may_be_an_expression():
    frame = table().assign(conc=lambda f: f.x1 + 2, w=lambda f: 1 / f.conc**2)
    assert fit(frame, "y ~ conc", weights="1/conc^2").fit.rss == pytest.approx(
        smf.wls("y ~ conc", frame, weights=frame.w).fit().ssr
    )
    assert "weights_use_response" in codes(fit(frame, "y ~ conc", weights="1/y^2").warnings)
    with pytest.raises(LofError, match="cannot be negative"):
        fit(frame, "y ~ conc", weights="x1")


def test_a_weight_of_zero_leaves_the_row_out():
    frame = table().assign(w=np.arange(120) % 3)
    result, rest = fit(frame, "y ~ x1", weights="w"), fit(frame[frame.w > 0], "y ~ x1", weights="w")
    assert (result.n, result.rows_dropped, result.statistic) == (80, 40, pytest.approx(rest.statistic))


@pytest.mark.parametrize(
    ("null", "fix", "same"),
    [
        ("y ~ a + b*x1", {"b": 1}, "y ~ a + x1"),
        ("y ~ a + b*x1", {"a": 1, "b": 1}, "y ~ 0 + offset(1 + x1)"),
        ("y ~ x1", {"x1": 1}, "y ~ a + x1"),
        ("y ~ a*exp(b*x1)", {"b": 0.8}, "y ~ a*exp(0.8*x1)"),
        ("y ~ a*exp(b*x1)", {"a": 1}, "y ~ exp(b*x1)"),
    ],
)
def test_a_fixed_parameter_is_the_number_written_in_its_place(null, fix, same):
    held, written = fit(table(), null, fix=fix), fit(table(), same)
    assert estimates(held).items() >= fix.items()
    assert (held.fit.rss, held.statistic, held.p_value) == pytest.approx(
        (written.fit.rss, written.statistic, written.p_value)
    )


def test_a_calibration_that_has_drifted_fails_only_with_its_old_parameters():
    frame = table().assign(y=lambda f: f.y + 0.6)
    assert fit(frame, "y ~ a + b*x1", fix="a=1,b=1").reject
    assert not fit(frame, "y ~ a + b*x1").reject
    with pytest.raises(LofError, match="'c' in --fix"):
        fit(frame, "y ~ a + b*x1", fix="c=1")


def test_a_bare_name_bounds_all_levels_of_a_parameter():
    frame = table().assign(g=np.arange(120) % 2)
    found = estimates(fit(frame, "y ~ a[g] + b*x1", bounds={"a": (5, 9), "a[1]": (7, 9)}))
    assert (found["a[0]"], found["a[1]"]) == (5, 7)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("firms", "years", "dense"), [(8, 6, 300), (40, 6, 300), (40, 6, 0)])
def test_absorbed_effects_give_the_fit_with_indicators(monkeypatch, firms, years, dense, weights):
    monkeypatch.setattr("lofcli.engine.fit.effects.DENSE_LEVELS", dense)
    frame = panel(firms, years).sample(frac=0.85, random_state=0).assign(w=lambda f: 1 + f.x**2)
    expected = smf.wls("y ~ x + C(firm) + C(year)", frame, weights=frame.w if weights else 1.0).fit()
    found = fit(frame, "y ~ x | firm + year", weights=weights, multiplier="mammen")
    slope = found.fit.parameters["x"]
    assert (slope.estimate, slope.std_error, found.fit.rss) == pytest.approx(
        (expected.params.x, expected.bse.x, expected.ssr)
    )
    order = np.argsort(found.details.rows)
    assert found.details.fitted[order] == pytest.approx(expected.fittedvalues.to_numpy())


def test_absorbed_effects_with_a_curve_or_a_family():
    frame = panel(35, 8).assign(
        y=lambda f: f.y + 3 * np.exp(f.x / 2), n=lambda f: np.rint(np.exp(f.y / 20) * 9)
    )
    absorbed, written = (
        fit(frame, f"y ~ {right}") for right in ("b*exp(k*x) | firm", "a[firm] + b*exp(k*x)")
    )
    assert estimates(absorbed)["k"] == pytest.approx(estimates(written)["k"], rel=1e-6)
    absorbed, written = (
        fit(frame, f"n ~ {right}", family="poisson") for right in ("x | firm", "x + C(firm)")
    )
    assert estimates(absorbed)["x"] == pytest.approx(estimates(written)["x"], rel=1e-6)


def test_draws_are_swept_of_the_effects_too():
    frame = panel(40, 3)
    for options in ({}, {"cluster": "year"}):
        _, scaled, procedure, _ = observed(frame, "y ~ x | firm", **options)
        draws = procedure.resampler.block(range(8)).residuals
        assert scaled.fit.effects.wide[0].sum(draws) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("firms", [300, 6_000])
def test_a_bend_within_levels_is_found(firms):
    result = fit(panel(firms, 2, 0.4), "y ~ x | firm + year")
    assert (result.reject, result.errors.clusters, result.misfit.along) == (True, firms, ("x",))


def test_a_covariate_that_the_effects_absorb_is_named():
    result = fit(panel(40, 4).assign(size=lambda f: np.sqrt(f.firm)), "y ~ x + size | firm")
    assert result.fit.parameters["size"].std_error is None
    assert any("'size'" in warning.message for warning in result.warnings)
