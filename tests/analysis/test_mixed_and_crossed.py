"""lme4's formulas, two-way clusters, --space, seasons, skewed amounts and zeros, as a user meets them."""

import error_models as designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import codes
from scipy import stats

from lofcli import LofError, audit, lack_of_fit


def drawn(design, seed=0):
    return design.draw(np.random.default_rng(seed))[0]


def rate(design, reps, **options):
    tests = (lack_of_fit(drawn(design, s), design.null, boot=99, seed=s, **options) for s in range(reps))
    return np.mean([result.reject for result in tests])


PANEL = drawn(designs.TWO_WAY[0]).assign(
    z=lambda f: np.sin(np.arange(len(f))), plant=lambda f: f.firm * 2 + f.year % 2, shift=lambda f: f.year % 2
)
MAP = drawn(designs.SPACE[2])


@pytest.mark.parametrize(
    "design",
    [designs.Design("", designs.crossed(40, 40, (2, 2), 2.0), designs.BOTH), designs.SPACE[10]],
    ids=["two ways", "space"],
)
def test_the_option_makes_false_rejections_rare(design):
    assert rate(design, 12) > 0.2
    assert rate(design, 30, **design.options) < 0.17


@pytest.mark.parametrize(
    ("mixed", "fixed", "cluster"),
    [
        ("y ~ x + (1 | firm)", "y ~ x", "firm"),
        ("y ~ (1 + x | firm) + x", "y ~ x", "firm"),
        ("y ~ x + (x || firm)", "y ~ x", "firm"),
        ("y ~ x + (1 | firm) + (0 + x | firm)", "y ~ x", "firm"),
        ("y ~ x + (1 | factor(firm))", "y ~ x", "firm"),
        ("y ~ x + (1 | firm/shift)", "y ~ x", "firm"),
        ("y ~ x + (1 | firm) + (1 | firm:shift)", "y ~ x", "firm"),
        ("y ~ x + (1 | plant) + (1 | firm)", "y ~ x", "firm"),
        ("y ~ x + (1 | firm:shift)", "y ~ x", "firm,shift"),
        ("y ~ x + (1 | year) + (1 | firm)", "y ~ x", "firm+year"),
        ("y ~ x + (1 | firm:shift) + (1 | year)", "y ~ x", "year + firm,shift"),
        ("y ~ (1 | firm) - 1 + x", "y ~ x - 1", "firm"),
        ("y ~ x + (1 | Firm)", "y ~ x", "firm"),
        ("y ~ x + (1 | firm) | shift", "y ~ x | shift", "firm"),
        ("y ~ a + b*x + (1 | firm)", "y ~ a + b*x", "firm"),
    ],
)
def test_random_terms_are_the_fixed_part_with_clusters(mixed, fixed, cluster):
    first, second = lack_of_fit(PANEL, mixed, boot=39), lack_of_fit(PANEL, fixed, cluster=cluster, boot=39)
    assert (first.statistic, first.p_value) == pytest.approx((second.statistic, second.p_value))
    assert first.fit.parameters["b" if "b*" in fixed else "x"].std_error == pytest.approx(
        second.fit.parameters["b" if "b*" in fixed else "x"].std_error
    )
    assert any("not those of lme4" in note.message for note in first.notes)


def test_a_result_s_settings_repeat_it():
    first = lack_of_fit(PANEL, "y ~ x + (1 | firm:shift) + (1 | year)", boot=39)
    assert [(way.columns, way.clusters) for way in first.errors.ways] == [
        (("firm", "shift"), 50),
        (("year",), 20),
    ]
    assert lack_of_fit(PANEL, first.formula, **first.settings).to_dict() == first.to_dict()


def test_a_random_slope_that_the_fixed_part_lacks_is_looked_along():
    assert lack_of_fit(PANEL, "y ~ z + (x | firm)", boot=99).misfit.along == ("x",)


def test_random_slopes_under_a_link_get_a_warning():
    frame = designs.as_counts(PANEL)
    assert "random_slopes_bend" in codes(
        lack_of_fit(frame, "y ~ x + (x | firm)", family="poisson", boot=19).warnings
    )
    assert "random_slopes_bend" not in codes(
        lack_of_fit(frame, "y ~ x + (1 | firm)", family="poisson", boot=19).warnings
    )


def test_a_column_with_a_plus_in_its_name_wins():
    frame = PANEL.assign(**{"firm+year": PANEL.firm})
    assert lack_of_fit(frame, "y ~ x", cluster="firm+year", boot=19).errors.model == "clustered"
    found = lack_of_fit(frame, "y ~ x", cluster="firm+year+year", boot=19).errors
    assert [way.columns for way in found.ways] == [("firm+year",), ("year",)]


