"""The functions that a departure is made of: linear splines and level indicators, and their products."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.departure.matrices import Matrix, as_matrix

# Knots follow the ranks, but for this share the values, so that a long tail gets some of them.
BY_VALUE = 0.25
# A block's Gram matrix is factored densely. Rarer levels than these share one function.
MOST_LEVELS = 2_000


class Block(NamedTuple):
    """Any function of these covariates that is linear in each of `pieces` pieces of every numeric one.

    A block of one numeric covariate also has its square. The block of none is the constant.
    """

    along: tuple[str, ...]
    pieces: int = 1

    def margins(self) -> Iterator["Block"]:
        """The blocks of fewer covariates that this one contains, the constant first."""
        for count in range(len(self.along)):
            yield from (
                Block(names, self.pieces if names else 1) for names in combinations(self.along, count)
            )


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column's distinct `values` in a sample, and their `places` from 0 to 1."""

    values: Floats
    places: Floats
    is_factor: bool
    has_gaps: bool
    _knots: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, column: Floats, is_factor: bool) -> "Covariate":
        is_known = ~np.isnan(column)
        values, counts = np.unique(column[is_known] if is_known.any() else [0.0], return_counts=True)
        has_gaps = not is_known.all()
        if is_factor and len(values) > MOST_LEVELS:
            common = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
            values, counts, has_gaps = values[common], counts[common], True
        ranks = np.cumsum(counts) - counts / 2
        places = (1 - BY_VALUE) * _from_0_to_1(ranks) + BY_VALUE * _from_0_to_1(values)
        return cls(values, places, is_factor or len(values) <= 2, has_gaps)

    def knots(self, pieces: int) -> Floats:
        """The ends of the pieces, which are values of the sample. Twice the pieces keep them all."""
        if self.is_factor or pieces >= len(self.values) - 1:
            return self.values
        if pieces not in self._knots:
            nearest = np.interp(np.linspace(0, 1, pieces + 1), self.places, np.arange(len(self.values)))
            self._knots[pieces] = self.values[np.unique(np.rint(nearest.round(6)).astype(np.intp))]
        return self._knots[pieces]

    def edges(self, pieces: int) -> Floats:
        """The least value of each piece, as a cell. The edges of half as many pieces are among them."""
        return self.knots(pieces) if self.is_saturated(pieces) else self.knots(pieces)[:-1]

    def size(self, pieces: int) -> int:
        return len(self.knots(pieces)) + self.has_gaps

    def is_saturated(self, pieces: int) -> bool:
        """Whether each value has a function of its own, so that more pieces would add nothing."""
        return len(self.knots(pieces)) == len(self.values)

    def functions(self, column: Floats, pieces: int) -> tuple[Ints, Floats]:
        """The functions that are not zero in each row, and their values there: two arrays of m × n.

        A missing value, or a level that has none of its own, gets the last function.
        """
        knots = self.knots(pieces)
        if self.is_factor:
            at = np.searchsorted(knots, column).clip(max=len(knots) - 1)
            is_known = knots[at] == column
            at[~is_known] = self.size(pieces) - 1
            return at[None], np.asarray(is_known | self.has_gaps, dtype=float)[None]
        left = np.searchsorted(knots[1:-1], column, side="right")
        rise = (column - knots[left]) / np.diff(knots)[left]
        if (is_missing := np.isnan(column)).any():
            left[is_missing], rise[is_missing] = self.size(pieces) - 2, 1.0
        rise = rise.clip(0, 1)
        if self.is_saturated(pieces):
            return (left + (rise > 0.5))[None], np.ones((1, len(column)))
        return np.array([left, left + 1]), np.array([1 - rise, rise])

    def square(self, column: Floats) -> Floats:
        unit = (column - self.values[0]) / (self.values[-1] - self.values[0])
        return np.asarray(np.nan_to_num(unit).clip(0, 1) ** 2)


def _from_0_to_1(rising: Floats) -> Floats:
    return np.asarray((rising - rising[0]) / (rising[-1] - rising[0] or 1.0))


@dataclass(frozen=True)
class Basis:
    """Evaluates blocks on any rows. A block's functions are those that the first rows it is given reach."""

    covariates: Mapping[str, Covariate]
    _numbers: dict[Block, Ints] = field(default_factory=dict)

    def most_functions(self, block: Block) -> int:
        return int(np.prod([float(self.covariates[name].size(block.pieces)) for name in block.along]))

    def is_saturated(self, block: Block) -> bool:
        return all(self.covariates[name].is_saturated(block.pieces) for name in block.along)

    def matrix(self, block: Block, rows: "PlacedRows", factor: Floats) -> Matrix:
        """The block's functions at these rows, times a factor for each row: n × k."""
        at, values = np.zeros((1, len(factor)), np.intp), factor[None]
        for name in block.along:
            own_at, own = rows.functions(name, block.pieces)
            at = (at[:, None] * self.covariates[name].size(block.pieces) + own_at).reshape(-1, len(factor))
            values = (values[:, None] * own).reshape(-1, len(factor))
        if block not in self._numbers:
            is_reached = np.bincount(at.ravel(), values.ravel() != 0, self.most_functions(block)) > 0
            self._numbers[block] = np.where(is_reached, np.cumsum(is_reached) - 1, -1)
        if (size := int(self._numbers[block].max()) + 1) < len(self._numbers[block]):
            at = self._numbers[block][at]
            at, values = np.maximum(at, 0), values * (at >= 0)
        if len(block.along) == 1 and not self.is_saturated(block):
            square = factor * self.covariates[block.along[0]].square(rows.columns[block.along[0]])
            at, values = np.vstack([at, np.full(len(factor), size)]), np.vstack([values, square])
            size += 1
        return as_matrix(at, values, size)


@dataclass(frozen=True)
class PlacedRows:
    """Some rows' `columns`. Real ones repeat their values, so each is placed among the knots only once."""

    basis: Basis
    columns: Mapping[str, Floats]
    _distinct: dict[str, tuple[Floats, Ints]] = field(default_factory=dict)

    def distinct(self, name: str) -> tuple[Floats, Ints]:
        """A column's values in order, and the one that each row has."""
        if name not in self._distinct:
            self._distinct[name] = np.unique(self.columns[name], return_inverse=True)
        return self._distinct[name]

    def functions(self, name: str, pieces: int) -> tuple[Ints, Floats]:
        values, codes = self.distinct(name)
        at, own = self.basis.covariates[name].functions(values, pieces)
        return at.take(codes, axis=1), own.take(codes, axis=1)
