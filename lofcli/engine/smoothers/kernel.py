"""Kernel smoothers (Example 2): w_ij = K_ij / √(r_i r_j), with r_i = Σ_{j≠i} K_ij.

Rows with equal covariates, or on the same grid point, form a site, and the kernel is computed between sites.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import BOUNDARY_SLACK, Axis, coordinates, distinct_rows
from lofcli.engine.partition import Partition
from lofcli.engine.summary import Residuals, Sums, row_tiles
from lofcli.errors import LofError

# The exact cost is quadratic in the sites, so a lone covariate with more is rounded to a grid for an FFT.
EXACT_SITES = 5_000
# Fine enough that rounding to the grid changes the statistic by less than 1%, which a test checks.
GRID_STEPS_PER_H = 16
# Limits on that grid, which trade its rounding error against the time and memory of the FFT.
MIN_GRID, MAX_GRID = 2**14, 2**21
# The side of a tile of pairs of sites, which then takes 2 MB.
PAIR_TILE = 512


def _gaussian(t: Floats) -> Floats:
    return np.exp(-0.5 * t * t)


def _triangular(t: Floats) -> Floats:
    return np.where(t < 1 - BOUNDARY_SLACK, 1 - t, 0.0)


def _laplace(t: Floats) -> Floats:
    return np.exp(-t)


def _cauchy(t: Floats) -> Floats:
    return 1 / (1 + t * t)


Shape = Callable[[Floats], Floats]
SHAPES: dict[str, Shape] = {
    "gaussian": _gaussian,
    "triangular": _triangular,
    "laplace": _laplace,
    "cauchy": _cauchy,
}

# One factor of an entrywise product of matrices: a bandwidth, and the scale of each row and column.
Factor = tuple[float, Floats]


class Neighbours(Protocol):
    """The kernel between different sites, as a matrix with a zero diagonal."""

    noise_floor: float

    def times(self, factor: Factor, block: Floats) -> Floats:
        """The scaled matrix times a block."""

    def quadratic(self, factors: Sequence[Factor], block: Floats) -> Floats:
        """x'Ax for each column x, where A is the entrywise product of the scaled matrices."""


class Pairwise:
    """The exact kernel matrix in any dimension, recomputed tile by tile. It is zero between strata."""

    noise_floor = 0.0

    def __init__(self, z: Floats, strata: Ints, shape: Shape) -> None:
        self.z, self.strata, self.shape = z, strata, shape

    def _upper_tiles(self, factors: Sequence[Factor]) -> Iterator[tuple[slice, slice, Floats]]:
        """The tiles above the diagonal of the factors' entrywise product, with their rows and columns."""
        tiles = list(row_tiles(len(self.strata), PAIR_TILE))
        for index, rows in enumerate(tiles):
            for columns in tiles[index:]:
                entries = (self.strata[rows, None] == self.strata[columns]).astype(float)
                if rows == columns:
                    entries = np.triu(entries, 1)
                self._multiply(entries, factors, rows, columns)
                yield rows, columns, entries

    def _multiply(self, entries: Floats, factors: Sequence[Factor], rows: slice, columns: slice) -> None:
        """Multiplies a tile of entries, in place, by that tile of each factor."""
        offsets = [z[columns] - z[rows, None] for z in self.z]
        distances = [np.abs(offset, out=offset) for offset in offsets]
        if self.shape is _gaussian and len(distances) > 1:
            # A product of Gaussians is one Gaussian of the distance.
            distances = [np.sqrt(sum(np.square(distance, out=distance) for distance in distances))]
        for h, scale in factors:
            for distance in distances:
                entries *= self.shape(distance / h)
            entries *= scale[rows, None]
            entries *= scale[columns]

    def times(self, factor: Factor, block: Floats) -> Floats:
        product = np.zeros_like(block)
        for rows, columns, entries in self._upper_tiles([factor]):
            product[rows] += entries @ block[columns]
            product[columns] += entries.T @ block[rows]
        return product

    def quadratic(self, factors: Sequence[Factor], block: Floats) -> Floats:
        total = np.zeros(block.shape[1])
        for rows, columns, entries in self._upper_tiles(factors):
            total += np.einsum("ib,ib->b", block[rows], entries @ block[columns])
        return 2 * total


