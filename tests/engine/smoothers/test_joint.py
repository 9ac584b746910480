"""The nearby, ridges and plateau views and the triples: against literal matrices, and in results."""

import re
from itertools import combinations

import dense
import numpy as np
import pandas as pd
import pytest
from samples import codes, observed, table

from lofcli import lack_of_fit
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers import joint
from lofcli.engine.smoothers.auto import AutoViews, auto_grid
from lofcli.engine.smoothers.residual_space import ResidualSpace

ROWS = 70


def skewed(p, n=ROWS, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({f"x{j + 1}": rng.lognormal(0, 0.7, n) * 10**j for j in range(p)})
    return frame.assign(y=rng.normal(size=n))


def weighted_case(p):
    """The views of a table with uneven weights, with its covariates, weights and residual maker."""
    frame = skewed(p).assign(w=np.random.default_rng(1).lognormal(size=ROWS))
    null = "y ~ " + " + ".join(frame.columns[:p])
    plan, scaled, _, _ = observed(frame, null, weights="w", standardize=False)
    x = np.array([axis.values[axis.codes] for axis in plan.axes])
    root = scaled.root_weights
    maker = np.eye(ROWS) - dense.projection(np.vstack([np.ones(ROWS), x]) * root)
    return {view.name: view for view in plan.views}, x, root, maker


def whole(ladder, level=0):
    hollow, diagonal = ladder.smoother.smooth(level, np.eye(ROWS))
    return hollow + np.diag(diagonal)


def beyond_model(kernel, root, maker):
    matrix = maker @ (kernel * np.outer(root, root)) @ maker
    return matrix / np.linalg.eigvalsh(matrix)[-1]


def ranks(values, root):
    return ((values[:, None] > values) + np.eye(ROWS) / 2) @ root**2 / (root @ root)


def in_sd(x, root):
    return np.array([row / np.sqrt(np.cov(row, aweights=root**2, ddof=0)) for row in x])


@pytest.mark.parametrize("p", [1, 2, 4])
@pytest.mark.parametrize(("left_out", "error"), [(1e-9, 1e-5), (joint.LEFT_OUT, 0.15)])
def test_nearby_is_a_gaussian_kernel_beyond_the_model(monkeypatch, p, left_out, error):
    monkeypatch.setattr(joint, "LEFT_OUT", left_out)
    monkeypatch.setattr("lofcli.engine.smoothers.residual_space.MIN_EIGENVALUE_SHARE", min(left_out, 1e-3))
    views, x, root, maker = weighted_case(p)
    deciles = [np.interp([0.1, 0.5, 0.9], np.sort(ranks(row, root)), np.sort(row)) for row in x]
    low, middle, high = np.transpose(deciles)[:, :, None]
    points = in_sd(np.arcsinh((x - middle) / (high - low)), root)
    squares = ((points[:, :, None] - points[:, None]) ** 2).sum(axis=0)
    expected = beyond_model(np.exp(-squares / (2 * p / 8)), root, maker)
    assert np.linalg.norm(whole(*views["nearby"].ladders) - expected) < error * np.linalg.norm(expected)


def test_ridges_are_tapered_cosines_along_every_signed_sum(monkeypatch):
    monkeypatch.setattr("lofcli.engine.smoothers.residual_space.MIN_EIGENVALUE_SHARE", 1e-12)
    views, x, root, maker = weighted_case(3)
    seen, k = set(), np.arange(1, 9)
    for ladder in views["ridges"].ladders:
        slopes = dict(zip(ladder.along, np.sign(ladder.slopes), strict=True))
        signs = np.array([slopes.get(name, 0) for name in ("x1", "x2", "x3")])
        seen |= {tuple(signs), tuple(-signs)}
        index = signs @ in_sd(x, root)
        cosines = np.cos(np.pi * np.outer(ranks(index, root), k))
        expected = beyond_model(cosines * np.exp(-(k**2) / 32) @ cosines.T, root, maker)
        assert whole(ladder) == pytest.approx(expected, abs=1e-9)
    assert len(seen) == 2 * len(views["ridges"].ladders) == 3**3 - 1 - 2 * 3


def test_the_pairs_view_goes_on_to_products_of_three():
    views, x, root, maker = weighted_case(4)
    centred = x - np.average(x, axis=1, weights=root**2)[:, None]
    products = [np.prod(rows, axis=0) for k in (2, 3) for rows in combinations(in_sd(centred, root), k)]
    expected = dense.projection(np.array(products) * root @ maker)
    assert whole(*views["pairs"].ladders, level=1) == pytest.approx(expected, abs=1e-9)


def test_the_plateau_is_the_first_cosine_of_the_ranks_beyond_the_model():
    views, x, root, maker = weighted_case(1)
    expected = dense.projection(np.cos(np.pi * dense.unit_scale(x, "rank")) * root @ maker)
    assert whole(*views["plateau"].ladders) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("frame", "null", "expected"),
    [
        (table(200), "y ~ .", {"nearby"}),
        (skewed(1), "y ~ .", {"plateau", "nearby"}),
        (skewed(1, 12), "y ~ .", {"plateau"}),
        (table(200, 6), "y ~ .", {"nearby", "ridges"}),
        (table(200, 7), "y ~ .", set()),
        (table(200).assign(g=list("abcd") * 50, d=[0] * 99 + [1] * 101), "y ~ .", set()),
    ],
)
def test_a_view_is_built_only_where_it_can_see(frame, null, expected):
    assert {view.name for view in observed(frame, null)[0].views} & {
        "plateau",
        "nearby",
        "ridges",
    } == expected


