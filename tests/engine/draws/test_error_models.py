"""Each error model against dense matrices."""

import numpy as np
import pandas as pd
import pytest
from dependent import arma
from samples import observed, table
from scipy.linalg import block_diag, fractional_matrix_power, toeplitz
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.arima_process import arma_acovf

from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.draws.clustered import SLIGHT_LEVERAGE, Clustered
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.selection import Levels


def test_cluster_draws_flip_whole_clusters_of_cr2_residuals():
    frame = table(90).assign(g=np.random.default_rng(0).integers(0, 20, 90))
    _, scaled, procedure, _ = observed(frame, "y ~ x1", cluster="g")
    model, hat = procedure.resampler.error_model, scaled.fit.jacobian_basis @ scaled.fit.jacobian_basis.T
    draws = model.errors(range(16))
    for cluster in range(model.clusters.size):
        rows = np.flatnonzero(model.clusters.codes == cluster)
        root = fractional_matrix_power(np.eye(len(rows)) - hat[np.ix_(rows, rows)], -0.5).real
        signs = draws[rows] / (root @ scaled.fit.residuals[rows])[:, None]
        assert signs == pytest.approx(np.tile(np.sign(signs[0]), (len(rows), 1)))


def test_cr2_is_the_same_for_clusters_of_slight_and_of_great_leverage():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.r_[60.0, rng.normal(size=7_999)], "y": rng.normal(size=8_000)})
    fit = observed(frame, "y ~ x")[1].fit
    bases, residuals = fit.jacobian_basis.reshape(4_000, 2, 2), fit.residuals.reshape(4_000, 2, 1)
    assert np.quantile(leverages := np.sum(bases**2, axis=(1, 2)), 0.5) < SLIGHT_LEVERAGE < leverages.max()
    free, directions = np.linalg.eigh(np.eye(2) - bases @ bases.swapaxes(1, 2))
    expected = directions / np.sqrt(free)[:, None] @ directions.swapaxes(1, 2) @ residuals
    found = Clustered.of(fit, Partition.of(np.arange(8_000) // 2), 0).adjusted
    assert found == pytest.approx(expected.ravel(), abs=1e-12)


def test_cr2_restores_what_absorbed_levels_take_from_the_clusters_that_they_span():
    rng = np.random.default_rng(0)
    frame = table(120).assign(firm=np.arange(120) // 3, w=rng.uniform(1, 3, 120))
    fit = observed(frame, "y ~ 1 | firm", on="x1", weights="w", standardize=False)[1].fit
    clusters, hat = Partition.of(rng.integers(0, 30, 120)), np.eye(120) - fit.unexplained(np.eye(120))
    adjusted = Clustered.of(fit, clusters, 0).adjusted
    for rows in (np.flatnonzero(clusters.codes == cluster) for cluster in range(clusters.size)):
        root = fractional_matrix_power(np.eye(len(rows)) - hat[np.ix_(rows, rows)], -0.5).real
        assert adjusted[rows] == pytest.approx(root @ fit.residuals[rows])


def test_cr2_keeps_its_digits_among_many_clusters():
    frame = table(15_000).assign(g=np.arange(15_000) // 3)
    fit = observed(frame, "y ~ x1", standardize=False)[1].fit
    adjusted = Clustered.of(fit, Partition.of(frame.g.to_numpy()), 0).adjusted
    assert (fit.jacobian_basis**2).reshape(5_000, -1).sum(axis=1).max() < SLIGHT_LEVERAGE
    for rows in np.arange(15_000).reshape(-1, 3)[::250]:
        root = fractional_matrix_power(
            np.eye(3) - fit.jacobian_basis[rows] @ fit.jacobian_basis[rows].T, -0.5
        ).real
        assert adjusted[rows] == pytest.approx(root @ fit.residuals[rows], rel=0, abs=1e-13)


def test_spherical_multipliers_are_as_long_as_the_datas_own():
    values = Multipliers("spherical", 0, 5).batch(range(800))
    assert (values**2).sum(axis=0) == pytest.approx(5)
    assert len(np.unique(values)) == values.size


def test_the_filter_is_the_inverse_root_of_the_covariance_within_each_run():
    times = np.r_[0:7, 30:32, 0:5].astype(float)
    timeline = Timeline.of(times, np.r_[[0] * 9, [1] * 5])
    # Partial autocorrelations 0.5 and 0.3 are the coefficients 0.35 and 0.3.
    autocovariances = arma_acovf([1, -0.35, -0.3], [1], 7)
    covariance = block_diag(*(toeplitz(autocovariances[:length]) for length in (7, 2, 5)))
    filter_, identity = timeline.filter(np.array([0.5, 0.3])), np.eye(14)
    root = filter_.whiten(identity)
    assert root @ covariance @ root.T == pytest.approx(identity, abs=1e-12)
    assert filter_.whiten_transposed(identity) == pytest.approx(root.T)
    assert filter_.colour(root) == pytest.approx(identity, abs=1e-12)
    assert filter_.colour(root.T, transposed=True) == pytest.approx(identity, abs=1e-12)


def test_partial_autocorrelations_are_burgs():
    values = arma(np.random.default_rng(0), 200, [0.5, 0.3])
    found = Timeline.of(np.arange(200.0), np.zeros(200, int)).partials(values[:, None], 3)[:, 0]
    assert found == pytest.approx([burg(values, lag, demean=False)[0][-1] for lag in (1, 2, 3)])


def test_serial_residuals_are_tested_as_generalized_least_squares_scores():
    frame = table(60).assign(t=np.random.default_rng(0).permutation(60))
    frame["y"] = frame.x1 + arma(np.random.default_rng(1), 60, [0.7])[frame.t]
    _, scaled, procedure, _ = observed(frame, "y ~ x1", time="t")
    model = procedure.resampler.error_model
    order, root = model.factors[0].timeline.order, model.factors[0].filter.whiten(np.eye(60))
    x, u, precision = scaled.fit.jacobian_basis[order], scaled.fit.residuals[order], root.T @ root
    gls = u - x @ np.linalg.solve(x.T @ precision @ x, x.T @ precision @ u)
    expected = precision @ gls / np.sqrt(gls @ precision @ gls / 60)
    assert model.tested(scaled.fit.residuals[:, None])[order, 0] == pytest.approx(expected)


def test_the_bias_from_removing_a_fit_is_corrected():
    def estimate(seed):
        frame = {"t": np.arange(80), "y": arma(np.random.default_rng(seed), 80, [0.6])}
        model = observed(frame, "y ~ t", time="t", standardize=False)[2].resampler.error_model
        return model.factors[-1].partials[0]

    # Uncorrected, the mean is near 0.48.
    assert np.mean([estimate(seed) for seed in range(60)]) == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize(("n", "options"), [(8, {}), (90, {"cluster": "g"}), (90, {"time": "t"})])
def test_a_draw_does_not_depend_on_its_batch(n, options):
    frame = table(n).assign(g=np.arange(n) % 9, t=np.arange(n))
    model = observed(frame, "y ~ x1", **options)[2].resampler.error_model
    assert np.array_equal(model.errors(range(32))[:, 16:24], model.errors(range(16, 24)))


def test_moments_from_the_draws_treat_the_data_as_one_of_them():
    t = np.random.default_rng(0).normal(size=(3, 50)).cumsum(axis=0)
    statistics = Levels.calibrated(t, 1).statistic(1.0)
    assert Levels.calibrated(t[:, ::-1], 1).statistic(1.0)[::-1] == pytest.approx(statistics)
    assert Levels.calibrated(t, 1).deviations.sd_of_difference[2, 0] == pytest.approx((t[2] - t[0]).std())
