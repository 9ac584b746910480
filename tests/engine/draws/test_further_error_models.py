"""Two-way clusters, blocks of a map, seasons and exchanged amounts, against literal references."""

import error_models
import numpy as np
import pytest
from samples import codes, observed
from scipy.linalg import fractional_matrix_power
from scipy.spatial.distance import pdist

from lofcli.engine.draws.amounts import Exchanged
from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.draws.blocks import halvings, on_sphere, spatial_blocks
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.draws.seasons import find_seasons
from lofcli.engine.draws.two_way import split_effects, two_way_spread
from lofcli.engine.partition import Partition
from lofcli.engine.summary import summarise, tiles_of
from lofcli.workers.executors import Executor


def drawn(make, seed=0):
    return error_models.Design("", make).draw(np.random.default_rng(seed))[0]


def test_the_split_gives_the_effects_their_variance_and_leaves_white_noise():
    rng = np.random.default_rng(0)
    first, second = (Partition.of(rng.integers(0, size, 6_000)) for size in (300, 2_000))
    residuals = 0.5 * rng.normal(size=2_000)[second.codes] + rng.normal(size=6_000)
    rest, effects = split_effects(residuals, np.ones(6_000), first, second)
    assert (effects.var(), rest.var()) == pytest.approx((0.25, 1.0), abs=0.04)
    assert np.mean(second.weighted(rest).totals() ** 2 / second.totals()) == pytest.approx(1, abs=0.05)


def test_two_way_standard_errors_are_the_sum_of_the_ways_less_their_cells():
    frame = drawn(error_models.crossed(14, 9, kept=0.7, each=2))
    fit = observed(frame, "y ~ x", standardize=False)[1].fit
    rng, basis, hat = np.random.default_rng(0), fit.jacobian_basis, fit.jacobian_basis @ fit.jacobian_basis.T
    first, second = rng.integers(0, 14, len(frame)), rng.integers(0, 9, len(frame))

    def variance(labels):
        total = 0.0
        for rows in (np.flatnonzero(labels == label) for label in np.unique(labels)):
            root = fractional_matrix_power(np.eye(len(rows)) - hat[np.ix_(rows, rows)], -0.5).real
            total += (fit.residuals[rows] @ root @ basis[rows]) ** 2
        return total

    one, two, both = map(variance, (first, second, 9 * first + second))
    found = two_way_spread(fit, Partition.of(first), Partition.of(second), basis)
    assert found**2 == pytest.approx(np.max([one + two - both, one, two], axis=0))


def by_shortcut_and_in_full(frame, draw, **options):
    _, scaled, procedure, smoothers = observed(frame, "y ~ x", **options)
    model, smoother = procedure.resampler.error_model, smoothers[0]
    residuals = model.tested(scaled.fit.unexplained(draw(model)))
    in_full = summarise([smoother], tiles_of(residuals), 8, True)[0]
    return model.shortcut(scaled.fit, 8, Executor())(smoother), in_full


def test_two_way_draws_by_bucket_equal_those_by_row():
    frame = drawn(error_models.crossed(400, 26))
    quick, in_full = by_shortcut_and_in_full(frame, lambda model: model.errors(range(8)), cluster="firm+year")
    assert quick == pytest.approx(in_full, rel=1e-6)


@pytest.mark.parametrize("at_lag", [0.0, 0.5])
def test_serial_draws_by_bucket_equal_those_by_row(at_lag):
    def draw(model):
        places = np.random.default_rng(0).permutation(model.stretches.size + 1) % 256
        signs = Multipliers("rademacher", model.seed, 256).first(8)[places[model.stretches.codes]]
        block = signs * model.innovations[:, None]
        for factor in reversed(model.factors):
            block = factor.colour(block, np.zeros((len(factor.partials), 8)))
        assert len(model.factors) == 1 + bool(at_lag)
        return block

    frame = drawn(error_models.seasonal(10_500, 7, at_lag, 0.5, "persistent"))
    quick, in_full = by_shortcut_and_in_full(frame, draw, time="t")
    # The draws by row are scaled to one length after the refit, which takes a few parts in 10,000 of it.
    assert quick == pytest.approx(in_full, rel=2e-3)


