import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lofcli.engine.partition import Partition
from lofcli.engine.summary import row_tiles


@given(
    rows=st.sampled_from([7, 200, 3_500]),
    cells=st.sampled_from([1, 5, 150, 9_000]),
    width=st.sampled_from([1, 6]),
    tile=st.sampled_from([64, 10_000]),
    is_even=st.booleans(),
    is_weighted=st.booleans(),
)
def test_every_way_of_summing_agrees_with_a_loop(rows, cells, width, tile, is_even, is_weighted):
    rng = np.random.default_rng(rows)
    codes = rng.permutation(rows) % cells if is_even else rng.integers(0, cells, rows)
    weights, block = rng.uniform(size=rows) if is_weighted else None, rng.normal(size=(rows, width))
    expected, found = np.zeros((2, cells, width))
    np.add.at(expected, codes, block if weights is None else block * weights[:, None])
    partition = Partition(codes, cells, weights)
    for part in row_tiles(rows, tile):
        partition.add(found, part, block[part])
    assert np.abs(found - expected).max() == pytest.approx(0, abs=1e-10)


def test_centring_and_squares_between_cells_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    cells, roots, block = (
        Partition.of(rng.integers(0, 5, 40)),
        rng.uniform(1, 2, 40),
        rng.normal(size=(40, 2)),
    )
    basis = np.linalg.qr(np.eye(5)[cells.codes] * roots[:, None])[0]
    assert cells.weighted(roots).squares_between(block) == pytest.approx(np.sum((basis.T @ block) ** 2, 0))
    values = block[:, 0]
    left = roots * values - basis @ (basis.T @ (roots * values))
    assert cells.weighted(roots**2).centred(values) == pytest.approx(left / roots)


def test_finer_cells_lie_within_coarser_ones():
    fine, coarse, crossed = map(Partition.of, (np.arange(12) // 2, np.arange(12) // 4, np.arange(12) % 2))
    assert [fine.lies_within(other) for other in (fine, coarse, crossed)] == [True, True, False]
    assert not coarse.lies_within(fine)