class Convolution:
    """The kernel matrix of a regular grid in one dimension, applied by FFT."""

    # A smaller row sum would magnify the FFT's rounding, so such an isolated site gets a zero row.
    noise_floor = 1e-3

    def __init__(self, size: int, shape: Shape) -> None:
        self.size, self.shape = size, shape

    def _spectrum(self, factors: Sequence[Factor]) -> Floats:
        """The Fourier transform of the product of the kernels, on a grid doubled to prevent wrap-around."""
        steps = np.arange(2 * self.size)
        distances = np.minimum(steps, 2 * self.size - steps) / self.size
        weights = np.prod([self.shape(distances / h) for h, _ in factors], axis=0)
        weights[0] = 0.0
        return np.fft.rfft(weights).real

    def times(self, factor: Factor, block: Floats) -> Floats:
        scale = factor[1]
        transform = np.fft.rfft(block.T * scale, 2 * self.size) * self._spectrum([factor])
        return (np.fft.irfft(transform)[:, : self.size] * scale).T

    def quadratic(self, factors: Sequence[Factor], block: Floats) -> Floats:
        scale = np.prod([scale for _, scale in factors], axis=0)
        spectrum = self._spectrum(factors) / self.size
        spectrum[[0, -1]] /= 2
        weights, columns = np.repeat(spectrum, 2), np.ascontiguousarray(block.T)
        transforms = (np.fft.rfft(column * scale, 2 * self.size).view(float) for column in columns)
        return np.array([weights @ transform**2 for transform in transforms])


def grid_size(axes: Sequence[Axis], finest: float) -> int | None:
    """The number of grid points that z is rounded to, or None where the kernel is computed exactly."""
    if len(axes) > 1 or axes[0].is_factor or axes[0].size <= EXACT_SITES:
        return None
    return points_for(finest, MIN_GRID, MAX_GRID)


def points_for(finest: float, fewest: int, most: int) -> int:
    """The size of a grid that resolves the finest bandwidth: a power of 2 from `fewest` to `most`."""
    size: int = max(fewest, 2 ** int(np.ceil(np.log2(GRID_STEPS_PER_H / finest) - BOUNDARY_SLACK)))
    if size > most:
        raise LofError(
            f"The finest kernel bandwidth, {finest:.3g}, is below the limit of "
            f"{GRID_STEPS_PER_H / most:.3g}. Use fewer --levels."
        )
    return size


class OnSites:
    """Provides `start` and `add` for a Summary of each site's sums of residuals and of their squares."""

    sites: Partition

    def start(self, width: int) -> Sums:
        return [np.zeros((self.sites.size, width)) for _ in range(2)]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        self.sites.add(sums[0], rows, residuals)
        self.sites.add(sums[1], rows, squares)


class Kernel(OnSites):
    """The kernel smoother. `neighbours` weights pairs of sites, and `within_site` pairs of rows in one."""

    def __init__(
        self, axes: Sequence[Axis], grid: Sequence[float], shape: str, grid_points: int | None
    ) -> None:
        self.h = tuple(grid)
        self.neighbours: Neighbours
        if grid_points is None:
            self.sites = distinct_rows(axes, len(axes[0].codes))
            self.neighbours = Pairwise(*coordinates(axes, self.sites.members()), SHAPES[shape])
        else:
            self.sites = Partition(axes[0].cells(grid_points), grid_points)
            self.neighbours = Convolution(grid_points, SHAPES[shape])
        counts = self.sites.totals()
        self.factors: list[Factor] = []
        for h in grid:
            others = self.neighbours.times((h, np.ones_like(counts)), counts[:, None])[:, 0]
            row_sums = others + (counts - 1)
            is_linked = (row_sums > self.neighbours.noise_floor) & (counts > 0)
            self.factors.append((h, is_linked / np.sqrt(np.where(is_linked, row_sums, 1.0))))
        self.within_site = np.array([scale * (counts > 1) for _, scale in self.factors]) ** 2

    def finish(self, sums: Sums) -> Floats:
        between = np.array([self.neighbours.quadratic([factor], sums[0]) for factor in self.factors])
        return between + self.within_site @ (sums[0] ** 2 - sums[1])

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        totals = self.sites.sum(variances)
        pairs = totals**2 - self.sites.sum(variances**2)
        own = np.array([self.neighbours.quadratic([f, f], totals) for f in self.factors])
        crossed = np.array([self.neighbours.quadratic([f, self.factors[0]], totals) for f in self.factors])
        return own + self.within_site**2 @ pairs, crossed + (self.within_site * self.within_site[0]) @ pairs

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        totals, sites = self.sites.sum(block), self.sites.codes
        between = self.neighbours.times(self.factors[level], totals)[sites]
        return between + self.within_site[level][sites, None] * (totals[sites] - block), np.zeros(len(block))
