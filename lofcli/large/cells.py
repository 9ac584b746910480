"""Cut covariates into cells, and choose the crossings of them that the views are built on."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from math import comb, prod

import numpy as np
from numpy.typing import NDArray

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Table
from lofcli.engine.axes import FITTED, Axis, mid_ranks
from lofcli.engine.smoothers.interactions import influence, pairs_capped
from lofcli.engine.smoothers.joint import MAX_JOINT_COVARIATES
from lofcli.errors import Notice
from lofcli.large import support

# Cells for one covariate: the most, the fewest, the total for all, and a factor's limit. Like the two budgets
# below, they trade resolution against memory: each cell costs a sum for each bucket, 2 kB, in every summary.
FINEST, FEWEST_ALONE, CELLS_ALONE, MOST_LEVELS = 8_192, 256, 24_000, 32_768
PAIR_SIDES, CELLS_IN_PAIRS = (64, 32, 16, 8, 4), 50_000
JOINT_SIDES, JOINT_CELLS = (32, 16, 12, 8, 7, 6, 5, 4), 8_192
# Cells along the fitted values, where only smooth departures are sought.
INDEX_CELLS = 512
# The relative error of a computed value, some tens of times the machine's precision.
ROUNDING = 1e-14
# With this many slots of a guide table for each cell, few slots hold two edges, even of a skewed covariate.
SLOTS_PER_CELL = 32
# A pair costs a row about as much as this many parameters add to it, and all pairs at most the budget.
COST_OF_PAIR, PAIRS_BUDGET = 8, 4_000


@dataclass(frozen=True, eq=False)
class Bins:
    """The cells of one covariate. Each runs from its edge, a value in the pilot sample, up to the next.

    `z` is each cell's middle in rank.
    """

    name: str
    edges: Floats
    z: Floats
    is_factor: bool
    is_exact: bool  # whether each value of the sample has a cell to itself

    @classmethod
    def of(cls, axis: Axis, count: int, has_gaps: bool = False) -> "Bins":
        """`count` cells of equal size, and some more in value, so that a long tail is not one cell."""
        cells = axis.narrow_cells(count, min(count // 4, 256) - 1e-9)  # the largest value starts no cell
        is_first = np.diff(cells.codes, prepend=-1) != 0
        is_first[1:2] |= has_gaps  # missing values have a cell of their own
        starts = np.flatnonzero(is_first)
        z = mid_ranks(np.add.reduceat(np.bincount(axis.codes), starts))
        return cls(
            axis.name, axis.values[starts], z, is_factor=axis.is_factor, is_exact=len(starts) == axis.size
        )

    @property
    def slack(self) -> float:
        """The amount added to computed values, so that one on an edge cannot round to just below it."""
        return ROUNDING * float(np.abs(self.edges).max()) if self.name == FITTED else 0.0

    def values_in(self, table: Table, fitted: Floats) -> Floats:
        """The values that these bins divide, in some rows. A missing one is put at the lowest edge."""
        values = fitted + self.slack if self.name == FITTED else table.columns[self.name].values
        is_missing = np.isnan(values)
        return np.where(is_missing, self.edges[0], values) if is_missing.any() else values

    def cells(self, filled: Floats) -> Ints:
        """The cell of each value, by a guide table (Chen and Asau, 1974), which spares most a search."""
        guide, ends = self._guide
        cells = guide.take(self._slots(filled)).astype(np.intp)
        cells += filled >= ends.take(cells)
        later = np.flatnonzero(filled >= ends.take(cells))
        cells[later] = np.searchsorted(self.edges[1:], filled[later], side="right")
        return cells

    @cached_property
    def _guide(self) -> tuple[NDArray[np.uint16], Floats]:
        """The first cell that reaches into each slot, and the value at which each cell ends."""
        slots = np.arange(SLOTS_PER_CELL * len(self.edges) + 1)
        first = np.searchsorted(self._slots(self.edges[1:]), slots)
        return first.astype(np.uint16), np.append(self.edges[1:], np.nan)

    @np.errstate(all="ignore")
    def _slots(self, values: Floats) -> Ints:
        """Equal steps over at most twice the range of the inner edges, so that a long tail takes few."""
        tail, count = len(self.edges) // 32, SLOTS_PER_CELL * len(self.edges)
        low, high = self.edges[tail], self.edges[-1 - tail]
        low, high = np.clip([1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low], self.edges[0], self.edges[-1])
        steps = values - low
        steps *= count / (high - low)
        return np.asarray(np.fmin(np.fmax(steps, 0, out=steps), count, out=steps), np.intp)


BinGrid = tuple[Bins, ...]


def shape_of(crossing: BinGrid) -> tuple[int, ...]:
    return tuple(len(bins.edges) for bins in crossing)


def size_of(crossing: BinGrid) -> int:
    return prod(shape_of(crossing))


class BinnedRows:
    """Some rows, with their cell in each of the `binnings` worked out once. `fitted` is the user's fit."""

    def __init__(self, table: Table, fitted: Floats, binnings: Sequence[Bins]) -> None:
        named = {bins.name: bins for bins in binnings}
        self.values = {name: bins.values_in(table, fitted) for name, bins in named.items()}
        self.codes = {bins: bins.cells(self.values[bins.name]) for bins in binnings}

    def cells(self, crossing: BinGrid) -> Ints:
        cells = self.codes[crossing[0]]
        for bins in crossing[1:]:
            cells = cells * len(bins.edges) + self.codes[bins]
        return cells


