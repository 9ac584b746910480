"""The slices that a bound covers. They follow from the covariates and the predictions, not the residuals."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import ceil, prod

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.departure.rows import Rows
from lofcli.departure.slices import Limit
from lofcli.engine.axes import FITTED
from lofcli.engine.partition import Partition

# The work grows with the pairs, so more columns than this get no boxes.
MOST_PAIRED = 20
# The side of a box holds at least this share of the rows, which bounds the memory.
NARROWEST_SIDE = 0.1


@dataclass(frozen=True, kw_only=True)
class Cells:
    """One column cut into cells, with the least and the largest value seen in each.

    After these come a cell for missing values, and one for the levels that are too rare to be a slice.
    """

    name: str
    lows: Floats
    highs: Floats
    is_factor: bool

    @classmethod
    def of(cls, name: str, column: Floats, is_factor: bool, share: float) -> "Cells":
        """Each cell holds at least this share of the rows. Equal values stay together."""
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        fewest = fewest_rows(share, len(column))
        if is_factor or (counts >= fewest).all():
            common = values[counts >= fewest]
            return cls(name=name, lows=common, highs=common, is_factor=is_factor)
        # Fitted values that differ only by rounding must not be told apart.
        is_last = np.r_[np.diff(values) > 1e-10 * np.ptp(values) * (name == FITTED), True]
        lasts, running = np.flatnonzero(is_last), np.cumsum(counts)[is_last]
        ends, done = [], 0
        while (left := running[-1] - done) >= 2 * fewest:
            end = int(np.searchsorted(running, done + left // (left // fewest)))
            if running[-1] - running[end] < fewest:
                end -= 1
            if end < 0 or running[end] - done < fewest:
                break
            ends.append(lasts[end])
            done = running[end]
        stops = np.array([*ends, len(values) - 1])
        return cls(name=name, lows=values[np.r_[0, stops[:-1] + 1]], highs=values[stops], is_factor=False)

    @property
    def size(self) -> int:
        return len(self.lows) + 2

    def codes(self, column: Floats) -> Ints:
        codes = np.searchsorted((self.lows[1:] + self.highs[:-1]) / 2, column)
        if self.is_factor:
            codes[~np.isin(column, self.lows)] = len(self.lows) + 1
        codes[np.isnan(column)] = len(self.lows)
        return codes

    @cached_property
    def runs(self) -> list[range]:
        """Each cell, the missing values, and then the halves, quarters and so on of a numeric column."""
        count = len(self.lows)
        runs = [range(cell, cell + 1) for cell in range(count + 1)]
        for depth in range(1, 1 if self.is_factor else count.bit_length()):
            ends = [count * part // 2**depth for part in range(2**depth + 1)]
            runs += [run for run in map(range, ends, ends[1:]) if len(run) > 1]
        return runs

    def limit(self, run: range) -> Limit:
        count = len(self.lows)
        low, high = (np.nan, np.nan) if run.start == count else (self.lows[run[0]], self.highs[run[-1]])
        return Limit(self.name, float(low), float(high), run.start == 0, run.stop == count)


@dataclass(frozen=True)
class Grid:
    """The cells of no, one or two columns, crossed. A slice takes one run of cells from each."""

    sides: tuple[Cells, ...]

    def cells(self, codes: Mapping[int, Ints], rows: int) -> Partition:
        cells = np.zeros(rows, np.intp)
        for side in self.sides:
            cells = cells * side.size + codes[id(side)]
        return Partition(cells, prod(side.size for side in self.sides))

    @cached_property
    def members(self) -> Floats:
        """Which cells are in each slice: slices × cells."""
        members: Floats = np.ones((1, 1))
        for side in self.sides:
            own = [[cell in run for cell in range(side.size)] for run in side.runs]
            members = np.asarray(np.kron(members, own), float)
        return members


@dataclass(frozen=True)
class Slices:
    """All rows; the levels and stretches of each column; and the boxes of each two, in that order."""

    grids: tuple[Grid, ...]
    share: float  # the least share of the rows in a slice

    @classmethod
    def of(cls, rows: Rows, factors: Mapping[str, bool], share: float) -> "Slices":
        def cut(name: str, share_if_numeric: float) -> Cells:
            return Cells.of(
                name, rows.columns[name], factors[name], share if factors[name] else share_if_numeric
            )

        paired = [name for name in factors if name != FITTED]
        paired = list(factors) if len(paired) <= MOST_PAIRED else []
        sides = [cut(name, max(share**0.5, NARROWEST_SIDE)) for name in paired if len(paired) > 1]
        singles = [Grid((cut(name, share),)) for name in factors]
        return cls((Grid(()), *singles, *map(Grid, combinations(sides, 2))), share)

    def cells(self, rows: Rows) -> Iterator[tuple[Grid, Partition]]:
        """Each grid, with the cell of each row."""
        sides = {id(side): side for grid in self.grids for side in grid.sides}
        codes = {key: side.codes(rows.columns[side.name]) for key, side in sides.items()}
        return ((grid, grid.cells(codes, len(rows))) for grid in self.grids)

    def limits(self, number: int) -> tuple[Limit, ...]:
        """Where the slice with this number lies."""
        for grid in self.grids:
            if number < len(grid.members):
                runs = list(product(*(side.runs for side in grid.sides)))[number]
                return tuple(side.limit(run) for side, run in zip(grid.sides, runs, strict=True))
            number -= len(grid.members)
        raise IndexError(number)


def fewest_rows(share: float, rows: float) -> int:
    return max(ceil(share * rows - 1e-9), 1)
