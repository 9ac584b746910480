import numpy as np

from lofcli.engine.axes import BOUNDARY_SLACK, Axis

LONG_TAIL = np.array([1.0, 2, 3, 4, 5, 6, 400, 1_000])


def test_cells_in_rank_hold_equal_counts():
    assert Axis.ranked("x", LONG_TAIL).narrow_cells(2).codes.tolist() == [0, 0, 0, 0, 1, 1, 1, 1]


def test_cells_in_value_split_a_long_tail():
    assert Axis.ranked("x", LONG_TAIL).narrow_cells(2, 3).codes.tolist() == [0, 0, 0, 0, 1, 1, 2, 3]


def test_few_values_and_factor_levels_each_have_a_cell():
    column = np.array([0.0, 1, 2, 2, 2, 2, 2, 2, 2])
    assert Axis.ranked("x", column).narrow_cells(3).codes.tolist() == [0, 1, 2]
    assert Axis.ranked("g", column, is_factor=True).narrow_cells(2).codes.tolist() == [0, 1, 2]


def test_with_slack_a_rank_on_a_cut_falls_as_in_the_bins():
    axis = Axis.ranked("x", np.arange(150.0))  # the rank 0.29 is on a cut, and 0.29 * 100 rounds below 29
    assert axis.narrow_cells(100, slack=BOUNDARY_SLACK).codes.tolist() == axis.cells(100).tolist()
