"""A large table's rows as the departure sees them: chunk by chunk, and in a weighted sample."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.pilot_sample import PilotSample
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column, Table, joined
from lofcli.departure.rows import Rows, Sum
from lofcli.engine.ordering import splitmix64
from lofcli.engine.partition import Partition
from lofcli.explain.plain_rows import PlainScale
from lofcli.large.buckets import BucketAssignment
from lofcli.large.fit import Solution
from lofcli.large.passes import Chunk, ChunkReader, Passes
from lofcli.result.details import PerRow

# The inner products of the departure's functions come from about this many rows, to within about 1%.
SAMPLE_ROWS = 200_000
# A row is drawn more often from this many standard deviations out, where a square or product rests on it.
FAR = 3.0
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

    def total(
        self, passes: Passes, label: str, measure: Callable[[Rows], Sum], merge: Callable[[Sum, Sum], Sum]
    ) -> Sum:
        return passes.total(label, partial(_measured, self, measure), merge)

    def every_row(self, reader: ChunkReader, departure_at: Callable[[Rows], Floats]) -> Iterator[PerRow]:
        for chunk in reader.through(range(len(reader.chunks.lengths))):
            rows = self.at(chunk)
            yield PerRow(chunk.table.rows, rows.mean, rows.residuals, departure_at(rows))

    def in_pilot(self, pilot: PilotSample) -> Rows:
        """The pilot's rows, each standing for an equal part of the table."""
        return self._weighted(pilot.table, len(pilot.table) / pilot.totals.rows)

    def sampled(self, passes: Passes, pilot: PilotSample) -> Rows:
        """A sample that favours far values and rare levels, weighted to undo that (Horvitz–Thompson)."""
        importance = _Importance.of(pilot)
        rate = SAMPLE_ROWS / pilot.totals.rows
        table = passes.total("Sampling", partial(_drawn, importance, rate), joined)
        return self._weighted(table, table.columns[_DRAWN].values)

    def _weighted(self, table: Table, chance: Floats | float) -> Rows:
        rows = self.at(Chunk(table, table.rows - 1))
        return replace(rows, weights=rows.weights / chance, sampled=chance)


@dataclass(frozen=True)
class _Importance:
    """The centre and the spread of each numeric covariate, and the rarity of each level of each factor."""

    moments: Mapping[str, tuple[float, float]]
    rarities: Mapping[str, Floats]

    @classmethod
    def of(cls, pilot: PilotSample) -> "_Importance":
        moments, rarities = {}, {}
        for axis in pilot.axes:
            column, values = pilot.table.columns[axis.name], axis.values[axis.codes]
            if axis.is_factor:
                counts = np.bincount(_levels(column), minlength=len(column.levels) + 1).clip(1)
                rarities[axis.name] = len(values) / (counts * len(counts) * FAR**2)
            else:
                moments[axis.name] = float(values.mean()), float(values.std())
        return cls(moments, rarities)

    def at(self, table: Table) -> Floats:
        """For each row, at least 1."""
        found = np.ones(len(table))
        for name, (centre, spread) in self.moments.items():
            found = np.fmax(
                found, np.square(np.square((table.columns[name].values - centre) / (FAR * spread)))
            )
        for name, rarity in self.rarities.items():
            found = np.maximum(found, rarity[_levels(table.columns[name])])
        return found


def _levels(column: Column) -> Ints:
    return np.fmin(column.values, len(column.levels)).astype(np.intp)


def _drawn(importance: _Importance, rate: float, chunk: Chunk) -> Table:
    chance = np.minimum(rate * importance.at(chunk.table), 1.0)
    # Hashed twice, so that the draw is independent of the row's bucket and of the pilot sample.
    uniform = (splitmix64(splitmix64(chunk.places.view(np.uint64))) >> np.uint64(11)) * 2.0**-53
    table = replace(chunk.table, columns={**chunk.table.columns, _DRAWN: Column(_DRAWN, chance)})
    return table.take(np.flatnonzero(uniform < chance))


def _measured(plain: PlainChunks, measure: Callable[[Rows], Sum], chunk: Chunk) -> Sum:
    return measure(plain.at(chunk))
