"""One more pass, to say where a large table's model is off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.engine.fit.generalized import Outcome
from lofcli.explain.local_means import Along
from lofcli.explain.scan import MOST_CELLS, BinnedResiduals, Box
from lofcli.explain.where import Sum
from lofcli.large.buckets import BucketAssignment
from lofcli.large.cells import BinGrid, BinnedRows, Bins, bins_in, shape_of, size_of
from lofcli.large.fit import Solution
from lofcli.large.margins import add_by
from lofcli.large.passes import Chunk, Passes

# Along each of one, two or three covariates.
CELLS = {1: MOST_CELLS, 2: 48, 3: 12}
# Enough sets of clusters to tell roughly what chance gives.
SETS = 32


def bin_residuals(
    passes: Passes,
    tested: Solution,
    assignment: BucketAssignment,
    outcome: Outcome,
    alongs: Sequence[Sequence[Along]],
    corrected: Sequence[Box],
) -> list[BinnedResiduals]:
    """`outcome` and `alongs` are those of the sample."""
    crossings = [tuple(_bins_along(each, CELLS[len(along)]) for each in along) for along in alongs]
    shifts = [([axis.name for axis in box.axes], box.limits, box.mean) for box in corrected]
    counter = _BinnedSums(tested, assignment, crossings, shifts)
    sums, highs = passes.fold("Locating the misfit", counter.add, _merged)
    high_of = dict(zip(bins_in(crossings), highs, strict=True))
    grounds = []
    for along, crossing, cells, by_set in zip(alongs, crossings, sums[::2], sums[1::2], strict=True):
        # A cell is two rows, at its lowest and its highest values, so that a box has the limits of the data.
        occupied = np.tile(np.flatnonzero(cells[:, 0]), 2)
        count, precision, residuals, squares, prior, observed, mean = cells[occupied].T / 2
        ends = zip(along, crossing, np.unravel_index(occupied, shape_of(crossing)), strict=True)
        axes, columns = zip(
            *(_at_ends(a, bins, high_of[bins], codes) for a, bins, codes in ends), strict=True
        )
        means = Outcome(outcome.family, observed / prior, prior, mean / prior)
        chance = by_set[occupied] / 2 * np.sqrt(SETS / precision[:, None]) if by_set.size else None
        noise = float(squares.sum() / count.sum())
        grounds.append(
            BinnedResiduals(axes, columns, residuals / precision, precision, means, count, noise, chance)
        )
    return grounds


def _bins_along(along: Along, count: int) -> Bins:
    axis, column = along
    bins = Bins.of(axis, count, bool(np.isnan(column.values).any()))
    return replace(bins, terms=column.terms) if isinstance(column, Sum) else bins


def _at_ends(along: Along, bins: Bins, highs: Floats, codes: Ints) -> tuple[Axis, Column]:
    axis, column = along
    ends = np.concatenate([bins.edges[codes[: len(codes) // 2]], highs[codes[: len(codes) // 2]]])
    values, first, places = np.unique(ends, return_index=True, return_inverse=True)
    known = np.where(ends < np.nanmin(column.values), np.nan, ends)
    return replace(axis, codes=places, values=values, z=bins.z[codes[first]]), replace(column, values=known)


# Two arrays for each crossing, and the highest value in each cell of each binning.
_Sums = tuple[list[Floats], list[Floats]]


@dataclass(frozen=True)
class _BinnedSums:
    tested: Solution
    assignment: BucketAssignment
    crossings: Sequence[BinGrid]
    shifts: Sequence[tuple[Sequence[str], Sequence[tuple[float, float]], float]]

    def add(self, sums: _Sums | None, chunk: Chunk) -> _Sums:
        binnings, sets = bins_in(self.crossings), SETS if self.assignment.names else 0
        sums = sums or (
            [np.zeros((size_of(crossing), width)) for crossing in self.crossings for width in (7, sets)],
            [bins.edges.copy() for bins in binnings],
        )
        rows = self.tested.at(chunk.table)
        outcome, residuals, precision = rows.outcome, rows.response - rows.own, rows.root_weights**2
        cut = BinnedRows(chunk.table, outcome.mean, binnings)
        for names, limits, mean in self.shifts:
            inside = [
                (low <= cut.values[n]) & (cut.values[n] <= high)
                for n, (low, high) in zip(names, limits, strict=True)
            ]
            residuals -= mean * np.logical_and.reduce(inside)
        weighted, prior = precision * residuals, outcome.weights
        columns = np.array(
            [
                np.ones(len(prior)),
                precision,
                weighted,
                weighted * residuals,
                prior,
                prior * outcome.observed,
                prior * outcome.mean,
            ]
        )
        set_of_row = self.assignment.buckets_of(chunk) % SETS if sets else 0
        for crossing, totals, by_set in zip(self.crossings, sums[0][::2], sums[0][1::2], strict=True):
            add_by(totals, cells := cut.cells(crossing), columns)
            if sets:
                np.add.at(by_set.ravel(), cells * SETS + set_of_row, weighted)
        # Rounding must not turn one value into a range.
        for bins, highs in zip(binnings, sums[1], strict=True):
            np.maximum.at(highs, cut.codes[bins], cut.values[bins.name] - 2 * bins.slack)
        return sums


def _merged(first: _Sums, second: _Sums) -> _Sums:
    return list(map(np.add, first[0], second[0])), list(map(np.maximum, first[1], second[1]))
