"""Partitions of rows into cells, and fast sums over those cells."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lofcli.arrays import Floats, Ints

# Below this many rows a sparse product does not repay the import of scipy.sparse.
SPARSE_FROM_ROWS = 3_000
# A padded copy of a block that has more rows and entries than these costs more than that import.
PADDED_ROWS, PADDED_ENTRIES = 10_000, 1_000_000
# A tile of more rows than this is summed column by column, to save the memory of the sparse matrix.
MAX_SPARSE_TILE = 150_000


@dataclass(frozen=True, eq=False)
class Partition:
    """Rows grouped into `size` cells. Row i is in cell `codes[i]`, and has weight `weights[i]` in sums."""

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
        """The partition in which two rows share a cell if they agree in every labeling."""
        crossed = cls(np.zeros(rows, dtype=np.intp), 1)
        for labels in labelings:
            if crossed.size == rows:
                break
            pairs = labels if crossed.size == 1 else crossed.codes * (int(labels.max()) + 1) + labels
            crossed = cls.of(pairs)
        return crossed

    def by_first_row(self) -> "Partition":
        """The same cells, numbered as they first appear, so that their labels cannot matter."""
        first = np.unique(self.codes, return_index=True)[1]
        return Partition(np.argsort(np.argsort(first))[self.codes], self.size)

    def lies_within(self, other: "Partition") -> bool:
        """Whether the rows of each cell share a cell of the other partition too. No cell may be empty."""
        return Partition.crossing([self.codes, other.codes], len(self.codes)).size == self.size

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
        """The weighted sums in each cell (size × width) of a block of all rows (n × width)."""
        total = np.zeros((self.size, block.shape[1]))
        self.add(total, slice(0, len(self.codes)), block)
        return total

    def centred(self, values: Floats) -> Floats:
        """Each row's value less the weighted mean of its cell."""
        return np.asarray(values - self.sum(values[:, None])[self.codes, 0] / self.totals()[self.codes])

    def squares_between(self, block: Floats) -> Floats:
        """The squares of each column that the cells' means explain. Any weights count as root weights."""
        mass = self.weighted(None if self.weights is None else self.weights**2).totals()
        return (self.sum(block) ** 2).T @ (1 / mass)

    def add(self, total: Floats, rows: slice, block: "Floats | BucketedResiduals | None") -> None:
        """Adds a tile (`rows` × width) to running cell sums (size × width), in the way that is quickest."""
        if block is None:
            return
        if isinstance(block, BucketedResiduals):
            values = block.values if self.weights is None else block.values * self.weights
            slots = self.codes * block.columns.size + block.columns.codes
            total += np.bincount(slots, values, total.size).reshape(total.shape)
            return
        if len(block) > MAX_SPARSE_TILE and block.shape[1] > 1:
            for column, values in enumerate(block.T):
                self.add(total[:, column, None], rows, values[:, None])
            return
        width, is_small = block.shape[1], len(block) <= PADDED_ROWS or block.size <= PADDED_ENTRIES
        if width > 1 and len(block) == len(self.codes) and is_small and self._padded_members is not None:
            members, weights = self._padded_members
            total += (weights[:, None] @ block.take(members, axis=0))[:, 0]
            return
        if width > 1 and len(self.codes) >= SPARSE_FROM_ROWS:
            cells, indicator = self._indicator(rows)
            total[cells] += indicator @ block
            return
        if self.weights is not None:
            block = block * self.weights[rows, None]
        codes = self.codes[rows]
        slots = codes if width == 1 else (codes[:, None] * width + np.arange(width)).ravel()
        total += np.bincount(slots, block.ravel(), total.size).reshape(total.shape)

    @cached_property
    def _padded_members(self) -> tuple[Ints, Floats] | None:
        """Each cell's rows and their weights, padded to one length; None where the cells are too uneven."""
        counts = np.bincount(self.codes, minlength=self.size)
        # Padding may at most triple the work.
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
            pattern = local.astype(np.int32), _column_pointers(len(codes))
            self._tiles[key] = cells, csc_array((entries, *pattern), shape=(count, len(codes)))
        return self._tiles[key]


@dataclass(frozen=True)
class BucketedResiduals:
    """A sparse n × buckets block, whose row i holds only `values[i]`, in the column of its bucket."""

    columns: Partition
    values: Floats
    __array_ufunc__ = None  # so that NumPy leaves `array @ self` to __rmatmul__

    def __rmatmul__(self, functions: Floats) -> Floats:
        sums = [self.columns.weighted(function * self.values).totals() for function in functions]
        return np.array(sums).reshape(len(functions), self.columns.size)


def add_at(totals: Floats, places: Ints, values: Floats) -> None:
    """Add each value to the total at its place, as `np.add.at` does."""
    # That takes 25 times as long if the dtype is a copy, which is what a worker unpickles.
    np.add.at(totals.view(float), places, np.asarray(values, float))


@lru_cache(maxsize=8)
def _column_pointers(columns: int) -> NDArray[np.int32]:
    """The CSC index pointer of a matrix with one entry in each column, which all tiles share."""
    return np.arange(columns + 1, dtype=np.int32)