@pytest.mark.parametrize(("null", "is_by_bucket"), [("y ~ x", True), ("y ~ x | g", False)])
def test_a_long_series_has_the_note_on_buckets_only_if_it_is_drawn_by_them(null, is_by_bucket):
    frame = drawn(error_models.seasonal(10_500, 7, 0.0, 0.5, "persistent"))
    frame["g"] = np.random.default_rng(0).integers(0, 300, len(frame))
    plan, scaled, procedure, _ = observed(frame, null, time="t")
    shortcut = procedure.resampler.error_model.shortcut(scaled.fit, 8, Executor())
    assert ("bucket_draws" in codes(plan.notes)) == (shortcut is not None) == is_by_bucket


def test_a_long_series_that_is_refitted_in_full_has_no_note_on_buckets():
    frame = drawn(error_models.seasonal(10_500, 7, 0.0, 0.5, "persistent"))
    for refit, is_by_bucket in ("full", False), ("linear", True):
        plan, *_ = observed(frame, "y ~ a + exp(b*x)", time="t", refit=refit)
        assert ("bucket_draws" in codes(plan.notes)) == is_by_bucket


def test_blocks_are_compact_and_of_equal_counts_and_keep_a_place_together():
    places = np.random.default_rng(0).random((2, 320)) * [[4], [1]]
    points = np.repeat(places, 3, axis=1)
    blocks = list(halvings(points))[3]
    assert set(blocks.totals()) == {60}
    assert (blocks.codes.reshape(-1, 3) == blocks.codes[::3, None]).all()
    assert max(pdist(points.T[blocks.codes == block]).max() for block in range(16)) < 1.1
    assert list(halvings(points))[-1].size == 320


def test_blocks_are_wider_where_the_correlation_reaches_further():
    def count(reach, seed):
        frame = drawn(error_models.mapped(2_000, reach), seed)
        return spatial_blocks(
            frame[["east", "north"]].to_numpy().T, (frame.y - 1 - 2 * frame.x).to_numpy(), []
        ).size

    assert np.median([count(0.2, seed) for seed in range(9)]) == 16
    assert np.median([count(0.002, seed) for seed in range(9)]) > 16


def test_distances_on_the_sphere_are_those_of_the_globe():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 2), rng.uniform(-90, 90, 2)
    first, second = np.radians(lat)
    haversine = np.sin((first - second) / 2) ** 2
    haversine += np.cos(first) * np.cos(second) * np.sin(np.radians(lon[0] - lon[1]) / 2) ** 2
    assert pdist(on_sphere(lon, lat).T)[0] == pytest.approx(2 * np.sqrt(haversine))


def seasons_of(times, residuals):
    constant = np.full((len(times), 1), len(times) ** -0.5)
    return find_seasons(Timeline.of(times, np.zeros(len(times), int)), residuals, constant, constant[:, 0])


@pytest.mark.parametrize("lag", [4, 12, 19, 52])
def test_the_lag_of_a_season_is_found_across_gaps(lag):
    frame = drawn(error_models.seasonal(12 * lag + 200, lag, 0.6, 0.3, kept=0.9))
    found = seasons_of(frame.t.to_numpy(float), (frame.y - 2 * frame.x).to_numpy())
    assert (found.lag, found.periods) == (lag, ())


def test_fixed_waves_are_found_at_periods_that_are_no_whole_steps():
    rng = np.random.default_rng(0)
    days = np.arange(0.0, 7 * 600, 7)
    waves = 3 * np.sin(2 * np.pi * days / 365.25) + np.cos(4 * np.pi * days / 365.25)
    found = seasons_of(days, waves + error_models.arma(rng, 600, [0.6]))
    cycles = np.sort(days[-1] / np.array(found.periods))
    assert cycles == pytest.approx(days[-1] / 365.25 * np.array([1, 2]), abs=0.25)
    assert found.lag is None


def test_exchanged_amounts_have_the_mean_and_the_variance_that_are_claimed():
    rng = np.random.default_rng(0)
    expected = rng.uniform(1, 3, 900)
    model = Exchanged.of(expected * (rng.random(900) < 0.2) * rng.exponential(5, 900), expected, 0)
    errors = model.errors(range(4_000)) / model.sd[:, None]
    assert (errors.mean(), errors.var()) == pytest.approx((0, 1), abs=0.01)
    assert np.array_equal(model.errors(range(32))[:, 16:24], model.errors(range(16, 24)))
