"""A ladder's estimate of the misfit, as a value for each cell, and so for any row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.explain.how_much import in_response_units
from lofcli.large.cells import BinGrid, BinnedRows, bins_in, size_of
from lofcli.large.fit import Linearized, Solution
from lofcli.large.passes import ChunkReader
from lofcli.large.views import MarginalLadder
from lofcli.result.details import PerRow


def smoothed(part: MarginalLadder, h: float, block: Floats) -> Floats:
    """For weighted residuals on the part's margin: the departure in each cell, on the link's scale."""
    neighbours, leverages = part.ladder.smoother.smooth(part.levels_to(h) - 1, block)
    values = neighbours + leverages[:, None] * block
    explained, squares = (np.einsum("ij,ij->j", each, values) for each in (block, values))
    # The factor is 1 for a projection; other matrices have a scale of their own.
    values *= np.maximum(explained, 0.0) / np.where(squares, squares, 1.0)
    return np.asarray(values / part.margin.root_mass[:, None])


@dataclass(frozen=True)
class Estimate:
    """`tables` hold a value for each cell of `crossings`, and add up.

    Correlated covariates each see some of the same departure. `overlap` is how many times over, and the
    tables are net of it.
    """

    tested: Solution
    crossings: Sequence[BinGrid]
    tables: Sequence[Floats]
    overlap: float

    @classmethod
    def of(
        cls, tested: Solution, parts: Sequence[MarginalLadder], h: float, sample: Table, rows: Linearized
    ) -> "Estimate":
        crossings = [part.margin.crossing for part in parts]
        tables = [np.zeros(size_of(crossing)) for crossing in crossings]
        cut, together, apart = BinnedRows(sample, rows.own, bins_in(crossings)), np.zeros(len(sample)), 0.0
        for part, table in zip(parts, tables, strict=True):
            table[part.margin.occupied] = smoothed(part, h, part.margin.residuals[:, None])[:, 0]
            weighted = table[cut.cells(part.margin.crossing)] * rows.root_weights
            together, apart = together + weighted, apart + float(weighted @ weighted)
        overlap = max(float(together @ together) / apart, 1.0) if apart else 1.0
        return cls(tested, crossings, [table / overlap for table in tables], overlap)

    def at(self, table: Table) -> PerRow:
        rows = self.tested.at(table)
        cut, outcome = BinnedRows(table, rows.own, bins_in(self.crossings)), rows.outcome
        departure = rows.fitted - rows.own
        for crossing, values in zip(self.crossings, self.tables, strict=True):
            departure += values[cut.cells(crossing)]
        return PerRow(
            table.rows, outcome.mean, outcome.observed - outcome.mean, in_response_units(departure, outcome)
        )

    def along(self, reader: ChunkReader) -> Iterator[PerRow]:
        return (self.at(chunk.table) for chunk in reader.through(range(len(reader.chunks.lengths))))
