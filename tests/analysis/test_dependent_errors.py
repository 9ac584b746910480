"""--cluster, --time and tiny tables, as a user meets them."""

import dependent
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import codes, table

from lofcli import LofError, lack_of_fit
from lofcli.result import Errors


def drawn(design, seed=0):
    return design.draw(np.random.default_rng(seed))[0]


def series(n=150, ar=(0.7,), seed=0, **more):
    return drawn(dependent.Design("", dependent.series(n, ar, **more)), seed)


def line(n, height=0, seed=0):
    design = dependent.Design("", dependent.points(range(1, n + 1)), mean=lambda x: 10 * x)
    return drawn(design.bent("", dependent.parabola(height)), seed)


def rate(design, reps, **options):
    tests = (lack_of_fit(drawn(design, s), design.null, boot=99, seed=s, **options) for s in range(reps))
    return np.mean([result.reject for result in tests])


@pytest.mark.parametrize(
    "design", [dependent.CONSTANT_X, dependent.UNDECLARED[0]], ids=["clusters", "series"]
)
def test_the_option_turns_sure_false_rejections_into_rare_ones(design):
    assert rate(design, 5) >= 0.8
    assert rate(design, 40, **design.options) < 0.15


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"time": "t"}, {"cluster": "g", "time": "t"}])
@pytest.mark.parametrize("null", ["y ~ x + kind", "y ~ a*exp(b*x)"])
def test_a_real_bend_is_found_and_placed(options, null):
    frame = series(240, (0.4,), x_ar=0.5).assign(g=lambda f: f.t // 10, w=lambda f: 1 + f.t % 3)
    frame = frame.assign(y=20 + frame.y - 1.5 * frame.x**2, kind=np.where(frame.t % 2, "a", "b"))
    result = lack_of_fit(frame, null, weights="w", boot=99, **options)
    assert result.reject
    assert result.misfit.along == ("x",)
    assert 0.4 < result.misfit.share < 0.9
    assert result.errors.model == ("serial" if "time" in options else "clustered")
    assert result.errors.clusters == (24 if "cluster" in options else None)


@pytest.mark.parametrize(("ar", "order"), [((), 0), ((0.7,), 1), ((0.5, 0.3), 2)])
def test_the_order_is_chosen_from_the_data(ar, order):
    assert lack_of_fit(series(1_000, ar), "y ~ x", time="t", boot=19).errors == Errors("serial", None, order)


def test_labels_row_order_and_the_units_of_time_do_not_matter():
    frame = series().assign(g=lambda f: f.t // 10)
    other = frame.sample(frac=1, random_state=1)
    other = other.assign(
        g=[f"site {99 - g}" for g in other.g], t=pd.Timestamp(2020, 1, 1) + other.t * pd.Timedelta("7D")
    )
    for options in ({"cluster": "g"}, {"time": "t"}):
        first, second = (lack_of_fit(rows, "y ~ x", boot=199, **options) for rows in (frame, other))
        assert (first.statistic, first.p_bootstrap) == pytest.approx((second.statistic, second.p_bootstrap))


def test_clustered_standard_errors_are_cr2_which_for_single_rows_is_hc2():
    frame = table(60).assign(g=range(60))
    found = lack_of_fit(frame, "y ~ x1", cluster="g", boot=19).fit.parameters
    expected = smf.ols("y ~ x1", frame).fit(cov_type="HC2").bse
    assert [parameter.std_error for parameter in found.values()] == pytest.approx(list(expected))


def test_serial_standard_errors_are_near_the_true_ones():
    slope = lack_of_fit(series(2_000), "y ~ x", time="t", boot=19).fit.parameters["x"]
    assert slope.std_error == pytest.approx(np.sqrt(3 / 2_000) / (1 - 0.7), rel=0.2)


def test_the_f_tests_say_that_they_cannot_follow():
    result = lack_of_fit(series(), "y ~ x", time="t", compare=True, boot=99)
    assert set(result.comparisons_skipped) == {"mandel", "reset", "pure_error"}
    assert result.comparisons["stute"].p_value > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "g"}, "share g = 0.*--cluster"),
        ({"time": "g", "cluster": "half"}, "Add the column"),
        ({"time": "word"}, "numbers or dates"),
        ({"cluster": "half"}, "too few clusters: 2"),
        ({"cluster": "y"}, "cannot name the response"),
        ({"cluster": "g", "boot": 0}, "need bootstrap draws"),
        ({"cluster": "site"}, "no column 'site'"),
    ],
)
def test_refusals(options, message):
    frame = series().assign(
        g=lambda f: f.t // 10, half=lambda f: f.t // 75, word=lambda f: "w" + f.t.astype(str)
    )
    with pytest.raises(LofError, match=message):
        lack_of_fit(frame, "y ~ x", **options)


