"""Rows split into cells, and fast sums over those cells."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lofcli.arrays import Floats, Ints

# Below this many rows a sparse product does not repay the import of scipy.sparse.
SPARSE_FROM_ROWS = 3_000
# Nor does its matrix repay the memory, for a tile of more rows than this.
WHOLE_TILE = 100_000


@dataclass(frozen=True, eq=False)
class Partition:
    """Row i lies in cell `codes[i]` of `size`, and enters sums multiplied by `weights[i]`."""

    codes: Ints
    size: int
    weights: Floats | None = None
    _tiles: dict[tuple[int, int], tuple[slice | Ints, Any]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, labels: Ints) -> "Partition":
        """The occupied cells of non-negative labels, numbered in the labels' order."""
        span = int(labels.max()) + 1
        if span > 4 * len(labels):
            occupied, codes = np.unique(labels, return_inverse=True)
            return cls(codes, len(occupied))
        numbers = np.cumsum(np.bincount(labels, minlength=span) > 0) - 1
        return cls(numbers[labels], int(numbers[-1]) + 1)

    @classmethod
    def crossing(cls, labelings: Iterable[Ints], rows: int) -> "Partition":
        """Two rows share a cell where they agree in every labeling."""
        crossed = cls(np.zeros(rows, dtype=np.intp), 1)
        for labels in labelings:
            if crossed.size == rows:
                break
            crossed = cls.of(
                labels if crossed.size == 1 else crossed.codes * (int(labels.max()) + 1) + labels
            )
        return crossed

    def by_first_row(self) -> "Partition":
        """The same cells, numbered as they first appear, so that their labels cannot matter."""
        first = np.unique(self.codes, return_index=True)[1]
        return Partition(np.argsort(np.argsort(first))[self.codes], self.size)

    def weighted(self, weights: Floats | None) -> "Partition":
        return Partition(self.codes, self.size, weights)

    def normalized(self, weights: Floats) -> "Partition":
        """With these weights scaled to length 1 in each cell, so that its sums are coordinates."""
        return self.weighted(weights / np.sqrt(self.weighted(weights**2).totals())[self.codes])

    def totals(self) -> Floats:
        """The sum of the weights in each cell; without weights, the count."""
        return np.bincount(self.codes, self.weights, self.size).astype(float)

    def members(self) -> Ints:
        """One row of each cell."""
        rows = np.zeros(self.size, dtype=np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    def sum(self, block: Floats) -> Floats:
        """Cell sums of each column of a block of all rows."""
        total = np.zeros((self.size, block.shape[1]))
        self.add(total, slice(0, len(self.codes)), block)
        return total

    def add(self, total: Floats, rows: slice, block: "Floats | BucketedResiduals | None") -> None:
        """Add a tile of rows to running cell sums."""
        if block is None:
            return
        if isinstance(block, BucketedResiduals):
            values = block.values if self.weights is None else block.values * self.weights
            slots = self.codes * block.columns.size + block.columns.codes
            total += np.bincount(slots, values, total.size).reshape(total.shape)
            return
        if len(block) > WHOLE_TILE and block.shape[1] > 1:
            for column, values in enumerate(block.T):
                self.add(total[:, column, None], rows, values[:, None])
            return
        width = block.shape[1]
        if width > 1 and len(block) == len(self.codes) and self._roster is not None:
            members, weights = self._roster
            total += (weights[:, None] @ block.take(members, axis=0))[:, 0]
            return
        if width > 1 and len(self.codes) >= SPARSE_FROM_ROWS:
            cells, indicator = self._indicator(rows)
            total[cells] += indicator @ block
            return
        if self.weights is not None:
            block = block * self.weights[rows, None]
        slots = (
            self.codes[rows] if width == 1 else (self.codes[rows, None] * width + np.arange(width)).ravel()
        )
        total += np.bincount(slots, block.ravel(), total.size).reshape(total.shape)

    @cached_property
    def _roster(self) -> tuple[Ints, Floats] | None:
        """Each cell's rows and their weights, padded to one length; None where the cells are too uneven."""
        counts = np.bincount(self.codes, minlength=self.size)
        if counts.max() * self.size > 3 * len(self.codes):
            return None
        is_member = np.arange(counts.max()) < counts[:, None]
        members, weights = np.zeros(is_member.shape, np.intp), np.zeros(is_member.shape)
        members[is_member] = order = np.argsort(self.codes, kind="stable")
        weights[is_member] = 1.0 if self.weights is None else self.weights[order]
        return members, weights

    def _indicator(self, rows: slice) -> tuple[slice | Ints, Any]:
        """The cells that a tile touches, and the sparse matrix that sums the tile into them."""
        from scipy.sparse import csc_array

        key = (rows.start, rows.stop)
        if key not in self._tiles:
            codes = self.codes[rows]
            first, stop = int(codes.min()), int(codes.max()) + 1
            cells: slice | Ints
            if stop - first <= len(codes):
                cells, local, count = slice(first, stop), codes - first, stop - first
            else:
                cells, local = np.unique(codes, return_inverse=True)
                count = len(cells)
            entries = np.ones(len(codes)) if self.weights is None else self.weights[rows]
            pattern = local.astype(np.int32), _one_for_each_column(len(codes))
            self._tiles[key] = cells, csc_array((entries, *pattern), shape=(count, len(codes)))
        return self._tiles[key]


@dataclass(frozen=True)
class BucketedResiduals:
    """A block of all rows, each of which holds its one value in the column of its cell."""

    columns: Partition
    values: Floats
    __array_ufunc__ = None  # so that `array @ dealt` comes here

    def __rmatmul__(self, functions: Floats) -> Floats:
        sums = [self.columns.weighted(function * self.values).totals() for function in functions]
        return np.array(sums).reshape(len(functions), self.columns.size)


@lru_cache(maxsize=8)
def _one_for_each_column(columns: int) -> NDArray[np.int32]:
    return np.arange(columns + 1, dtype=np.int32)
