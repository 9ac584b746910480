import dense
import numpy as np
import pytest
from samples import bend, codes, loaded, observed, table
from scipy.optimize import curve_fit

from lofcli import lack_of_fit
from lofcli.analysis import examine
from lofcli.engine.draws.buckets import BUCKETS
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.statistic.pvalues import bootstrap_p_value, critical_value, holm
from lofcli.engine.summary import summarise, tiles_of
from lofcli.workers.executors import Executor


@pytest.mark.parametrize(("law", "third"), [("rademacher", 0), ("normal", 0), ("mammen", 1), ("skew", -2)])
def test_multipliers_have_their_moments_and_do_not_depend_on_the_batch(law, third):
    multipliers = Multipliers(law, seed=3, rows=2_001, third_moment=third)
    whole = multipliers.batch(range(256))
    assert [np.mean(whole**power) for power in (1, 2, 3)] == pytest.approx([0, 1, third], abs=0.05)
    assert np.abs(np.corrcoef(whole.T) - np.eye(256)).max() < 0.13
    assert np.array_equal(multipliers.batch(range(16, 40)), whole[:, 16:40])


def test_mammen_is_the_papers_two_point_law():
    values = Multipliers("mammen", 0, 1_000).batch(range(80))
    assert np.unique(values) == pytest.approx([(1 - 5**0.5) / 2, (1 + 5**0.5) / 2])


def test_an_extreme_third_moment_keeps_both_points_finite():
    assert Multipliers("skew", 0, 10, -1e12).batch(range(8)) == pytest.approx(1e-12, rel=1e-6, abs=0)


def test_skew_gives_the_bootstrap_errors_the_residuals_third_moment():
    residuals = np.random.default_rng(0).exponential(size=500) - 1
    draws = Multipliers.matching("skew", 0, residuals, np.abs(residuals)).batch(range(4_000))
    assert np.mean((np.abs(residuals)[:, None] * draws) ** 3) == pytest.approx(
        np.mean(residuals**3), rel=0.05
    )


@pytest.mark.parametrize("is_nonlinear", [False, True], ids=["line", "curve"])
@pytest.mark.parametrize("variance", ["residual", "local", "rice"])
def test_draws_match_a_literal_bootstrap_with_real_refits(variance, is_nonlinear):
    frame = table(40)
    frame["y"] += 4 * np.exp(frame.x1)
    options = {"variance": variance, "variance_bandwidth": 0.2, "levels": 3, "boot": 24}
    request, rows = loaded(
        frame, "y ~ a*exp(b*x1)" if is_nonlinear else "y ~ a + b*x1", preset="paper", **options
    )
    sample, evidence = examine(request, rows, Executor())
    x, y = sample.table.columns["x1"].values, sample.problem.response
    z = dense.unit_scale(x[None], "range")
    matrices = [dense.matrix(z, h, "bins") for h in (1 / 4, 1 / 8, 1 / 16)]

    def model(x, a, b):
        return a * np.exp(b * x) if is_nonlinear else a + b * x

    def residuals(y):
        return y - model(x, *curve_fit(model, x, y, [5, 1], xtol=1e-14, ftol=1e-14)[0])

    def variances(series):
        if variance == "residual":
            a, b = sample.fit.theta
            slopes = [np.exp(b * x), a * x * np.exp(b * x)] if is_nonlinear else [x**0, x]
            return residuals(y) ** 2 / (1 - np.diag(dense.projection(slopes)))
        return dense.local_variance(z, series, 0.2) if variance == "local" else dense.rice_variance(x, series)

    omega = Multipliers("mammen", request.settings.seed, 40).batch(range(24))
    responses = [y, *(y - residuals(y) + np.sqrt(variances(y)) * draw for draw in omega.T)]
    gamma = np.sqrt(2 * np.log(2))
    expected = [dense.statistic(dense.levels(matrices, residuals(r), variances(r)), gamma) for r in responses]
    assert evidence.views[0].statistics == pytest.approx(expected, abs=1e-4)
    assert evidence.p_bootstrap == np.mean(np.array(expected) >= expected[0])


