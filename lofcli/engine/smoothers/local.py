"""Local polynomials (Section 5.1): W = (L + L')/2, where Lu is the local fit to u at each row.

A row takes part in its own fit, which keeps every weight below 1 however few its neighbours are.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import Axis, coordinates, distinct_rows
from lofcli.engine.smoothers.bases import check_size
from lofcli.engine.smoothers.kernel import SHAPES, Factor, Kernel, Pairwise, Shape, points_for
from lofcli.engine.summary import row_tiles
from lofcli.errors import LofError

# The cost is quadratic in the distinct values, so a lone covariate with more is rounded to a grid.
EXACT_VALUES = 2_000
# Limits on that grid, which trade its rounding error against the same cost.
MIN_POINTS, MAX_POINTS = 2**10, 2**14
# Each site solves a system with this many unknowns, at a cost that is cubic in them.
MAX_TERMS = 100
# A ridge penalty, just enough to determine the coefficients where neighbours are too few. The constant is not
# penalized.
RIDGE = 1e-9
# Entries of the local design matrices that are held at once (2 MB).
TILE_ENTRIES = 2**18


def rounded(axes: Sequence[Axis], finest: float) -> tuple[Sequence[Axis], int | None]:
    """The axes, with a lone numeric one of many values rounded to a grid, and that grid's size or None."""
    numeric = [axis for axis in axes if not axis.is_factor]
    if len(numeric) > 1 or not numeric or numeric[0].size <= EXACT_VALUES:
        return axes, None
    points = points_for(finest, MIN_POINTS, MAX_POINTS)
    z = (np.arange(points) + 0.5) / points
    return [a if a.is_factor else Axis(a.name, a.cells(points), z, z) for a in axes], points


class LocalFits(Pairwise):
    """The symmetrized weights of local polynomial fits between different sites.

    Here a Factor holds h and the coefficients c (terms × sites) of l_ij = K(t) c_i'terms(t), with t = Δz/h.
    """

    def __init__(self, z: Floats, strata: Ints, shape: Shape, degree: int) -> None:
        super().__init__(z, strata, shape)
        self.terms = [
            term
            for power in range(degree + 1)
            for term in combinations_with_replacement(range(len(z)), power)
        ]

    def coefficients(self, h: float, counts: Floats) -> Floats:
        """The coefficients c (terms × sites): the first row of the inverse of each site's Gram matrix."""
        size = len(self.terms)
        found, diagonal = np.empty((size, len(counts))), np.arange(1, size)
        for rows in row_tiles(len(counts), max(TILE_ENTRIES // (size * len(counts)), 1)):
            weights = (self.strata[rows, None] == self.strata) * counts
            offsets = self._apply_kernel(weights, h, rows, slice(None))
            design = np.stack([_times_term(np.ones_like(weights), offsets, t) for t in self.terms], axis=1)
            gram = (design * weights[:, None]) @ design.transpose(0, 2, 1)
            gram[:, diagonal, diagonal] += RIDGE * (gram[:, diagonal, diagonal] + gram[:, 0, :1])
            found[:, rows] = np.linalg.solve(gram, np.eye(size)[None, :, :1])[..., 0].T
        return found

    def _apply_kernel(self, entries: Floats, h: float, rows: slice, columns: slice) -> list[Floats]:
        """Multiplies a tile of entries by the kernel, in place, and returns t along each axis."""
        offsets = [(z[columns] - z[rows, None]) / h for z in self.z]
        for offset in offsets:
            entries *= self.shape(np.abs(offset))
        return offsets

    def _multiply(self, entries: Floats, factors: Sequence[Factor], rows: slice, columns: slice) -> None:
        for h, coefficients in factors:
            t = self._apply_kernel(entries, h, rows, columns)
            # Seen from the other site, t changes sign.
            entries *= sum(
                _times_term(c[rows, None] / 2 + (-1) ** len(term) * c[columns] / 2, t, term)
                for term, c in zip(self.terms, coefficients, strict=True)
            )


def _times_term(values: Floats, offsets: Sequence[Floats], term: tuple[int, ...]) -> Floats:
    """Multiplies the values, in place, by the monomial in the offsets whose axes `term` lists."""
    for axis in term:
        values *= offsets[axis]
    return values


class LocalPolynomials(Kernel):
    """A smoother by local polynomials of total `degree`, within each combination of factor levels."""

    def __init__(self, axes: Sequence[Axis], grid: Sequence[float], shape: str, degree: int) -> None:
        rows = len(axes[0].codes)
        terms = comb(sum(not axis.is_factor for axis in axes) + degree, degree)
        if terms > (most := min(MAX_TERMS, rows // 2)):
            raise LofError(
                f"A local polynomial of degree {degree} in these covariates has {terms:,} terms, above the "
                f"limit of {most} for {rows:,} rows. Use a lower --degree, or fewer covariates in --on."
            )
        self.h = tuple(grid)
        self.sites = distinct_rows(axes, rows)
        check_size(terms * len(grid), self.sites.size)
        self.neighbours = fits = LocalFits(*coordinates(axes, self.sites.members()), SHAPES[shape], degree)
        self.factors = [(h, fits.coefficients(h, self.sites.totals())) for h in grid]
        self.within_site = np.array([coefficients[0] for _, coefficients in self.factors])

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        return super().smooth(level, block)[0], self.within_site[level][self.sites.codes]
