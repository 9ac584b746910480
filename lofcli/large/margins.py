"""The pass that the test rests on: weighted residuals, summed by cell and by bucket."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import Axis
from lofcli.engine.fit.model import hc2_residuals
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.large.buckets import BucketAssignment, CR2Adjustment
from lofcli.large.cells import BinGrid, BinnedRows, Bins, bins_in, shape_of, size_of
from lofcli.large.fit import Solution
from lofcli.large.passes import Chunk, Passes

# A function of the model counts as one of the cells if they hold this share of its squares.
WITHIN_CELLS, WITHIN_VALUES = 0.95, 1 - 1e-7
# Up to this many columns are summed one by one, which spares the making of a sparse matrix.
FEW_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class MarginalTable:
    """The occupied cells of a crossing, as the weighted rows of a small table.

    Its weighted `residuals` are, for each function of the cells, as good as those of all rows. So are those
    of a draw, which are `buckets` times the signs, the refit included.
    """

    crossing: BinGrid
    occupied: Ints
    axes: Sequence[Axis]
    space: ResidualSpace
    root_mass: Floats
    residuals: Floats
    buckets: Floats

    def rows_of(self, cut: BinnedRows) -> Ints:
        return np.searchsorted(self.occupied, cut.cells(self.crossing))


@dataclass(frozen=True)
class MarginalSums:
    """`moves` times the signs is the change of θ in a draw."""

    margins: Sequence[MarginalTable]
    moves: Floats


@dataclass(frozen=True)
class _MarginAccumulator:
    """Its sums are a flat list: the tangent by bucket, an array for each cutter, two for each crossing."""

    solution: Solution
    assignment: BucketAssignment
    cr2: CR2Adjustment | None
    crossings: Sequence[BinGrid]

    def start(self) -> list[Floats]:
        buckets, rank = self.assignment.buckets, self.solution.totals.rank
        sums = [np.zeros((buckets, rank))]
        sums += [np.zeros((len(bins.edges), 2)) for bins in bins_in(self.crossings)]
        sizes = [size_of(crossing) for crossing in self.crossings]
        return sums + [np.zeros((size, width)) for size in sizes for width in (rank + 2, buckets)]

    def add(self, sums: list[Floats] | None, chunk: Chunk) -> list[Floats]:
        sums, rows = sums or self.start(), self.solution.at(chunk.table)
        buckets, residuals, jacobian_basis = (
            self.assignment.buckets_of(chunk),
            rows.residuals,
            self.solution.jacobian_basis(rows),
        )
        if self.cr2 is None:
            adjusted = hc2_residuals(residuals, np.einsum("ij,ij->j", jacobian_basis, jacobian_basis))
        else:
            adjusted = residuals + np.einsum("ij,ji->j", jacobian_basis, self.cr2.corrections[buckets])
        totals, binnings = iter(sums), bins_in(self.crossings)
        add_by(next(totals), buckets, jacobian_basis * adjusted)
        columns = np.vstack([rows.root_weights, residuals, jacobian_basis]) * rows.root_weights
        if len(columns) > FEW_COLUMNS:
            columns = np.asfortranarray(columns)
        cut, adjusted = BinnedRows(chunk.table, rows.own, binnings), adjusted * rows.root_weights
        for bins in binnings:
            beyond = cut.values[bins.name] - bins.edges[cut.codes[bins]]
            add_by(next(totals), cut.codes[bins], np.array([columns[0], columns[0] * beyond]))
        for crossing in self.crossings:
            cells = cut.cells(crossing)
            add_by(next(totals), cells, columns)
            np.add.at(next(totals).ravel(), cells * self.assignment.buckets + buckets, adjusted)
        return sums


def add_by(total: Floats, codes: Ints, columns: Floats) -> None:
    if len(columns) > FEW_COLUMNS:
        total += Partition(codes, len(total)).sum(columns.T)
        return
    for target, values in zip(total.T, columns, strict=True):
        target += np.bincount(codes, values, len(total))


def _added(first: list[Floats], second: list[Floats]) -> list[Floats]:
    return [np.add(a, b, out=a) for a, b in zip(first, second, strict=True)]


def sum_margins(
    passes: Passes,
    solution: Solution,
    assignment: BucketAssignment,
    cr2: CR2Adjustment | None,
    crossings: Sequence[BinGrid],
) -> MarginalSums:
    counter = _MarginAccumulator(solution, assignment, cr2, crossings)
    sums = iter(passes.fold("Summing residuals", counter.add, _added))
    coordinates = next(sums).T
    positions = {bins: _positions(bins, next(sums)) for bins in bins_in(crossings)}
    margin = partial(_margin, positions, coordinates, solution.totals.rows)
    margins = [margin(crossing, next(sums), next(sums)) for crossing in crossings]
    return MarginalSums(margins, solution.to_theta @ coordinates)


def _positions(bins: Bins, sums: Floats) -> Floats:
    """The weighted mean in each cell, so that a line through them is the line in the model."""
    return bins.edges + sums[:, 1] / np.where(sums[:, 0] > 0, sums[:, 0], 1.0)


def _margin(
    positions: dict[Bins, Floats],
    coordinates: Floats,
    rows: int,
    crossing: BinGrid,
    sums: Floats,
    by_bucket: Floats,
) -> MarginalTable:
    occupied = np.flatnonzero(sums[:, 0] > 0)
    root_mass = np.sqrt(sums[occupied, :1])
    jacobian_basis, buckets = sums[occupied, 2:] / root_mass, by_bucket[occupied]
    buckets /= root_mass
    buckets -= jacobian_basis @ coordinates
    axes = []
    for bins, codes in zip(crossing, np.unravel_index(occupied, shape_of(crossing)), strict=True):
        used, codes = np.unique(codes, return_inverse=True)
        axes.append(Axis(bins.name, codes, positions[bins][used], bins.z[used], bins.is_factor))
    shares, directions = np.linalg.eigh(jacobian_basis.T @ jacobian_basis)
    # The table can have values between those of the sample, so only its own sums tell.
    has_one_value_each = all((positions[each] - each.edges <= 2 * each.slack).all() for each in crossing)
    is_within = shares > (WITHIN_VALUES if has_one_value_each else WITHIN_CELLS)
    in_model = jacobian_basis @ directions[:, is_within] / np.sqrt(shares[is_within])
    space = ResidualSpace(in_model, root_mass[:, 0] / root_mass.max(), summed=rows)
    return MarginalTable(
        crossing, occupied, axes, space, root_mass[:, 0], sums[occupied, 1] / root_mass[:, 0], buckets
    )