def bins_in(crossings: Sequence[BinGrid]) -> list[Bins]:
    return list(dict.fromkeys(bins for crossing in crossings for bins in crossing))


@dataclass(frozen=True)
class BinLayout:
    """The cells that a large table is summed in.

    `fine` has the finest bins of each covariate and of the fitted values. `views` names the views that are
    built on each crossing of bins.
    """

    fine: Mapping[str, Bins]
    views: Mapping[BinGrid, tuple[str, ...]]
    warnings: Sequence[Notice]

    @classmethod
    def of(cls, axes: Sequence[Axis], table: Table, fitted: Floats, rank: int) -> "BinLayout":
        """Choose the cells from the pilot sample, within the budgets."""
        for axis in axes:
            if axis.is_factor and axis.size > MOST_LEVELS:
                raise support.MANY_LEVELS.error(count=axis.size, name=axis.name)
        gaps = table.gaps(axis.name for axis in axes)

        @cache
        def cut(count: int) -> dict[Axis, Bins]:
            return {axis: Bins.of(axis, count, axis.name in gaps) for axis in axes}

        fine = tuple(cut(2 ** int(np.log2(np.clip(CELLS_ALONE / len(axes), FEWEST_ALONE, FINEST)))).values())
        index = Bins.of(Axis.of_fitted(fitted), INDEX_CELLS)
        views: dict[BinGrid, tuple[str, ...]] = defaultdict(tuple)
        for bins in fine:
            views[bins,] += ("additive", "trend", "plateau", "waves")
        views[fine[0] if len(axes) == 1 else index,] += ("nearby" if len(axes) == 1 else "index",)
        pairs = _pairs(axes, cut, fitted, PAIRS_BUDGET // (rank + COST_OF_PAIR))
        for pair in pairs:
            views[pair] += ("pairs", "surface")
        if joint := _joint(axes, cut):
            views[joint] += ("nearby", "ridges", "triples")
        if len(axes) > 2 and all(bins.is_exact for bins in fine) and size_of(fine) <= MOST_LEVELS:
            views[fine] += ("cells",)
        every = comb(len(axes), 2)
        warnings = [pairs_capped(len(pairs), every)] if len(pairs) < every else []
        return cls({bins.name: bins for bins in (*fine, index)}, dict(views), warnings)


Cutting = Callable[[int], Mapping[Axis, Bins]]


def _pairs(axes: Sequence[Axis], cut: Cutting, fitted: Floats, most: int) -> list[BinGrid]:
    """Grids for pairs of covariates, as fine as the budget allows.

    The first pairs to be left out are those that move the fit least, and the largest.
    """
    pairs = wanted = list(combinations(axes, 2))
    if len(wanted) > most:
        moves = {axis: influence(axis, fitted) for axis in axes}
        pairs = sorted(wanted, key=lambda pair: sorted(moves[axis] for axis in pair), reverse=True)[:most]
    for side in PAIR_SIDES:
        crossings = {pair: tuple(cut(side)[axis] for axis in pair) for pair in pairs}
        if sum(map(size_of, crossings.values())) <= CELLS_IN_PAIRS:
            break
    pairs = sorted(pairs, key=lambda pair: size_of(crossings[pair]))
    kept = pairs[: int((np.cumsum([size_of(crossings[pair]) for pair in pairs]) <= CELLS_IN_PAIRS).sum())]
    return [crossings[pair] for pair in wanted if pair in kept]


def _joint(axes: Sequence[Axis], cut: Cutting) -> BinGrid | None:
    """A grid of a few covariates at once: all of them if that leaves cells enough, or the graded ones."""
    for chosen in (axes, [axis for axis in axes if axis.is_graded]):
        for side in JOINT_SIDES if 2 <= len(chosen) <= MAX_JOINT_COVARIATES else ():
            if size_of(crossing := tuple(cut(side)[axis] for axis in chosen)) <= JOINT_CELLS:
                return crossing
    return None
