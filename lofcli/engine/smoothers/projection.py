"""Projections on dense bases, with their diagonals removed."""

from collections.abc import Sequence

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.summary import Residuals, Sums, row_tiles


class Projection:
    """A smoother whose level l projects on the orthogonal functions `basis[spans[l]]`.

    `basis` is functions × n, and nested levels share its rows. A function of length below 1 is weighted by
    the square of that length. `leverages` (levels × n) holds the diagonals that are removed.
    """

    def __init__(self, h: Sequence[float], basis: Floats, spans: Sequence[slice]) -> None:
        self.h = tuple(h)
        self.basis = basis
        self.spans = tuple(spans)
        self.membership = np.zeros((len(spans), len(basis)))
        for level, span in enumerate(spans):
            self.membership[level, span] = 1.0
        self.leverages = np.empty((len(spans), basis.shape[1]))
        for rows in row_tiles(basis.shape[1]):
            self.leverages[:, rows] = self.membership @ basis[:, rows] ** 2

    @classmethod
    def nested(cls, h: Sequence[float], increments: Sequence[Floats]) -> "Projection":
        """Nested levels, each of which adds functions (count × n) that are orthogonal to all before them."""
        ends = np.cumsum([len(increment) for increment in increments])
        return cls(h, np.concatenate(increments), [slice(0, end) for end in ends])

    def start(self, width: int) -> Sums:
        return [np.zeros((len(self.basis), width)), np.zeros((len(self.h), width))]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        sums[0] += self.basis[:, rows] @ residuals
        if squares is not None:
            sums[1] += self.leverages[:, rows] @ squares

    def finish(self, sums: Sums) -> Floats:
        coefficients, diagonal = sums
        return self.membership @ coefficients**2 - diagonal

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        inner = np.array([self._all_inner_products(column) for column in variances.T])
        return np.einsum("bll->lb", inner), inner[:, 0].T

    def _all_inner_products(self, variances: Floats) -> Floats:
        """Σ w_ij(h) w_ij(h') s_i s_j for all pairs of levels, and one vector s of variances."""
        gram = np.zeros((len(self.basis),) * 2)
        diagonal = np.zeros((len(self.h),) * 2)
        for rows in row_tiles(len(variances)):
            scaled = self.basis[:, rows] * np.sqrt(variances[rows])
            gram += scaled @ scaled.T
            own = self.leverages[:, rows] * variances[rows]
            diagonal += own @ own.T
        whole: Floats = self.membership @ gram**2 @ self.membership.T
        # Where the projection is its own diagonal, what is left is rounding.
        return np.where(np.abs(whole - diagonal) > 1e-13 * whole, whole - diagonal, 0.0)

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        basis, leverages = self.basis[self.spans[level]], self.leverages[level]
        return basis.T @ (basis @ block) - leverages[:, None] * block, leverages