@pytest.mark.parametrize(
    ("null", "options", "message"),
    [
        ("y ~ 1 + (1 | firm) + (1 | year)", {}, "nothing to test: the fixed part is a constant"),
        ("y ~ x*(1 | firm)", {}, "Add a random term with"),
        ("y ~ x - (1 | firm)", {}, "Add a random term with"),
        ("y ~ x + (1 | firm + year)", {}, "must be a column, a:b or a/b"),
        ("y ~ x + (1 | frim)", {}, "no column 'frim'"),
        ("y ~ x + (y | firm)", {}, "also appears in"),
        ("y ~ x + (1 | firm)", {"boot": 0}, "need bootstrap draws"),
        ("y ~ x", {"cluster": "firm+"}, "no column beside it"),
        ("y ~ x", {"cluster": "firm+yaer"}, "no column 'yaer'"),
        ("y ~ x", {"cluster": "firm+shift"}, "too few clusters: 2"),
        ("y ~ x + (1 | shift)", {}, "^Clustering by shift makes too few clusters: 2"),
        ("y ~ x", {"cluster": "firm+year+day"}, "two crossed ways at most"),
        ("y ~ x", {"cluster": "firm+year", "time": "year"}, "--time cannot be used with two"),
        ("y ~ x", {"space": "z,firm", "time": "year"}, "cannot be used together"),
        ("y ~ x", {"space": "z,word"}, "--space needs numbers"),
        ("y ~ x", {"space": "z,y"}, "cannot name the response"),
    ],
)
def test_refusals(null, options, message):
    with pytest.raises(LofError, match=message):
        lack_of_fit(
            PANEL.assign(day=np.arange(len(PANEL)) % 7, word=lambda f: "w" + f.day.astype(str)),
            null,
            **options,
        )


def test_space_does_not_depend_on_the_order_of_rows_or_on_units():
    moved = MAP.sample(frac=1, random_state=0).assign(
        east=lambda f: 1e3 * f.east + 5e5, north=lambda f: 1e3 * f.north
    )
    first, second = (lack_of_fit(rows, "y ~ x", space="east,north", boot=99) for rows in (MAP, moved))
    assert (first.statistic, first.p_value) == pytest.approx((second.statistic, second.p_value))
    assert first.errors.model == "spatial"


def test_the_date_line_and_the_order_of_longitude_and_latitude_do_not_matter():
    across = drawn(designs.SPACE[13])
    inside = across.assign(lon=(across.lon + 200) % 360 - 180)
    first = lack_of_fit(across, "y ~ x", space="lon,lat", boot=99)
    assert lack_of_fit(inside, "y ~ x", space="lat,lon", boot=99).statistic == pytest.approx(first.statistic)
    assert "degrees on the globe" in " ".join(str(first).split())


def test_coordinates_are_looked_along_only_if_nothing_else_is_and_then_in_four_blocks():
    assert lack_of_fit(MAP, "y ~ x + east", space="east,north", boot=19).settings["on"] == ["x"]
    assert lack_of_fit(MAP, "y ~ east", space="east,north", boot=19).errors.clusters == 4
    assert (
        lack_of_fit(MAP.assign(km=9 * MAP.east), "y ~ km", space="east,north", boot=19).errors.clusters == 4
    )


def test_an_audit_has_wider_blocks_than_a_fit():
    assert lack_of_fit(MAP, "y ~ x", space="east,north", boot=19).errors.clusters == 16
    assert audit(MAP.assign(p=1 + 2 * MAP.x), "y", "p", space="east,north", boot=19).errors.clusters == 4
    shifted = MAP.assign(p=9 + 2 * MAP.x)
    assert "spatial_level" in codes(audit(shifted, "y", "p", space="east,north", boot=199).warnings)
    assert not lack_of_fit(shifted, "y ~ offset(p)", on="x", space="east,north", boot=199).reject


def test_a_rejection_on_a_map_names_the_option_and_its_p_value():
    frame = drawn(designs.SPACE[10], 1)
    result = lack_of_fit(frame, "y ~ x", boot=199)
    assert result.reject
    assert "spatial_correlation" in codes(result.warnings)
    assert (
        result.overturned_by.p_value
        == lack_of_fit(frame, "y ~ x", boot=199, **result.overturned_by.options).p_value
    )
    assert "spatial_correlation" not in codes(
        lack_of_fit(drawn(designs.POWER[5]), "y ~ x", boot=199).warnings
    )


def test_the_headline_calls_errors_on_a_map_spatially_correlated():
    report = str(lack_of_fit(drawn(designs.SPACE[10], 1), "y ~ x", boot=199))
    assert "the errors look spatially correlated, and with --space" in " ".join(report.split())


