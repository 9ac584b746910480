"""Finding the cell of a value."""

from types import SimpleNamespace

import numpy as np
import pytest

from lofcli.engine.axes import FITTED, Axis
from lofcli.large.cells import BinnedRows, Bins
from lofcli.large.margins import MarginalTable

RNG = np.random.default_rng(0)
COLUMNS = {
    "even": RNG.random(5_000),
    "long tails": RNG.standard_cauchy(5_000) ** 3,
    "mostly zeros": RNG.lognormal(size=5_000) * (RNG.random(5_000) < 0.01),
    "far from zero": 1e15 + RNG.integers(0, 900, 5_000),
    "tiny": RNG.random(5_000) * 1e-310,
    "constant": np.ones(5_000),
}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("count", [4, 512])
def test_cells_are_those_of_a_binary_search(name, count):
    bins = Bins.of(Axis.ranked("x", COLUMNS[name][:2_000]), count)
    beside = [np.nextafter(bins.edges, side) for side in (-np.inf, np.inf)]
    values = np.concatenate([COLUMNS[name], bins.edges, *beside, [-1e308, 1e308]])
    assert (bins.cells(values) == np.searchsorted(bins.edges[1:], values, side="right")).all()


def test_a_fitted_value_whose_cell_was_left_empty_by_rounding_gets_the_one_before():
    fitted = np.arange(5.0)
    bins = Bins.of(Axis.ranked(FITTED, fitted), 8)
    margin = SimpleNamespace(crossing=(bins,), occupied=np.array([0, 1, 3]))
    assert MarginalTable.rows_of(margin, BinnedRows(None, fitted, [bins])).tolist() == [0, 1, 1, 2, 2]
