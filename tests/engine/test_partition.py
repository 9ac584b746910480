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