def test_the_budget_caps_both_views_and_says_so(monkeypatch):
    monkeypatch.setattr(joint, "BUDGET", 200 * 100)
    plan = observed(table(200, 4), "y ~ .")[0]
    views = {view.name: view for view in plan.views}
    assert len(views["nearby"].ladders[0].smoother.basis) <= 100
    assert {len(ladder.along) for ladder in views["ridges"].ladders} == {2}
    assert "basis_capped" in codes(plan.notes)


def test_cells_that_stand_for_many_rows_give_the_statistics_of_those_rows(monkeypatch):
    monkeypatch.setattr(joint, "LEFT_OUT", 1e-9)
    rng = np.random.default_rng(0)
    x, counts, means = rng.normal(size=(2, 40)), rng.geometric(0.1, 40), rng.normal(size=40)
    axes = [Axis.ranked(f"x{j}", row) for j, row in enumerate(x)]

    def statistics(cells, root, summed):
        jacobian_basis = np.linalg.qr((np.vstack([np.ones(40), x])[:, cells] * root).T)[0]
        frame, taken = ResidualSpace(jacobian_basis, root, summed=summed), [axis.take(cells) for axis in axes]
        auto = AutoViews(taken, frame, x[0, cells], auto_grid(taken, frame))
        views = auto.build(lambda builders: [build() for build in builders], only={"nearby", "ridges"})
        assert [view.name for view in views] == ["nearby", "ridges"]
        smoothers = [ladder.smoother for view in views for ladder in view.ladders]
        return [np.sum((smoother.basis @ (means[cells] * root)) ** 2) for smoother in smoothers]

    of_rows = statistics(np.repeat(np.arange(40), counts), np.ones(counts.sum()), None)
    assert statistics(np.arange(40), np.sqrt(counts), counts.sum()) == pytest.approx(of_rows, rel=1e-5)


@pytest.mark.parametrize("digits", [0, 8], ids=["tied", "smooth"])
def test_order_units_and_signs_change_no_view(digits):
    frame = skewed(4, 150).round(digits)
    changed = frame.iloc[::-1, ::-1].assign(x1=lambda f: 3e7 - 1e6 * f.x1, x3=lambda f: -1e-9 * f.x3)
    first, second = (lack_of_fit(rows, "y ~ .", boot=99) for rows in (frame, changed))
    assert {"plateau", "nearby", "ridges"} <= {view.name for view in first.views}
    assert [v.statistic for v in first.views] == pytest.approx([v.statistic for v in second.views], rel=1e-6)
    assert [v.p_bootstrap for v in (first, *first.views)] == [v.p_bootstrap for v in (second, *second.views)]


def test_an_oblique_step_is_told_along_its_direction():
    frame = table(400, 4, lambda f: 3 * (f.x1 - f.x2 - f.x4 > 0)).assign(x4=lambda f: 100 * f.x4)
    result = lack_of_fit(frame, "y ~ .", boot=99)
    assert (result.view, result.misfit.along) == ("ridges", ("x1", "x2", "x4"))
    name = result.h_meaning.removeprefix("a shape along ")
    assert re.fullmatch(r"x1 − [\d. ]*x2 − 0\.0\d+ x4", name)
    region = result.misfit.regions[0]
    (extent,) = region.extents
    assert extent.covariate == name
    assert (extent.low + extent.high > 0) == (region.direction == "too_low")


def test_a_product_of_three_is_blamed_on_those_three():
    result = lack_of_fit(table(400, 5, lambda f: 4 * f.x1 * f.x3 * f.x4), "y ~ .", boot=99)
    assert (result.h_meaning, result.misfit.along) == (
        "plain products of three covariates",
        ("x1", "x3", "x4"),
    )
    assert len(result.misfit.regions[0].extents) == 3


def test_a_taper_gives_way_to_an_equally_sure_view_that_explains_more():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-1, 1, (70, 2)), columns=["x1", "x2"])
    frame["y"] = np.exp(-((frame.x1 - 0.2) ** 2 + frame.x2**2) / 0.1) + 0.05 * rng.normal(size=70)
    result = lack_of_fit(frame, "y ~ .", boot=99, standardize=False)
    views = {view.name: view for view in result.views}
    assert views["nearby"].p_bootstrap == views["surface"].p_bootstrap
    assert views["nearby"].levels[0].criterion > max(level.criterion for level in views["surface"].levels)
    assert result.view == "surface"
