"""Projections on fast sines and cosines of a covariate's ranks, for rough departures."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.base import Scanned
from lofcli.engine.smoothers.series import degree_of
from lofcli.engine.summary import Residuals, Sums

# Waves of up to this many cycles are left to the additive view, whose penalty costs little at that scale.
SLOW_CYCLES = 8


class Waves(Scanned):
    """A smoother whose level h projects on the waves of more than SLOW_CYCLES cycles, up to 1/(2h).

    Rows are summed into equal bins, at least four to a cycle, and the sums go through an FFT. So W_h is a
    circulant matrix of the bins, and costs little more than a regressogram. A regressogram would need about
    twice the functions to hold the same wave, and each function adds noise.
    """

    def __init__(self, axis: Axis, grid: Sequence[float], root_weights: Floats) -> None:
        self.h = tuple(grid)
        self.cycles = np.array([degree_of(h) // 2 for h in grid])
        size = 1 << int(4 * self.cycles[-1] - 1).bit_length()
        self.bins = Partition(axis.cells(size), size).normalized(root_weights / root_weights.max())
        self.squares = np.asarray(self.bins.weights) ** 2
        # A level's functions, as a share of the bins. Times `squares`, it is the diagonal.
        self.shares = 2 * (self.cycles - SLOW_CYCLES) / size

    def start(self, width: int) -> Sums:
        return [np.zeros((self.bins.size, width)), np.zeros((1, width))]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        self.bins.add(sums[0], rows, residuals)
        if squares is not None:
            sums[1] += self.squares[rows] @ squares

    def finish(self, sums: Sums) -> Floats:
        added = [np.einsum("ij,ij->i", band, band) for band in self._bands(sums[0])]
        return np.asarray(np.cumsum(added, axis=0) - self.shares[:, None] * sums[1])

    def signed(self, bin_sums: Floats, signs: Floats) -> Floats:
        """The squared length of each level's projection (levels × draws), for sums `bin_sums @ signs`."""
        added = [np.einsum("ij,ij->j", signs, band @ band.T @ signs) for band in self._bands(bin_sums)]
        return np.asarray(np.cumsum(added, axis=0))

    def _bands(self, bin_sums: Floats) -> list[Floats]:
        """For each level, the coordinates on the waves that it adds (width × functions)."""
        spectrum = np.fft.rfft(np.ascontiguousarray(bin_sums.T))[:, : self.cycles[-1] + 1]
        coordinates = (spectrum * np.sqrt(2 / self.bins.size)).view(float)
        ends = 2 * (np.array([SLOW_CYCLES, *self.cycles]) + 1)
        return [coordinates[:, start:stop] for start, stop in pairwise(ends)]

    def _passed(self) -> Floats:
        """1 for each frequency that a level holds, and else 0 (levels × frequencies)."""
        cycles = np.arange(self.bins.size // 2 + 1)
        return np.asarray((cycles > SLOW_CYCLES) & (cycles <= self.cycles[:, None]), dtype=float)

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        scaled = variances * self.squares[:, None]
        # Both are by the distance between two bins: Σ s_i s_j over i ≠ j, and each level's w_ij.
        pairs = np.fft.irfft(np.abs(np.fft.rfft(self.bins.weighted(None).sum(scaled), axis=0)) ** 2, axis=0)
        pairs[0] -= (scaled**2).sum(axis=0)
        entries = np.fft.irfft(self._passed())
        return entries**2 @ pairs, (entries * entries[0]) @ pairs

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        spectrum = np.fft.rfft(self.bins.sum(block), axis=0) * self._passed()[level][:, None]
        projected = np.fft.irfft(spectrum, axis=0)[self.bins.codes] * np.asarray(self.bins.weights)[:, None]
        leverages = self.shares[level] * self.squares
        return projected - leverages[:, None] * block, leverages
