"""What the model already spans is no evidence: its T_h would be rounding error."""

import numpy as np
import pandas as pd
import pytest

from lofcli import LofError, lack_of_fit
from lofcli.engine.fit.effects import Effects
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.statistic.selection import Levels


def panel(seed, firms=40, years=6):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    frame = pd.DataFrame({"firm": firm, "year": year, "treat": firm % 2, "x": rng.normal(size=len(firm))})
    mean = np.exp(1 + 0.3 * frame.x + 0.3 * rng.normal(size=firms)[firm])
    return frame.assign(
        g=rng.choice(list("abc"), len(firm)), y=np.log(mean) + rng.normal(size=len(firm)), n=rng.poisson(mean)
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_span_of_cells_is_that_of_a_dense_projection(seed):
    rng = np.random.default_rng(seed)
    firm, level = rng.integers(0, 35, 300), rng.integers(0, 4, 300)
    root_weights = rng.uniform(0.5, 2, 300)
    effects = Effects.of([Partition.of(firm)], root_weights)
    dummies = np.eye(4)[level].T[: rng.integers(1, 4)]
    frame = ResidualSpace(
        np.linalg.qr(effects.removed(dummies * root_weights).T)[0], root_weights, effects=effects
    )
    design = np.column_stack([np.eye(35)[firm], dummies.T])
    for labels in (firm, firm // 7, level, level // 2, np.minimum(level, 1), firm * 4 + level):
        cells = Partition.of(labels)
        with_cells = np.column_stack([design, np.eye(cells.size)[cells.codes]])
        is_spanned = np.linalg.matrix_rank(with_cells) == np.linalg.matrix_rank(design)
        assert frame.spans_means_of(cells) == is_spanned


@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "firm"}, {"cluster": "firm", "time": "year"}, {"multiplier": "mammen"}],
    ids=str,
)
@pytest.mark.parametrize("null", ["y ~ x + g | firm", "y ~ x + C(year):treat | firm + year"])
def test_no_ladder_looks_along_a_factor_that_is_fitted(null, options):
    for seed in range(4):
        result = lack_of_fit(panel(seed), null, boot=19, **options)
        (additive,) = (view for view in result.views if view.name == "additive")
        assert additive.covariates == ("x",)


def test_a_true_panel_model_is_seldom_rejected():
    rejected = [lack_of_fit(panel(seed), "y ~ x + g | firm", boot=39).reject for seed in range(100)]
    assert sum(rejected) <= 11


@pytest.mark.parametrize("options", [{}, {"smoother": "bins"}], ids=str)
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("n", "poisson")])
def test_a_search_along_fitted_factors_alone_is_refused(response, family, options):
    with pytest.raises(LofError, match="nothing to test"):
        lack_of_fit(panel(0), f"{response} ~ x + g | firm", on="g", family=family, **options)


def test_a_level_that_is_rounding_in_every_draw_has_no_statistic():
    t = np.random.default_rng(0).chisquare(2, (1, 50)) * 1e-28
    t[0, 0] = 1e-20
    assert not Levels.calibrated(t, rows=100).statistic(1.0).any()
    assert Levels.calibrated(t * 1e28, rows=100).statistic(1.0)[0] > 5
