"""Every smoother, through the public call, against its literal n × n matrix."""

from itertools import permutations

import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from samples import bend, codes, observed, table

from lofcli import LofError, lack_of_fit
from lofcli.engine import partition
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers import kernel
from lofcli.engine.statistic.variance import Rice

SMOOTHERS = [
    *({"smoother": "bins", "degree": degree} for degree in (0, 1, 2)),
    *({"smoother": "kernel", "kernel": shape} for shape in dense.KERNELS),
    *({"smoother": name} for name in ("poly", "additive", "spline", "wavelet")),
    *(
        {"smoother": "local", "degree": degree, "kernel": shape}
        for degree, shape in [(0, "laplace"), (1, "triangular"), (2, "gaussian")]
    ),
]


@st.composite
def designs(draw):
    """Covariates that are smooth, heavily tied, or clustered so that cells are empty."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(30, 70))
    makers = {
        "smooth": lambda: rng.uniform(0, 1, n),
        "tied": lambda: rng.permutation(np.arange(n) % 5).astype(float),
        "clustered": lambda: rng.uniform(0, 1, n) + 2 * (np.arange(n) % 2),
    }
    x = np.array(
        [makers[kind]() for kind in draw(st.lists(st.sampled_from(list(makers)), min_size=1, max_size=3))]
    )
    return x, np.sin(3 * x[0]) + rng.normal(size=n) * (1 + x[-1])


def as_frame(x, y):
    return pd.DataFrame({f"x{j + 1}": row for j, row in enumerate(x)} | {"y": y})


def level_table(result):
    return np.array([[level.t, level.v, level.v_diff] for level in result.views[0].levels])


@pytest.mark.parametrize("smoother", SMOOTHERS, ids=lambda options: "-".join(map(str, options.values())))
@settings(max_examples=25)
@given(
    design=designs(),
    scale=st.sampled_from(["rank", "range"]),
    variance=st.sampled_from(["residual", "residuals", "response"]),
    ratio=st.sampled_from([2.0, 1.5]),
)
def test_levels_and_statistic_match_dense_matrices(smoother, design, scale, variance, ratio):
    x, y = design
    z, hat = dense.unit_scale(x, scale), dense.projection([np.ones(len(y)), *x])
    residuals = y - hat @ y
    if variance == "residual":
        options, variances = {"variance": "residual"}, residuals**2 / (1 - np.diag(hat))
    else:
        options = {"variance": "local", "variance_of": variance, "variance_bandwidth": 0.3}
        variances = dense.local_variance(z, y if variance == "response" else residuals, 0.3)
    h0 = 1.0 if smoother["smoother"] == "poly" or smoother.get("degree") else 0.5
    count = 2 if smoother["smoother"] == "poly" and len(x) > 1 else 3
    z = dense.oriented(z, y) if smoother["smoother"] == "wavelet" else z
    matrices = [dense.matrix(z, h0 / ratio**level, **smoother) for level in range(count)]
    expected = dense.levels(matrices, residuals, variances)
    assume(expected[0, 1] > 1e-6)

    grid = {"h0": h0, "ratio": ratio, "levels": count, "scale": scale}
    result = lack_of_fit(as_frame(x, y), "y ~ .", preset="paper", boot=0, **grid, **smoother, **options)
    assert level_table(result) == pytest.approx(expected, rel=1e-6, abs=1e-5 * expected[0, 1])
    assert result.gamma == pytest.approx(np.sqrt(2 * np.log(2)))
    assert result.statistic == pytest.approx(dense.statistic(expected, result.gamma), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("budget", [10**9, 1_000], ids=["cosines", "continued by bins"])
@pytest.mark.parametrize("sparse_from", [10**9, 1], ids=["counting", "sparse"])
def test_every_default_ladder_is_a_consistent_symmetric_hollow_matrix(monkeypatch, budget, sparse_from):
    monkeypatch.setattr("lofcli.engine.smoothers.auto.COSINE_BUDGET", budget)
    monkeypatch.setattr("lofcli.engine.smoothers.interactions.SURFACE_BUDGET", 4 * budget)
    monkeypatch.setattr(partition, "SPARSE_FROM_ROWS", sparse_from)
    frame = table(150, 2, bend).assign(g=list("abc") * 50)
    frame["y"] *= np.exp(frame.x1)
    plan, scaled, procedure, smoothers = observed(frame, "y ~ x1 + x2 + g")
    variances = procedure.variances
    assert len(smoothers) == 12
    tapered = [ladder.smoother for v in plan.views if v.name in ("nearby", "ridges") for ladder in v.ladders]
    for smoother, levels in zip(smoothers, map(procedure.observe, smoothers), strict=True):
        matrices = []
        for level in range(len(smoother.h)):
            w, leverages = smoother.smooth(level, np.eye(150))
            whole = w + np.diag(leverages)
            assert np.abs([w - w.T, w - dense.hollow(w)]).max() < 1e-9
            assert smoother in tapered or np.abs(whole @ whole - whole).max() < 1e-9
            matrices.append(w)
        found = np.hstack([levels.t, levels.deviations.sd, levels.deviations.sd_of_difference])
        assert found == pytest.approx(dense.levels(matrices, scaled.fit.residuals, variances), abs=1e-6)


def test_the_additive_view_projects_on_cosines_of_the_ranks():
    frame = table(90, 1, bend)
    (z,), y = dense.unit_scale(frame[["x1"]].to_numpy().T, "rank"), frame.y.to_numpy()
    hat = dense.projection([np.ones(90), frame.x1])
    matrices = [
        dense.hollow(dense.projection(np.cos(np.pi * np.outer(range(k + 1), z)))) for k in (2, 4, 8, 16)
    ]
    expected = dense.levels(matrices, y - hat @ y, (y - hat @ y) ** 2 / (1 - np.diag(hat)))
    assert level_table(lack_of_fit(frame, "y ~ x1", standardize=False, boot=0)) == pytest.approx(
        expected, abs=1e-6
    )


def test_rice_variance_matches_successive_differences():
    frame = table(50, 1, bend)
    x, y = frame[["x1"]].to_numpy().T, frame.y.to_numpy()
    matrices = [dense.matrix(dense.unit_scale(x, "range"), h, "bins") for h in (0.25, 0.125)]
    result = lack_of_fit(frame, "y ~ 0", on="x1", preset="paper", variance="rice", levels=2, boot=0)
    assert level_table(result) == pytest.approx(dense.levels(matrices, y, dense.rice_variance(x[0], y)))


def test_rice_variance_averages_over_the_orders_within_ties():
    x, y = np.array([1.0, 1, 1, 2, 3, 3]), np.array([0.3, -1, 2, 0.5, 4, 1])
    orders = [order for order in permutations(range(6)) if (np.diff(x[list(order)]) >= 0).all()]
    expected = np.mean([dense.rice_variance(np.arange(6), y[list(order)])[0] for order in orders])
    assert Rice([Axis.ranked("x", x)]).estimate(y[:, None])[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("shape", dense.KERNELS)
def test_the_gridded_kernel_is_named_and_close_to_the_exact_one(monkeypatch, shape):
    frame = table(1_500, 1, lambda frame: 0.3 * np.sin(9 * frame.x1))
    options = {"smoother": "kernel", "kernel": shape, "scale": "range", "boot": 0}
    exact = lack_of_fit(frame, "y ~ x1", **options)
    monkeypatch.setattr(kernel, "EXACT_SITES", 0)
    monkeypatch.setattr(kernel, "MIN_GRID", 1)  # the coarsest grid that any size of data gets
    gridded = lack_of_fit(frame, "y ~ x1", **options)
    assert (codes(exact.notes), codes(gridded.notes)) == ([], ["kernel_approximated"])
    errors = np.abs(level_table(gridded) - level_table(exact)) / level_table(exact)[:, [1]]
    assert errors.max() < 0.15
    assert gridded.statistic == pytest.approx(exact.statistic, rel=0.01)


def test_own_matrices_give_what_the_builder_gives_also_where_rows_are_dropped():
    frame = table(60, 1, bend)
    frame.loc[7, "y"] = np.nan
    kept = frame.y.notna().to_numpy()
    matrices = {h: np.zeros((60, 60)) for h in (0.125, 0.25)}
    for h, matrix in matrices.items():
        matrix[np.ix_(kept, kept)] = dense.matrix(
            dense.unit_scale(frame.x1.to_numpy()[None, kept], "rank"), h, "bins"
        )
    own = lack_of_fit(frame, "y ~ x1", matrices=matrices, boot=99)
    built = lack_of_fit(frame, "y ~ x1", smoother="bins", h0=0.25, levels=2, boot=99)
    assert (own.view, own.p_bootstrap, own.h_selected) == ("custom", built.p_bootstrap, built.h_selected)
    assert level_table(own) == pytest.approx(level_table(built))


@pytest.mark.parametrize(
    ("matrices", "words"),
    [
        ([np.ones((20, 20))], "zero diagonal"),
        ([np.triu(np.ones((20, 20)), 1)], "not symmetric"),
        ([np.zeros((19, 19))], "19 rows"),
        ([np.zeros((20, 3))], "square"),
        ([np.zeros((20, 20))], "undefined"),
        ([], "from 1 to"),
        ("bins", "dense numeric"),
    ],
)
def test_unusable_matrices_are_refused(matrices, words):
    with pytest.raises(LofError, match=words):
        lack_of_fit(table(20), "y ~ x1", matrices=matrices, boot=0)
