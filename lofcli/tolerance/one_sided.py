"""Slices whose mean may be off on one side only, as a discrete outcome's coverage may.

The null hypothesis is then a set of inequalities. It is tested by the slices' bounds, with a weighted
Bonferroni correction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.tolerance.means import BORROWED_FOR_LOWER, SliceMeans

# The p-value is sought between this and 1, and so many halvings give it three digits.
LEAST_P, HALVINGS = 1e-9, 16


@dataclass(frozen=True, kw_only=True)
class OneSidedMeans(SliceMeans):
    """Slice means of which only those on this `side` of zero, -1 or 1, are a fault."""

    side: int

    def fault(self, means: Floats) -> Floats:
        return np.maximum(self.side * means, 0.0)

    @cached_property
    def _kinds(self) -> list[Bools]:
        """The slice of all rows, those along one column, and the boxes. Each kind has as much of alpha."""
        grids = self.slices.grids
        sides = np.repeat([len(grid.sides) for grid in grids], [len(grid.members) for grid in grids])
        return [sides[self.numbers] == count for count in np.unique(sides[self.numbers])]

    def at_most(self, alpha: float) -> Floats:
        low, high = self.bounds(alpha)
        return np.maximum(high if self.side > 0 else -low, 0.0)

    def at_least(self, alpha: float) -> Floats:
        found = np.empty(len(self.deviation))
        for is_of_kind in self._kinds:
            low, high = self.bounds(alpha / len(self._kinds) / is_of_kind.sum(), BORROWED_FOR_LOWER)
            found[is_of_kind] = (low if self.side > 0 else -high)[is_of_kind]
        return found

    @cached_property
    def p_value(self) -> float:
        """The least alpha at which some slice is shown to be at fault."""
        low, high = LEAST_P, 1.0
        for _ in range(HALVINGS):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if self.at_least(middle).max() > 0 else (middle, high)
        return high
