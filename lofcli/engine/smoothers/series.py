"""Series smoothers: tensor polynomials (Example 1a), additive ones (Section 5.2) and cubic splines."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import BOUNDARY_SLACK, Axis
from lofcli.engine.smoothers.bases import check_size, indicators, orthonormal, polynomials, products
from lofcli.engine.smoothers.projection import Projection


def degree_of(h: float) -> int:
    """The polynomial degree at bandwidth h, ⌊1/h⌋."""
    return int(1 / h + BOUNDARY_SLACK)


def cells_of(h: float) -> int:
    """The number of cells along an axis at bandwidth h, round(1/h)."""
    return max(round(1 / h), 1)


def _widths(axes: Sequence[Axis], functions: int) -> list[int]:
    """The number of functions along each axis, at most its distinct values. A factor has all its levels."""
    return [axis.size if axis.is_factor else min(functions, axis.size) for axis in axes]


def tensor_columns(axes: Sequence[Axis], h: float) -> int:
    return prod(_widths(axes, degree_of(h) + 1))


def additive_columns(axes: Sequence[Axis], h: float) -> int:
    return sum(_widths(axes, degree_of(h) + 1)) - len(axes) + 1


def spline_columns(axes: Sequence[Axis], h: float) -> int:
    return columns_in_intervals(axes, h, 3)


def columns_in_intervals(axes: Sequence[Axis], h: float, overhang: int) -> int:
    """The size of an additive basis with `overhang` more functions than intervals along each axis."""
    return sum(_widths(axes, cells_of(h) + overhang)) - len(axes) + 1


def tensor_polynomials(axes: Sequence[Axis], grid: Sequence[float]) -> Projection:
    check_size(tensor_columns(axes, grid[-1]), len(axes[0].codes))
    return _nested_polynomials(axes, grid, lambda parts: reduce(products, parts))


def additive_polynomials(axes: Sequence[Axis], grid: Sequence[float]) -> Projection:
    check_size(additive_columns(axes, grid[-1]), len(axes[0].codes))
    return _nested_polynomials(axes, grid, np.concatenate)


def _nested_polynomials(
    axes: Sequence[Axis], grid: Sequence[float], combine: Callable[[list[Floats]], Floats]
) -> Projection:
    """Nested projections, for which `combine` makes a level's functions from those of each axis."""
    finest = degree_of(grid[-1])
    tables = [indicators(axis) if axis.is_factor else polynomials(axis, axis.z, finest) for axis in axes]
    increments: list[Floats] = []
    for h in grid:
        widths = _widths(axes, degree_of(h) + 1)
        functions = combine([table[:width] for table, width in zip(tables, widths, strict=True)])
        increments.append(_added(functions, increments))
    return Projection.nested(grid, increments)


def _added(functions: Floats, increments: list[Floats]) -> Floats:
    """An orthonormal basis (count × n) of what a level adds to the coarser ones that it contains."""
    basis = orthonormal(functions)
    if not increments:
        return basis
    # Working inside the level's own basis keeps rounding in the coarser levels from passing for rank.
    overlap = np.concatenate(increments) @ basis.T
    complement: Floats = np.linalg.svd(overlap)[2][len(overlap) :]
    return complement @ basis


def additive_splines(axes: Sequence[Axis], grid: Sequence[float]) -> Projection:
    return additive_in_intervals(axes, grid, _splines)


def additive_in_intervals(
    axes: Sequence[Axis], grid: Sequence[float], functions: Callable[[Floats, int], Floats]
) -> Projection:
    """Projections on sums of functions of one covariate, each defined on round(1/h) equal intervals.

    `functions(z, intervals)` gives them as a count × len(z) array.
    """

    def table(axis: Axis, h: float) -> Floats:
        return indicators(axis) if axis.is_factor else functions(axis.z, cells_of(h))[:, axis.codes]

    check_size(sum(len(axes) * cells_of(h) + spline_columns(axes, 1) for h in grid), len(axes[0].codes))
    bases = [orthonormal(np.concatenate([table(axis, h) for axis in axes])) for h in grid]
    ends = np.cumsum([len(basis) for basis in bases])
    spans = [slice(end - len(basis), end) for basis, end in zip(bases, ends, strict=True)]
    return Projection(grid, np.concatenate(bases), spans)


def _splines(z: Floats, intervals: int) -> Floats:
    """The cubic B-splines on equal intervals of [0, 1], as a count × len(z) array."""
    from scipy.interpolate import BSpline

    knots = np.concatenate([np.zeros(3), np.linspace(0, 1, intervals + 1), np.ones(3)])
    table: Floats = BSpline.design_matrix(z, knots, 3).toarray().T
    # A value that rounding puts just past a knot must not switch a spline on.
    table[table < BOUNDARY_SLACK**3] = 0.0
    return table


BUILDERS = {"poly": tensor_polynomials, "additive": additive_polynomials, "spline": additive_splines}
