"""The pass that the test rests on: weighted residuals, summed by cell and by bucket."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import Axis
from lofcli.engine.fit.model import hc2_residuals
from lofcli.engine.partition import Partition, add_at
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.explain.residual_totals import ResidualTotals
from lofcli.large.buckets import BucketAssignment, CR2Adjustment
from lofcli.large.cells import BinGrid, BinnedRows, Bins, bins_in, shape_of, size_of
from lofcli.large.fit import Solution
from lofcli.large.passes import Chunk, Passes

# A function of the model counts as a function of the cells if they hold this share of its squares. Cells that
# span several values lose a little of any function, and those of one value only rounding error.
WITHIN_CELLS, WITHIN_VALUES = 0.95, 1 - 1e-7
# Up to this many columns are summed one by one, which spares the making of a sparse matrix.
FEW_COLUMNS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalTable:
    """The occupied cells of a crossing, as the weighted rows of a small table.

    For any function of the cells, `residuals` give the same sum as those of all rows. A draw's residuals,
    refit included, are `buckets` (cells × buckets) times its signs.
    """

    crossing: BinGrid
    occupied: Ints
    axes: Sequence[Axis]
    space: ResidualSpace
    root_mass: Floats
    residuals: Floats
    buckets: Floats

    def rows_of(self, binned: BinnedRows) -> Ints:
        """The cell of each row. A fitted value on an edge may have been rounded into the one before."""
        return (np.searchsorted(self.occupied, binned.cells(self.crossing), side="right") - 1).clip(0)


_Running = tuple[list[Floats], ResidualTotals]


@dataclass(frozen=True)
class _MarginAccumulator:
    """Adds chunks to a flat list of sums: the basis by bucket, an array per binning, and two per crossing."""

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

    def add(self, running: _Running | None, chunk: Chunk) -> _Running:
        sums, rows = running[0] if running else self.start(), self.solution.at(chunk.table)
        buckets, residuals = self.assignment.buckets_of(chunk), rows.residuals
        jacobian_basis = self.solution.jacobian_basis(rows)
        if self.cr2 is None:
            adjusted = hc2_residuals(residuals, np.einsum("ij,ij->j", jacobian_basis, jacobian_basis))
        else:
            adjusted = residuals + np.einsum("ij,ji->j", jacobian_basis, self.cr2.corrections[buckets])
        totals, binnings = iter(sums), bins_in(self.crossings)
        add_by(next(totals), buckets, jacobian_basis * adjusted)
        columns = np.vstack([rows.root_weights, residuals, jacobian_basis])
        columns *= rows.root_weights
        if len(columns) > FEW_COLUMNS:
            columns = np.asfortranarray(columns)
        binned, adjusted = BinnedRows(chunk.table, rows.own, binnings), adjusted * rows.root_weights
        for bins in binnings:
            beyond = binned.values[bins.name] - bins.edges[binned.codes[bins]]
            add_by(next(totals), binned.codes[bins], np.array([columns[0], columns[0] * beyond]))
        for crossing in self.crossings:
            cells = binned.cells(crossing)
            add_by(next(totals), cells, columns)
            add_at(next(totals).ravel(), cells * self.assignment.buckets + buckets, adjusted)
        plain = ResidualTotals.of(chunk.table, rows.outcome, residuals)
        return sums, running[1] + plain if running else plain


def add_by(total: Floats, codes: Ints, columns: Floats) -> None:
    """Add to `total` (groups × m) the sums of `columns` (m × rows) within the groups that `codes` give."""
    if len(columns) > FEW_COLUMNS:
        total += Partition(codes, len(total)).sum(columns.T)
        return
    for target, values in zip(total.T, columns, strict=True):
        add_at(target, codes, values)


def _added(first: _Running, second: _Running) -> _Running:
    return [np.add(a, b, out=a) for a, b in zip(first[0], second[0], strict=True)], first[1] + second[1]


def sum_margins(
    passes: Passes,
    solution: Solution,
    assignment: BucketAssignment,
    cr2: CR2Adjustment | None,
    crossings: Sequence[BinGrid],
) -> tuple[list[MarginalTable], ResidualTotals]:
    """Sum the HC2 or CR2 residuals by cell and bucket for each crossing, and in all, in one pass."""
    accumulator = _MarginAccumulator(solution, assignment, cr2, crossings)
    size = 8 * sum(map(size_of, crossings)) * (assignment.buckets + solution.totals.rank)
    arrays, totals = passes.fold("Summing residuals", accumulator.add, _added, size)
    sums = iter(arrays)
    coordinates = next(sums).T
    positions = {bins: _positions(bins, next(sums)) for bins in bins_in(crossings)}
    margin = partial(_margin, positions, coordinates, solution.totals.rows)
    return [margin(crossing, next(sums), next(sums)) for crossing in crossings], totals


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
    """Turn one crossing's sums into its table, with the refit taken out of each bucket's residuals."""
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
        crossing=crossing,
        occupied=occupied,
        axes=axes,
        space=space,
        root_mass=root_mass[:, 0],
        residuals=sums[occupied, 1] / root_mass[:, 0],
        buckets=buckets,
    )
