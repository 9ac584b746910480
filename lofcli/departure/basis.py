"""The functions that a departure is made of: linear splines and level indicators, and their products."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.partition import SPARSE_FROM_ROWS, Partition

# Knots follow the ranks, but for this share the values, so that a long tail gets some of them.
BY_VALUE = 0.25
# A block's Gram matrix is factored densely. Rarer levels than these share one function.
MOST_LEVELS = 2_000
# Below this, dense products are quick enough to spare the import of scipy.sparse.
SPARSE_FROM_ENTRIES = 300_000
# So few dense columns are summed more quickly one by one.
FEW_COLUMNS = 8

Matrix = Any
"""A NumPy array for few rows, which spares the import of scipy.sparse, and otherwise a sparse array."""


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
        places = (1 - BY_VALUE) * _from_0_to_1(np.cumsum(counts) - counts / 2) + BY_VALUE * _from_0_to_1(
            values
        )
        return cls(values, places, is_factor or len(values) <= 2, has_gaps)

    def knots(self, pieces: int) -> Floats:
        """The ends of the pieces, which are values of the sample. Twice the pieces keep them all."""
        if self.is_factor or pieces >= len(self.values) - 1:
            return self.values
        if pieces not in self._knots:
            nearest = np.interp(np.linspace(0, 1, pieces + 1), self.places, np.arange(len(self.values)))
            self._knots[pieces] = self.values[np.unique(np.rint(nearest.round(6)).astype(np.intp))]
        return self._knots[pieces]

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

    def matrix(self, block: Block, columns: Mapping[str, Floats], factor: Floats) -> Matrix:
        """The block's functions at these rows, times a factor for each row: n × k."""
        at, values = np.zeros((1, len(factor)), np.intp), factor[None]
        for name in block.along:
            covariate = self.covariates[name]
            own_at, own = covariate.functions(columns[name], block.pieces)
            at = (at[:, None] * covariate.size(block.pieces) + own_at).reshape(-1, len(factor))
            values = (values[:, None] * own).reshape(-1, len(factor))
        if block not in self._numbers:
            is_reached = np.bincount(at.ravel(), values.ravel() != 0, self.most_functions(block)) > 0
            self._numbers[block] = np.where(is_reached, np.cumsum(is_reached) - 1, -1)
        if (size := int(self._numbers[block].max()) + 1) < len(self._numbers[block]):
            at = self._numbers[block][at]
            at, values = np.maximum(at, 0), values * (at >= 0)
        if len(block.along) == 1 and not self.is_saturated(block):
            square = factor * self.covariates[block.along[0]].square(columns[block.along[0]])
            at, values, size = (
                np.vstack([at, np.full(len(factor), size)]),
                np.vstack([values, square]),
                size + 1,
            )
        return as_matrix(at, values, size)


def as_matrix(at: Ints, values: Floats, size: int) -> Matrix:
    """The n × size matrix whose row i has `values[:, i]` in the columns `at[:, i]`."""
    count, rows = at.shape
    if rows * size < SPARSE_FROM_ENTRIES and rows < SPARSE_FROM_ROWS:
        places = (at + size * np.arange(rows)).ravel()
        return np.bincount(places, values.ravel(), rows * size).reshape(rows, size)
    from scipy.sparse import csr_array

    starts = np.arange(0, count * rows + 1, count, dtype=np.int32)
    return csr_array((values.T.ravel(), at.T.astype(np.int32).ravel(), starts), shape=(rows, size))


def cross(first: Matrix, second: Matrix) -> Floats:
    """first′ second, as a NumPy array."""
    product = first.T @ second
    return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())


def sums_by(groups: Partition, matrix: Matrix, values: Floats) -> Floats:
    """Each column of a matrix times the values, summed in each group of rows: k × groups."""
    if isinstance(matrix, np.ndarray) and matrix.shape[1] > FEW_COLUMNS:
        return groups.weighted(values).sum(matrix).T
    if isinstance(matrix, np.ndarray):
        sums = np.array([groups.weighted(column * values).totals() for column in matrix.T])
    else:
        entries = np.diff(matrix.indptr)
        places = matrix.indices * np.intp(groups.size) + np.repeat(groups.codes, entries)
        sums = np.bincount(places, matrix.data * np.repeat(values, entries), matrix.shape[1] * groups.size)
    return np.asarray(sums, float).reshape(-1, groups.size)
