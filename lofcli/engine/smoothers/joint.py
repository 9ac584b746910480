"""The `nearby` and `ridges` views, which take a few numeric covariates at once."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis, mid_ranks
from lofcli.engine.smoothers.base import Ladder
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import Approximation, Notice

TAPERED_VIEWS = ("nearby", "ridges")
# Among more covariates than this no rows are near each other, and the directions are too many.
MAX_JOINT_COVARIATES = 6
# Entries of the basis of each of the two views (32 MB).
BUDGET = 4_000_000
# Limits on the rank of the kernel's factor, which trades the accuracy of the kernel against time.
MAX_PIVOTS, MIN_PIVOTS = 160, 16
# The share of the kernel's trace that its factor may leave out, to save pivots.
LEFT_OUT = 0.02
GOLDEN = (5**0.5 - 1) / 2
# Enough for all 116 signed sums of five covariates, or the 110 of two and three among six.
MAX_RIDGES = 128
# The kth cosine of a ridge has weight exp(−(kh)²/2) in T_h. At the eighth and last, that is 0.14.
RIDGE_H = 1 / 4
RIDGE_DEGREES = np.arange(1.0, 9.0)[:, None]

Signs = dict[Axis, int]


class JointViews:
    """Builds the `nearby` and `ridges` ladders, with the rank and directions that the data's size allows."""

    def __init__(self, axes: Sequence[Axis], space: ResidualSpace) -> None:
        self.space, self.mass = space, space.shares
        self.axes = axes if len(axes) <= MAX_JOINT_COVARIATES else ()
        self.pivots = min(BUDGET // space.rows, MAX_PIVOTS)
        self.directions = _directions(self.axes, min(BUDGET // space.rows // len(RIDGE_DEGREES), MAX_RIDGES))
        self.standard = {axis: self._standardized(axis.values[axis.codes]) for axis in self.axes}
        self.notes: list[Notice] = []
        is_cut = len(self.directions) < len(_directions(self.axes, MAX_RIDGES))
        if len(self.axes) > 1 and (is_cut or self.pivots < MAX_PIVOTS):
            kernel = f"has at most {self.pivots} functions" if self.pivots >= MIN_PIVOTS else "is left out"
            count = len(self.directions)
            ridges = f"has {count} directions" if count else "is left out"
            message = f"At this size the nearby view {kernel}, and the ridges view {ridges}."
            self.notes.append(Approximation("basis_capped", message))

    def nearby(self) -> Ladder | None:
        """A ladder of one Gaussian kernel, whose bandwidth grows with the dimension as distances do."""
        if not self.axes or self.pivots < MIN_PIVOTS:
            return None
        bandwidth = (len(self.axes) / 8) ** 0.5
        points = (
            np.array([self._standardized(self._tails_compressed(axis))[0] for axis in self.axes]) / bandwidth
        )
        # Two bandwidths, where the unit interval has a deviation of 1/√12.
        h = 1 / round(3**0.5 / bandwidth)
        smoother = self.space.tapered(h, _kernel_factor(points, self.mass, self.pivots))
        return Ladder.of(smoother, *(axis.name for axis in self.axes))

    def ridge(self, signs: Signs) -> Ladder | None:
        """A ladder of low cosines of the ranks of a signed sum of covariates. Higher cosines count less."""
        terms = [sign * self.standard[axis][0] for axis, sign in signs.items()]
        index = Axis.of_fitted(np.sum(terms, axis=0))
        z = self._ranks(index)
        cosines = np.cos(np.pi * RIDGE_DEGREES * z) * np.exp(-((RIDGE_DEGREES * RIDGE_H / 2) ** 2))
        smoother = self.space.tapered(RIDGE_H, cosines[: index.size - 1, index.codes])
        slopes = tuple(sign / self.standard[axis][1] for axis, sign in signs.items())
        return Ladder.of(smoother, *(axis.name for axis in signs), slopes=slopes)

    def _ranks(self, axis: Axis) -> Floats:
        """The weighted mid-rank of each distinct value, in [0, 1]."""
        return mid_ranks(np.bincount(axis.codes, self.mass))

    def _tails_compressed(self, axis: Axis) -> Floats:
        """The covariate after an asinh transformation, so that far rows do not set the kernel's scale."""
        low, middle, high = np.interp([0.1, 0.5, 0.9], self._ranks(axis), axis.values)
        return np.asarray(np.arcsinh((axis.values - middle) / (high - low))[axis.codes])

    def _standardized(self, values: Floats) -> tuple[Floats, float]:
        """The values with weighted mean 0 and variance 1, and their standard deviation before."""
        centred = values - self.mass @ values
        # In two steps, so that no unit makes a square overflow.
        largest = np.abs(centred).max()
        sd = float(largest * np.sqrt(self.mass @ (centred / largest) ** 2))
        return centred / sd, sd


def _directions(axes: Sequence[Axis], most: int) -> list[Signs]:
    """All sums and differences of two covariates, then of three, and so on while there are at most `most`."""
    found: list[Signs] = []
    for count in range(2, len(axes) + 1):
        more = [
            dict(zip(chosen, (1, *signs), strict=True))
            for chosen in combinations(axes, count)
            for signs in product((1, -1), repeat=count - 1)
        ]
        if len(found) + len(more) > most:
            break
        found += more
    return found


def _kernel_factor(points: Floats, mass: Floats, most: int) -> Floats:
    """A pivoted Cholesky factor F (rank × n) of the Gaussian kernel of `points` (covariates × n).

    F'F is close to exp(−distance²/2). A pivot is chosen in proportion to the weighted diagonal that remains,
    since always taking the largest would spend the pivots on outliers. Multiples of the golden ratio stand in
    for random numbers.
    """
    factor, missing = np.empty((most, len(mass))), mass
    for k in range(most):
        running = np.cumsum(missing)
        if running[-1] < LEFT_OUT:
            return factor[:k]
        pivot = np.searchsorted(running, (k + 1) * GOLDEN % 1 * running[-1])
        offsets = points - points[:, pivot, None]
        column = np.exp(-np.einsum("ij,ij->j", offsets, offsets) / 2) - factor[:k, pivot] @ factor[:k]
        factor[k] = column / np.sqrt(column[pivot])
        missing = np.maximum(missing - mass * factor[k] ** 2, 0.0)
    return factor
