"""A quick ranking of many sets of covariates, by the residuals' means in their cells."""

from collections.abc import Iterable, Mapping
from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.departure.basis import Block
from lofcli.departure.design import Design

# The most cells along each of one, two and three covariates. They halve down to two.
FINEST = {1: 1_024, 2: 32, 3: 8}
# Rows times sets in one screening, which then takes about half a second. More sets see fewer rows.
BUDGET, FEWEST_ROWS = 30_000_000, 2_000
# Beyond this, the sums of one set would cost more than its rows.
MOST_CELLS = 100_000


class Screened(NamedTuple):
    """How far the means of a block's `cells` stand out.

    `gain` is the most squares that they may explain beyond chance: the estimate and two standard errors.
    `coarse_gain` is that of the fewest cells, two along each numeric covariate.
    """

    z: float
    cells: int
    gain: float
    coarse_gain: float


class Screen:
    """It ignores clusters, and what the model spans, so its scores only choose what to try."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._cells: dict[tuple[str, int], tuple[Ints, int]] = {}

    def scores(
        self, sets: Iterable[tuple[str, ...]], residuals: Floats, room: float
    ) -> dict[Block, Screened]:
        """For each set, the block whose cells stand out most among at most `room` cells."""
        sets, factor = list(sets), self.design.root_weights * self.design.rows.slope
        seen = slice(None, None, max(len(factor) // max(BUDGET // max(len(sets), 1), FEWEST_ROWS), 1))
        products = (factor * residuals)[seen]
        sums = np.array([factor[seen] ** 2, products, products**2])
        return dict(filter(None, (self._best(along, sums, seen, room) for along in sets)))

    def _best(
        self, along: tuple[str, ...], sums: Floats, seen: slice, room: float
    ) -> tuple[Block, Screened] | None:
        pieces = min(FINEST[len(along)], 2 ** max(int(np.log2(max(room, 2)) / len(along)) + 1, 1))
        codes, shape = zip(*(self._cells_along(name, pieces) for name in along), strict=True)
        if prod(shape) > MOST_CELLS:
            return None
        cells = np.ravel_multi_index([own[seen] for own in codes], shape)
        table = np.array([np.bincount(cells, values, prod(shape)) for values in sums]).reshape(3, *shape)
        found: Mapping[int, tuple[float, int, float]] = {}
        while pieces >= 2:
            mass, total, squares = table[:, table[0] > 0]
            if len(mass) <= max(room, 4):
                spread = sqrt(2 * np.sum((squares / mass) ** 2)) or 1.0
                gain = float(np.sum((total**2 - squares) / mass))
                found = {pieces: (gain / spread, len(mass), (gain + 2 * spread) * seen.step), **found}
            for axis, name in enumerate(along, 1):
                table = np.add.reduceat(table, self._merged(name, pieces), axis=axis)
            pieces //= 2
        best = max(found, key=lambda pieces: found[pieces][0], default=None)
        return None if best is None else (Block(along, best), Screened(*found[best], found[2][2]))

    def _cells_along(self, name: str, pieces: int) -> tuple[Ints, int]:
        if (name, pieces) not in self._cells:
            # A missing value sorts last, into a cell of its own.
            edges = np.r_[self.design.basis.covariates[name].edges(pieces)[1:], np.inf]
            values, codes = self.design.placed.distinct(name)
            self._cells[name, pieces] = np.searchsorted(edges, values, "right")[codes], len(edges) + 1
        return self._cells[name, pieces]

    def _merged(self, name: str, pieces: int) -> Ints:
        """The first of the cells that make up each cell at half the pieces."""
        covariate = self.design.basis.covariates[name]
        fine = covariate.edges(pieces)
        return np.append(np.searchsorted(fine, covariate.edges(max(pieces // 2, 1))), len(fine))
