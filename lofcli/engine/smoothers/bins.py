"""Piecewise constants and piecewise polynomials on bins (Example 1b)."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.bases import check_size, products
from lofcli.engine.smoothers.projection import Projection
from lofcli.engine.smoothers.series import cells_of
from lofcli.engine.summary import Residuals, Sums


def binned(axes: Sequence[Axis], h: float) -> Partition:
    """The occupied bins at bandwidth h, crossed over all axes."""
    return Partition.crossing((axis.cells(cells_of(h)) for axis in axes), len(axes[0].codes))


def regressogram(
    axes: Sequence[Axis], grid: Sequence[float], root_weights: Floats | None = None
) -> "Regressogram":
    """The regressogram on equal bins at each h of the grid."""
    counts = [cells_of(h) for h in grid]
    # The sites are the finest bins, split further by any level whose bins are not unions of those.
    splits = [counts[-1], *(count for count in counts if counts[-1] % count)]
    sites = Partition.crossing((axis.cells(count) for count in splits for axis in axes), len(axes[0].codes))
    members = sites.members()
    at_sites = [axis.take(members) for axis in axes]
    return Regressogram(grid, sites, [binned(at_sites, h) for h in grid], root_weights)


class Regressogram:
    """A smoother by weighted cell means, that is, by projection on the root weights within each cell.

    Rows are summed once into `sites`, the finest cells; each of `levels` is a partition of the sites.
    """

    def __init__(
        self, h: Sequence[float], sites: Partition, levels: Sequence[Partition], root_weights: Floats | None
    ) -> None:
        self.h = tuple(h)
        self.levels = tuple(levels)
        # Their scale does not matter, and their squares could overflow.
        root_weights = None if root_weights is None else root_weights / root_weights.max()
        self.linear = sites.weighted(root_weights)
        self.quadratic = sites.weighted(None if root_weights is None else root_weights**2)
        mass = self.quadratic.totals()
        self.cell_weights = [1 / level.weighted(mass).totals() for level in levels]
        self.site_weights = np.array(
            [w[level.codes] for w, level in zip(self.cell_weights, levels, strict=True)]
        )
        self.merges = [_merge(coarse, fine) for coarse, fine in zip(levels, [*levels[1:], None], strict=True)]

    def start(self, width: int) -> Sums:
        return [np.zeros((self.linear.size, width)) for _ in range(2)]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        self.linear.add(sums[0], rows, residuals)
        self.quadratic.add(sums[1], rows, squares)

    def finish(self, sums: Sums) -> Floats:
        with_diagonal = [weights @ totals**2 for weights, totals in self._finest_first(sums[0])]
        return np.array(with_diagonal[::-1]) - self.site_weights @ sums[1]

    def signed(self, site_sums: Floats, signs: Floats) -> Floats:
        """The squared length of each level's projection (levels × draws), for sums `site_sums @ signs`.

        `site_sums` is sites × buckets, and `signs` is buckets × draws. The diagonal is included. With more
        cells than buckets, a Gram matrix is quicker.
        """
        lengths = []
        for weights, sums in self._finest_first(site_sums):
            scaled = sums * np.sqrt(weights)[:, None]
            if len(scaled) > len(signs):
                lengths.append(np.einsum("ij,ij->j", signs, scaled.T @ scaled @ signs))
            else:
                lengths.append(((scaled @ signs) ** 2).sum(axis=0))
        return np.array(lengths[::-1])

    def _finest_first(self, site_sums: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each level's weights and cell sums, from the finest, merging cells where they are nested."""
        cell_sums = site_sums
        coarsest_first = list(zip(self.levels, self.merges, self.cell_weights, strict=True))
        for level, merge, weights in reversed(coarsest_first):
            cell_sums = level.sum(site_sums) if merge is None else merge.sum(cell_sums)
            yield weights, cell_sums

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        weights = self.quadratic.weights
        scaled = variances if weights is None else variances * weights[:, None]
        sites = self.linear.weighted(None) if weights is not None else self.linear
        first, second = sites.sum(scaled), sites.sum(scaled**2)
        is_nested = all(merge is not None for merge in self.merges[:-1])
        own, with_baseline = np.empty((2, len(self.h), variances.shape[1]))
        for index, level in enumerate(self.levels):
            pairs = level.sum(first) ** 2 - level.sum(second)
            own[index] = self.cell_weights[index] ** 2 @ pairs
            shared = level
            if not is_nested:
                shared = Partition.crossing([self.levels[0].codes, level.codes], sites.size)
                pairs = shared.sum(first) ** 2 - shared.sum(second)
            with_baseline[index] = (self.site_weights[index] * self.site_weights[0])[shared.members()] @ pairs
        return own, with_baseline

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        cells, root_weights = self.levels[level], self.linear.weights
        means = (cells.sum(self.linear.sum(block)) * self.cell_weights[level][:, None])[cells.codes]
        projected, leverages = means[self.linear.codes], self.site_weights[level][self.linear.codes]
        if root_weights is not None:
            projected *= root_weights[:, None]
            leverages *= root_weights**2
        return projected - leverages[:, None] * block, leverages


def _merge(coarse: Partition, fine: Partition | None) -> Partition | None:
    """The coarse cells as a partition of the fine ones, where they are nested."""
    if fine is None:
        return None
    parents = coarse.codes[fine.members()]
    return Partition(parents, coarse.size) if np.array_equal(parents[fine.codes], coarse.codes) else None