def test_a_short_series_is_refused_with_the_rows_it_takes():
    with pytest.raises(LofError, match="at least 12"):
        lack_of_fit(series(8), "y ~ x", time="t")


def test_a_random_walk_is_pointed_out():
    def share(ar):
        results = (lack_of_fit(series(200, [ar], seed), "y ~ x", time="t", boot=7) for seed in range(10))
        return np.mean(["persistent_errors" in codes(result.warnings) for result in results])

    assert share(0.6) == 0 < 0.5 < share(1.0)


def test_a_gross_bend_in_five_points_is_always_found():
    assert all(lack_of_fit(line(5, 50, seed), "y ~ x").reject for seed in range(15))


def test_two_spare_rows_are_enough_and_one_is_not():
    assert lack_of_fit(line(4, 500), "y ~ x", noise="constant").reject
    with pytest.raises(LofError, match="needs at least 4"):
        lack_of_fit(line(3), "y ~ x")


def test_in_a_tiny_table_the_lowest_trend_level_is_mandels_test():
    frame = line(7, 2, seed=3)
    result = lack_of_fit(frame, "y ~ x", noise="constant", gamma=1e9, compare=True, boot=19_999)
    exact = smf.ols("y ~ x + I(x**2)", frame).fit().pvalues.iloc[-1]
    assert result.errors == Errors("normal", noise="constant")
    assert result.comparisons["mandel"].p_value == pytest.approx(exact)
    assert result.views[1].p_bootstrap == pytest.approx(exact, abs=0.01)


def test_proportional_noise_is_not_taken_for_misfit():
    design = next(d for d in dependent.TINY_NULLS if d.name == "8 doubling doses, sd ∝ level^1")
    assert rate(design, 40, noise="constant") > 0.2
    assert rate(design, 60) < 0.15


def test_with_constant_covariates_only_the_cluster_means_count():
    frame = drawn(dependent.INJECTIONS)
    whole = lack_of_fit(frame, "y ~ x", cluster="g", noise="constant", gamma=1e9, boot=9_999)
    means = lack_of_fit(frame.groupby("g").mean(), "y ~ x", compare=True, boot=19)
    assert (whole.errors.model, whole.errors.clusters, whole.errors.noise) == ("clustered", 8, "constant")
    assert whole.views[1].p_bootstrap == pytest.approx(means.comparisons["mandel"].p_value, abs=0.02)
    with pytest.raises(LofError, match=r"too few clusters: 3.*at least 4"):
        lack_of_fit(frame[frame.g < 3], "y ~ x", cluster="g")


def test_noise_is_for_tiny_tables_that_keep_their_sign():
    assert "option_unused" in codes(lack_of_fit(table(), "y ~ x1", noise="constant", boot=19).warnings)
    with pytest.raises(LofError, match="one side of zero"):
        lack_of_fit(line(6).assign(y=lambda f: f.y - 30), "y ~ x", noise="proportional")


def test_the_papers_preset_keeps_its_own_bootstrap_on_a_tiny_table():
    assert lack_of_fit(line(16), "y ~ x", preset="paper").errors.model == "independent"


def test_a_pass_on_few_clusters_comes_with_a_warning_and_a_rejection_does_not():
    design = dependent.Design("", dependent.repeated(6, np.arange(8.0)))
    for size, expected in ((0, (False, True)), (1, (True, False))):
        result = lack_of_fit(drawn(design.bent("", dependent.square(size))), "y ~ x", cluster="g")
        assert (result.reject, "small_sample" in codes(result.warnings)) == expected
