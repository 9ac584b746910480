"""A large table's rows as the departure sees them: chunk by chunk, and in a weighted sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.pilot_sample import PilotSample
from lofcli.arrays import Floats
from lofcli.data.table import Column, Table, joined
from lofcli.departure.rows import Rows, Sum
from lofcli.departure.sampling import Sampler, weighted
from lofcli.engine.ordering import splitmix64
from lofcli.engine.partition import Partition
from lofcli.explain.plain_rows import PlainScale
from lofcli.large.buckets import BucketAssignment
from lofcli.large.fit import Solution
from lofcli.large.passes import Chunk, ChunkReader, Passes
from lofcli.result.details import PerRow

_DRAWN = "\0drawn"


@dataclass(frozen=True, kw_only=True)
class PlainChunks:
    """`own` is the user's fit, and `tested` has the test's weights."""

    scale: PlainScale
    own: Solution
    tested: Solution
    assignment: BucketAssignment

    def at(self, chunk: Chunk) -> Rows:
        rows = self.tested.working_model.at(chunk.table, self.own.theta)
        return self.scale.rows(
            chunk.table,
            rows.outcome,
            jacobian=rows.slopes.T @ self.own.to_theta,
            tested_root_weights=rows.root_weights,
            buckets=Partition(self.assignment.buckets_of(chunk), self.assignment.buckets),
            are_clustered=bool(self.assignment.names),
        )

    def measured(self, measure: Callable[[Rows], Sum], chunk: Chunk) -> Sum:
        return measure(self.at(chunk))

    def every_row(self, reader: ChunkReader, departure_at: Callable[[Rows], Floats]) -> Iterator[PerRow]:
        for chunk in reader.through(range(len(reader.chunks.lengths))):
            rows = self.at(chunk)
            yield PerRow(chunk.table.rows, rows.mean, rows.residuals, departure_at(rows))

    def in_pilot(self, pilot: PilotSample) -> Rows:
        """The pilot's rows, each standing for an equal part of the table."""
        return self._weighted(pilot.table, len(pilot.table) / pilot.totals.rows)

    def sampled(self, passes: Passes, pilot: PilotSample) -> Rows:
        """A fresh sample, drawn in one pass."""
        table = passes.total("Sampling", partial(_drawn, Sampler.of(pilot.axes, pilot.totals.rows)), joined)
        return self._weighted(table, table.columns[_DRAWN].values)

    def _weighted(self, table: Table, chances: Floats | float) -> Rows:
        return weighted(self.at(Chunk(table, table.rows - 1)), chances)


def _drawn(sampler: Sampler, chunk: Chunk) -> Table:
    chances = sampler.chances({name: column.values for name, column in chunk.table.columns.items()})
    # Hashed twice, so that the draw is independent of the row's bucket and of the pilot sample.
    uniform = (splitmix64(splitmix64(chunk.places.view(np.uint64))) >> np.uint64(11)) * 2.0**-53
    table = replace(chunk.table, columns={**chunk.table.columns, _DRAWN: Column(_DRAWN, chances)})
    return table.take(np.flatnonzero(uniform < chances))