class Continued:
    """A smoother whose coarse levels are a dense projection, and whose finer ones are a regressogram."""

    def __init__(self, coarse: Projection, fine: Regressogram) -> None:
        self.h = coarse.h + fine.h
        self.coarse, self.fine = coarse, fine

    def start(self, width: int) -> Sums:
        return self.coarse.start(width) + self.fine.start(width)

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        self.coarse.add(sums[:2], rows, residuals, squares)
        self.fine.add(sums[2:], rows, residuals, squares)

    def finish(self, sums: Sums) -> Floats:
        return np.concatenate([self.coarse.finish(sums[:2]), self.fine.finish(sums[2:])])

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        own, with_baseline = self.coarse.inner_products(variances)
        # Σ w_ij q_i q_j s_i s_j is the regressogram's T for the vector q·s, for each baseline function q.
        crossed = np.zeros((len(self.fine.h), variances.shape[1]))
        for function in self.coarse.basis[self.coarse.spans[0]]:
            scaled = function[:, None] * variances
            crossed += self.fine.finish([self.fine.linear.sum(scaled), self.fine.quadratic.sum(scaled**2)])
        return np.vstack([own, self.fine.inner_products(variances)[0]]), np.vstack([with_baseline, crossed])

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        dense = len(self.coarse.h)
        return self.coarse.smooth(level, block) if level < dense else self.fine.smooth(level - dense, block)


class PiecewisePolynomials:
    """A smoother that projects on tensor polynomials of one degree within each cell."""

    def __init__(self, axes: Sequence[Axis], grid: Sequence[float], degree: int) -> None:
        numeric = [axis for axis in axes if not axis.is_factor]
        check_size((degree + 1) ** len(numeric) * len(grid), len(axes[0].codes))
        self.h = tuple(grid)
        self.cells = [binned(axes, h) for h in grid]
        self.bases = [_local_basis(numeric, cells, degree) for cells in self.cells]
        self.leverages = np.array([(basis**2).sum(axis=0) for basis in self.bases])
        self.functions = [
            (level, cells.weighted(function))
            for level, (cells, basis) in enumerate(zip(self.cells, self.bases, strict=True))
            for function in basis
        ]

    def start(self, width: int) -> Sums:
        coefficients = [np.zeros((cells.size, width)) for _, cells in self.functions]
        return [*coefficients, np.zeros((len(self.h), width))]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        for (_, cells), total in zip(self.functions, sums, strict=False):
            cells.add(total, rows, residuals)
        if squares is not None:
            sums[-1] += self.leverages[:, rows] @ squares

    def finish(self, sums: Sums) -> Floats:
        statistics = -sums[-1]
        for (level, _), total in zip(self.functions, sums, strict=False):
            statistics[level] += (total**2).sum(axis=0)
        return statistics

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        levels = range(len(self.h))
        own = np.array([self._inner_product(level, level, variances) for level in levels])
        return own, np.array([own[0], *(self._inner_product(level, 0, variances) for level in levels[1:])])

    def _inner_product(self, first: int, second: int, variances: Floats) -> Floats:
        """Σ w_ij(h) w_ij(h') s_i s_j for two levels, and each column s of the variances."""
        shared = Partition.crossing([self.cells[first].codes, self.cells[second].codes], len(variances))
        whole = np.zeros(variances.shape[1])
        for left in self.bases[first]:
            for right in self.bases[second]:
                whole += (shared.sum((left * right)[:, None] * variances) ** 2).sum(axis=0)
        off_diagonal = whole - (self.leverages[first] * self.leverages[second]) @ variances**2
        return np.where(np.abs(off_diagonal) > 1e-13 * whole, off_diagonal, 0.0)

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        cells, leverages = self.cells[level], self.leverages[level]
        smoothed = -leverages[:, None] * block
        for function in self.bases[level][:, :, None]:
            smoothed += function * cells.sum(function * block)[cells.codes]
        return smoothed, leverages


def _local_basis(axes: Sequence[Axis], cells: Partition, degree: int) -> Floats:
    """Polynomials (count × n) that are orthonormal within every cell, by Gram–Schmidt applied twice.

    A function is zero in a cell that has too few distinct rows for it.
    """

    def inner(first: Floats, second: Floats) -> Floats:
        return np.bincount(cells.codes, first * second, cells.size)[cells.codes].astype(float)

    def extend(basis: list[Floats], function: Floats) -> None:
        before = inner(function, function)
        for earlier in basis * 2:
            function = function - inner(function, earlier) * earlier
        after = inner(function, function)
        is_new = after > 1e-18 * before
        basis.append(np.where(is_new, function / np.sqrt(np.where(is_new, after, 1.0)), 0.0))

    constant = 1 / np.sqrt(cells.totals())[cells.codes]
    tables = [constant[None]]
    for axis in axes:
        z = axis.z[axis.codes]
        offsets = z - z[cells.members()][cells.codes]
        table = [constant]
        for _ in range(degree):
            extend(table, offsets * table[-1])
        # Exact zeros keep a product of functions with disjoint supports from being rounding noise.
        tables.append(np.where(np.abs(table) > 1e-12, table, 0.0))
    basis: list[Floats] = []
    for function in reduce(products, tables):
        extend(basis, function)
    return np.array(basis)
