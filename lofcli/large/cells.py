"""Cut covariates into cells, and choose the pairs of them that a table's size allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.engine.axes import FITTED, Axis
from lofcli.engine.smoothers.interactions import influence, pairs_capped
from lofcli.errors import Notice

# Each cell costs a sum for each bucket, 2 kB, in every summary.
FINEST, FEWEST_ALONE, CELLS_ALONE, MOST_LEVELS = 8_192, 256, 24_000, 32_768
PAIR_SIDES, CELLS_IN_PAIRS = (64, 32, 16, 8, 4), 50_000
INDEX_CELLS = 512
# Among this many edges, a search is twice as quick for sorted values, sorting included.
SORTED_FROM_CELLS = 256
# A pair costs a row about as much as this many parameters add to it, and all pairs at most the budget.
COST_OF_PAIR, PAIRS_BUDGET = 8, 4_000


@dataclass(frozen=True, eq=False)
class Cutter:
    """A cell runs from its edge, a value of the sample, up to the next. `z` is its middle in rank."""

    name: str
    edges: Floats
    z: Floats
    is_factor: bool
    is_exact: bool  # whether each value of the sample has a cell to itself

    @classmethod
    def of(cls, axis: Axis, count: int, has_gaps: bool = False) -> "Cutter":
        """`count` cells of equal size, and some more in value, so that a long tail is not one cell."""
        starts, counts = np.arange(axis.size), np.bincount(axis.codes)
        if axis.size > count and not axis.is_factor:
            reach = (axis.values - axis.values[0]) / np.ptp(axis.values)
            labels = np.floor(axis.z * count) + np.floor(reach * (min(count // 4, 256) - 1e-9))
            labels[0] -= has_gaps
            starts = np.flatnonzero(np.diff(labels, prepend=-2))
        sizes = np.add.reduceat(counts, starts)
        z = (np.cumsum(sizes) - sizes / 2) / len(axis.codes)
        return cls(axis.name, axis.values[starts], z, axis.is_factor, len(starts) == axis.size)

    def filled(self, values: Floats) -> Floats:
        """A missing value lies where the sample's axis has it."""
        return np.where(np.isnan(values), self.edges[0], values)

    def cells(self, filled: Floats) -> Ints:
        if len(self.edges) < SORTED_FROM_CELLS:
            return np.searchsorted(self.edges[1:], filled, side="right")
        cells, order = np.empty(len(filled), np.intp), np.argsort(filled)
        cells[order] = np.searchsorted(self.edges[1:], filled[order], side="right")
        return cells


Crossing = tuple[Cutter, ...]


def shape_of(crossing: Crossing) -> tuple[int, ...]:
    return tuple(len(cutter.edges) for cutter in crossing)


class Cut:
    """Some rows, with the cells of each cutter worked out once. `fitted` is the user's fit."""

    def __init__(self, table: Table, fitted: Floats, cutters: Sequence[Cutter]) -> None:
        named = {cutter.name: cutter for cutter in cutters}
        self.values = {
            name: fitted if name == FITTED else cutter.filled(table.columns[name].values)
            for name, cutter in named.items()
        }
        self.codes = {cutter: cutter.cells(self.values[cutter.name]) for cutter in dict.fromkeys(cutters)}

    def cells(self, crossing: Crossing) -> Ints:
        cells = self.codes[crossing[0]]
        for cutter in crossing[1:]:
            cells = cells * len(cutter.edges) + self.codes[cutter]
        return cells


def cutters_in(crossings: Sequence[Crossing]) -> list[Cutter]:
    return list(dict.fromkeys(cutter for crossing in crossings for cutter in crossing))


@dataclass(frozen=True)
class Layout:
    """`fine` cuts each covariate, and the fit. `every` crosses all covariates, where they have few values."""

    fine: Mapping[str, Cutter]
    pairs: Sequence[Crossing]
    every: Crossing | None
    warnings: Sequence[Notice]

    @classmethod
    def of(cls, axes: Sequence[Axis], table: Table, fitted: Floats, rank: int) -> "Layout":
        for axis in axes:
            if axis.is_factor and axis.size > MOST_LEVELS:
                raise NeedsWholeTable(f"looking along {axis.name}, with its {axis.size:,} levels")
        gaps = table.gaps(axis.name for axis in axes)

        def cut(count: int) -> dict[str, Cutter]:
            return {axis.name: Cutter.of(axis, count, axis.name in gaps) for axis in axes}

        count = 2 ** int(np.log2(np.clip(CELLS_ALONE / len(axes), FEWEST_ALONE, FINEST)))
        fine = cut(count) | {FITTED: Cutter.of(Axis.of_fitted(fitted), INDEX_CELLS)}
        wanted = list(combinations((axis.name for axis in axes), 2))
        pairs, most = wanted, PAIRS_BUDGET // (rank + COST_OF_PAIR)
        if len(axes) > 2:
            moves = {axis.name: influence(axis, fitted) for axis in axes}
            pairs = sorted(wanted, key=lambda pair: sorted(moves[name] for name in pair), reverse=True)[:most]
        for side in PAIR_SIDES:
            coarse = cut(side) if pairs else {}
            sizes = {pair: prod(len(coarse[name].edges) for name in pair) for pair in pairs}
            if sum(sizes.values()) <= CELLS_IN_PAIRS:
                break
        smallest = sorted(pairs, key=sizes.__getitem__)
        kept = set(smallest[: int((np.cumsum([sizes[pair] for pair in smallest]) <= CELLS_IN_PAIRS).sum())])
        every = tuple(fine[axis.name] for axis in axes)
        has_repeats = (
            len(axes) > 2 and all(c.is_exact for c in every) and prod(shape_of(every)) <= MOST_LEVELS
        )
        return cls(
            fine,
            [tuple(coarse[name] for name in pair) for pair in wanted if pair in kept],
            every if has_repeats else None,
            [pairs_capped(len(kept), len(wanted))] if len(kept) < len(wanted) else [],
        )
