"""Local polynomials and wavelets with factors, on large tables and under each error model."""

from importlib import import_module

import dense
import numpy as np
import pytest
from samples import bend, codes, observed, table

from lofcli import LofError, lack_of_fit
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers import kernel, local, wavelet
from lofcli.engine.summary import summarise, tiles_of
from lofcli.workers.executors import Executor

BOTH = pytest.mark.parametrize(
    "options", [{"smoother": "local", "degree": 1}, {"smoother": "wavelet"}], ids=["local", "wavelet"]
)


def with_factor(n=70):
    frame = table(n, 2, bend).round({"x2": 1}).assign(g=np.resize(list("abb"), n))
    frame.loc[0, "g"] = "alone"
    return frame


@BOTH
def test_a_factor_and_ties_match_the_dense_matrices_across_tiles(monkeypatch, options):
    monkeypatch.setattr(kernel, "PAIR_TILE", 16)
    monkeypatch.setattr(local, "TILE_ENTRIES", 1_000)
    frame = with_factor().round({"x1": 1})
    z, y = dense.unit_scale(frame[["x1", "x2"]].to_numpy().T, "rank"), frame.y.to_numpy()
    g = frame.g.to_numpy()
    levels = [1.0 * (g == level) for level in set(g)]
    if options["smoother"] == "local":
        wholes = [dense.local_fits(z, h, 1, "gaussian", g) for h in (0.5, 0.25)]
    else:
        wholes = [dense.projection(dense.wavelets(dense.oriented(z, y), m) + levels) for m in (2, 4)]
    hat = dense.projection([np.ones(70), frame.x1])
    u = y - hat @ y
    expected = dense.levels([dense.hollow(w + w.T) / 2 for w in wholes], u, u**2 / (1 - np.diag(hat)))
    result = lack_of_fit(
        frame, "y ~ x1", on="x1,x2,g", h0=0.5, levels=2, standardize=False, boot=0, **options
    )
    found = np.array([[level.t, level.v, level.v_diff] for level in result.views[0].levels])
    assert found == pytest.approx(expected, rel=1e-5)


def test_local_fits_keep_polynomials_of_their_degree_and_wavelets_keep_lines():
    axes = [Axis.ranked("x", np.random.default_rng(0).normal(size=60))]
    z = axes[0].z[axes[0].codes]
    fits = dense.local_fits(z[None], 0.2, 2, "gaussian")
    assert fits @ z**2 == pytest.approx(z**2, abs=1e-6)
    smoothed, diagonal = local.LocalPolynomials(axes, [0.2], "gaussian", 2).smooth(0, np.eye(60))
    assert smoothed + np.diag(diagonal) == pytest.approx((fits + fits.T) / 2, abs=1e-9)
    smoothed, diagonal = wavelet.additive_wavelets(axes, [1 / 7]).smooth(0, z[:, None])
    assert smoothed[:, 0] + diagonal * z == pytest.approx(z)
    assert diagonal.sum() == pytest.approx(7 + 2)


@BOTH
@pytest.mark.parametrize("scale", ["rank", "range"])
def test_order_units_signs_and_labels_change_nothing(options, scale):
    frame = with_factor()
    changed = frame.iloc[::-1, ::-1].assign(x1=5 - 1e3 * frame.x1, y=frame.y / 1e6, g=frame.g.str[::-1])
    first = lack_of_fit(frame, "y ~ x1 + x2 + g", boot=99, scale=scale, **options)
    second = lack_of_fit(changed, "y ~ g + x2 + x1", boot=99, scale=scale, **options)
    assert (second.statistic, second.p_value) == (pytest.approx(first.statistic, rel=1e-5), first.p_value)


@BOTH
@pytest.mark.parametrize("errors", [{"cluster": "c"}, {"time": "t"}], ids=["cluster", "time"])
def test_dependent_errors_tell_a_bend_from_a_line(options, errors):
    for departure in (None, bend):
        frame = table(200, 1, departure).assign(c=np.arange(200) // 5, t=np.arange(200))
        assert lack_of_fit(frame, "y ~ x1", boot=99, **errors, **options).reject == (departure is bend)


@BOTH
def test_bucket_sums_give_what_whole_draws_do(options):
    _, scaled, procedure, (smoother,) = observed(table(10_000), "y ~ x1", levels=3, **options)
    resampler = procedure.resampler
    whole = summarise([smoother], tiles_of(resampler.block(range(8)).residuals), 8, keep_diagonal=True)[0]
    assert resampler.error_model.shortcut(scaled.fit, 8, Executor())(smoother) == pytest.approx(whole)


def test_rounded_local_fits_are_named_and_close_to_the_exact_ones(monkeypatch):
    frame = table(500, 1, lambda frame: 0.3 * np.sin(9 * frame.x1))
    options = {"smoother": "local", "degree": 1, "scale": "range", "levels": 3, "boot": 0}
    exact = lack_of_fit(frame, "y ~ x1", **options)
    monkeypatch.setattr(local, "EXACT_VALUES", 0)
    monkeypatch.setattr(local, "MIN_POINTS", 1)  # the coarsest grid that any size of data gets
    rounded = lack_of_fit(frame, "y ~ x1", **options)
    assert (codes(exact.notes), codes(rounded.notes)) == ([], ["kernel_approximated"])
    assert rounded.statistic == pytest.approx(exact.statistic, rel=0.01)


def test_quadratic_time_is_announced(monkeypatch):
    monkeypatch.setattr(import_module("lofcli.analysis.choose_views"), "SLOW_QUADRATIC", 100)
    assert "quadratic_time" in codes(lack_of_fit(table(100, 2), "y ~ .", smoother="local", boot=0).warnings)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((300, 5), {"smoother": "local", "degree": 4}, "126 terms.*lower --degree"),
        ((12, 1), {"smoother": "local", "degree": 6}, "limit of 6 for 12 rows"),
        ((3_000, 1), {"smoother": "local", "levels": 12}, "below the limit.*fewer --levels"),
        ((100, 1), {"smoother": "wavelet", "levels": 14}, "basis columns.*fewer --levels"),
    ],
)
def test_what_is_out_of_reach_is_refused(shape, options, words):
    with pytest.raises(LofError, match=words):
        lack_of_fit(table(*shape), "y ~ .", **options)