@pytest.mark.parametrize(("names", "is_a_map"), [(("x", "y"), False), (("easting", "northing"), True)])
def test_a_length_and_a_width_called_x_and_y_are_not_taken_for_a_map(names, is_a_map):
    rng = np.random.default_rng(0)
    size, noise = rng.uniform(1, 3, 600), rng.normal(size=(4, 600))
    frame = pd.DataFrame({"mass": size**3 + 2 * noise[0], "price": np.sin(3 * size) + 0.2 * noise[1]})
    frame[list(names)] = (size + 0.02 * noise[2:]).T
    result = lack_of_fit(frame, "price ~ mass", boot=199)
    assert result.reject
    assert ("spatial_correlation" in codes(result.warnings)) == is_a_map


def monthly(bend, wave):
    t = np.arange(468)
    noise = 0.3 * designs.arma(np.random.default_rng(0), 468, [0.8])
    x = np.linspace(-1, 1, 468)
    return pd.DataFrame(
        {"t": t, "z": np.cos(t**2.0), "y": 25 * x + bend * x**2 + wave * np.sin(np.pi * t / 6) + noise}
    )


def test_a_fixed_wave_is_misfit_along_time_and_hides_no_bend():
    result = lack_of_fit(monthly(5, 3), "y ~ t", time="t", boot=199)
    assert result.reject
    assert "seasonal_wave" in codes(result.warnings)
    assert result.errors.waves[0].period == 12
    assert result.errors.waves[0].share == pytest.approx(4.5 / (4.5 + 25 * 4 / 45 + 0.25), abs=0.04)
    assert next(view for view in result.views if view.name == "trend").p_bootstrap <= 0.01
    assert lack_of_fit(monthly(0, 3), "y ~ t", time="t", boot=199).reject


def test_a_yearly_wave_in_dates_has_the_period_of_a_year():
    frame = monthly(0, 3).assign(day=pd.date_range("1959-01-01", periods=468, freq="MS"))
    assert lack_of_fit(frame, "y ~ day", time="day", boot=19).errors.waves[0].period == 365.25


def test_a_wave_that_no_covariate_shows_is_set_aside():
    frame = monthly(0, 3).assign(y=lambda f: f.y - 25 * np.linspace(-1, 1, 468) + f.z)
    result = lack_of_fit(frame, "y ~ z", time="t", boot=199)
    assert not result.reject
    assert "sets it aside" in result.warnings[0].message
    assert lack_of_fit(frame.assign(y=frame.y + 0.3 * frame.z**2), "y ~ z", time="t", boot=199).reject


def test_a_blind_pass_is_not_quiet():
    for seed in range(6):
        frame = drawn(designs.Design("", designs.seasonal(144, 12, 0.9, 0.9)), seed)
        result = lack_of_fit(frame, "y ~ x", time="t", boot=99)
        assert result.reject or "persistent_errors" in codes(result.warnings)


def test_true_predictions_of_rare_large_claims_are_seldom_rejected():
    claims = designs.Claims("", 500)
    results = [audit(drawn(claims, seed), "y", "p", on="z,g", boot=99) for seed in range(24)]
    assert np.mean([result.errors.exchanged for result in results]) > 0.9
    assert sum(result.reject for result in results) <= 2
    frame = drawn(designs.Claims("", 3_000, log_sd=1.0))
    assert audit(frame.assign(p=frame.p * np.exp(1.5 * frame.z)), "y", "p", on="z", boot=99).reject


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_the_expected_zeros_are_those_of_the_fitted_family(family):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=400), "days": rng.uniform(1, 3, 400)})
    frame["y"] = rng.poisson(frame.days * np.exp(0.5 * frame.x) * rng.gamma(1, 1, 400))
    fit = lack_of_fit(frame, "y ~ x + offset(log(days))", family=family, boot=19).fit
    model = smf.poisson if family == "poisson" else smf.negativebinomial
    theirs = model("y ~ x", frame, exposure=frame.days).fit(disp=0)
    mean = theirs.predict()
    size = 1 / theirs.params.get("alpha", 1e-9)
    assert fit.zeros.observed == (frame.y == 0).sum()
    assert fit.zeros.expected == pytest.approx(
        stats.nbinom.pmf(0, size, size / (size + mean)).sum(), rel=1e-3
    )


def test_rates_have_the_zeros_of_their_counts_and_amounts_have_none():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "days": rng.uniform(1, 3, 200)})
    frame["y"] = rng.poisson(frame.days * np.exp(0.5 * frame.x))
    counts = lack_of_fit(frame, "y ~ x + offset(log(days))", family="poisson", boot=19).fit.zeros
    rates = lack_of_fit(frame, "y/days ~ x", family="poisson", weights="days", boot=19).fit.zeros
    assert rates.expected == pytest.approx(counts.expected)
    assert lack_of_fit(frame, "y/days ~ x", family="poisson", boot=19).fit.zeros is None