@pytest.mark.parametrize(
    ("p", "options"),
    [
        (1, {}),
        (3, {}),
        (1, {"smoother": "kernel"}),
        (1, {"smoother": "bins", "degree": 1}),
        (1, {"cluster": "g"}),
    ],
)
def test_draws_from_bucket_sums_match_draws_made_row_by_row(p, options):
    frame = table(10_000, p).assign(g=np.arange(10_000) // 7)
    plan, _, procedure, smoothers = observed(frame, "y ~ . - g", **options)
    resampler, buckets = procedure.resampler, procedure.resampler.error_model.clusters
    assert (buckets.size, codes(plan.notes)[0]) == (BUCKETS, "bucket_draws")
    literal = summarise(smoothers, tiles_of(resampler.block(range(16)).residuals), 16, keep_diagonal=True)
    for found, expected in zip(
        resampler.summarise(smoothers, 16, Executor(), "", True)[0], literal, strict=True
    ):
        assert found == pytest.approx(expected, rel=1e-8)


def test_clusters_are_dealt_whole_and_equal_rows_apart():
    frame = table(12_000).round().assign(g=np.arange(12_000) // 10)
    for options, largest in (({}, 47), ({"cluster": "g"}, 50)):
        counts = observed(frame, "y ~ x1", **options)[2].resampler.error_model.clusters.totals()
        assert counts.max() == largest
        assert not options or not (counts % 10).any()


def test_more_draws_extend_the_earlier_ones():
    few, many = (lack_of_fit(table(), "y ~ x1", smoother="bins", boot=b).details.draws for b in (21, 700))
    assert len(many) == 700
    assert many[:21] == pytest.approx(few)


def test_failed_refits_are_counted_and_reported(monkeypatch):
    def every_fourth_fails(problem, responses, theta):
        return np.zeros_like(responses), np.arange(len(responses)) % 4 > 0

    monkeypatch.setattr("lofcli.engine.draws.bootstrap.refit_many", every_fourth_fails)
    result = lack_of_fit(table(departure=bend), "y ~ a*exp(b*x1)", boot=40)
    assert result.refits_failed == 10
    assert "refits_failed" in codes(result.warnings)


def test_p_value_counts_ties_up_to_rounding():
    assert bootstrap_p_value(np.array([2.0, 1.0, 2.0 - 1e-13, 3.0, 0.0])) == 3 / 5


@pytest.mark.parametrize("weights", [(1,), (1, 1.5, 0.2, 8 / 3)])
def test_the_joint_p_value_is_uniform_over_which_column_is_the_data(weights):
    statistics = np.random.default_rng(0).normal(size=(4, 60)) ** 2
    p_values = [bootstrap_p_value(np.roll(statistics, shift, axis=1), weights) for shift in range(60)]
    assert sorted(p_values) == pytest.approx(np.arange(1, 61) / 60)


def test_overwhelming_evidence_in_one_view_reaches_the_floor():
    statistics = np.random.default_rng(0).normal(size=(5, 200))
    statistics[:, 0] = [50, -1, -1, -1, -1]
    assert bootstrap_p_value(statistics) == bootstrap_p_value(statistics, [0.2, 4, 1, 1, 1]) == 1 / 200


def test_views_share_the_level_by_their_weights():
    # Ten draws reach the data in the first view, and the second ranks them all the other way round.
    first = np.roll(np.arange(200.0)[::-1], -10)
    p_values = [bootstrap_p_value(np.array([first, -first]), [weight, 1]) for weight in (3, 0.3)]
    assert p_values == [(11 + 4) / 200, (11 + 34) / 200]


def test_the_critical_value_is_where_the_p_value_crosses_alpha():
    draws = np.random.default_rng(0).normal(size=199)
    critical = critical_value(np.r_[0, draws], 0.05)
    assert (
        bootstrap_p_value(np.r_[critical + 1e-6, draws]) <= 0.05 < bootstrap_p_value(np.r_[critical, draws])
    )
    assert critical_value(draws[:10], 0.05) is None


def test_holm_steps_down_and_stays_monotone():
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
