"""The waves view: against literal matrices, and in results."""

import dense
import numpy as np
import pandas as pd
import pytest

from lofcli import lack_of_fit
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers.waves import SLOW_CYCLES, Waves
from lofcli.engine.summary import summarise, tiles_of

GRID = [1 / 24, 1 / 40, 1 / 64]


def literal(x, root_weights, h, bins=128):
    """W_h with its diagonal: a sine and a cosine of the bin for each frequency, on normalized bin sums."""
    cell = (dense.unit_scale(x[None], "rank")[0] * bins + 1e-9).astype(int)
    unit = root_weights / np.sqrt((cell[:, None] == cell) @ root_weights**2)
    angles = 2 * np.pi * np.outer(cell, range(SLOW_CYCLES + 1, round(1 / h) // 2 + 1)) / bins
    functions = np.hstack([np.cos(angles), np.sin(angles)]) * unit[:, None] * np.sqrt(2 / bins)
    return functions @ functions.T


@pytest.mark.parametrize("digits", [1, 9], ids=["ties and empty bins", "distinct"])
def test_waves_agree_with_literal_matrices(digits):
    rng = np.random.default_rng(0)
    x, root_weights = rng.normal(0, 2, 300).round(digits), rng.lognormal(size=300)
    block, variances, signs = rng.normal(size=(300, 3)), rng.lognormal(size=(300, 2)), rng.normal(size=(3, 5))
    waves = Waves(Axis.ranked("x", x), GRID, root_weights)
    whole = np.array([literal(x, root_weights, h) for h in GRID])
    hollow = whole * (1 - np.eye(300))

    (found,) = summarise([waves], tiles_of(block), 3)
    assert found == pytest.approx(np.einsum("ib,lij,jb->lb", block, hollow, block))
    signed = waves.signed(waves.bins.sum(block), signs)
    assert signed == pytest.approx(np.einsum("ib,lij,jb->lb", block @ signs, whole, block @ signs))
    for found, entries in zip(waves.inner_products(variances), (hollow**2, hollow * hollow[0]), strict=True):
        assert found == pytest.approx(np.einsum("ib,lij,jb->lb", variances, entries, variances))
    smoothed, diagonal = waves.smooth(1, block)
    assert smoothed == pytest.approx(hollow[1] @ block)
    assert diagonal == pytest.approx(np.diag(whole[1]))


def rippled(rows, amplitude):
    rng = np.random.default_rng(1)
    x = rng.random(rows)
    return pd.DataFrame({"x": x, "y": x + amplitude * np.sin(2 * np.pi * 55 * x) + rng.normal(size=rows)})


@pytest.mark.parametrize("rows", [3_000, 12_000, 210_000])
def test_a_faint_ripple_is_found_at_its_own_scale_on_every_route(rows):
    result = lack_of_fit(rippled(rows, 15 / rows**0.5), "y ~ x", boot=199)
    waves = next(view for view in result.views if view.name == "waves")
    assert result.reject
    assert (waves.p_bootstrap, waves.h_selected) == (0.005, 1 / 128)
    assert waves.statistic == pytest.approx(max(level.t / level.v for level in waves.levels))


def test_a_table_that_the_cosines_cover_has_no_waves():
    assert "waves" not in [view.name for view in lack_of_fit(rippled(300, 0), "y ~ x", boot=19).views]
