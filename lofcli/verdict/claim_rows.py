"""The rows of a claim's audit, in memory or in passes: their tallies, and the table for each question."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lofcli.analysis.claims.base import ClaimRequest, Question, Sum, Tally
from lofcli.analysis.read_outcome import NO_WEIGHT, prior_weights
from lofcli.arrays import Bools
from lofcli.data.chunks import Derived
from lofcli.data.table import Column, Table
from lofcli.errors import LofError
from lofcli.result import Extent

if TYPE_CHECKING:
    from lofcli.large.passes import Chunk, Passes


@dataclass(frozen=True)
class ClaimRows:
    """All rows of a table, complete or not."""

    request: ClaimRequest
    table: "Table | Passes"

    def total(self, measure: Callable[[Table], Sum], merge: Callable[[Sum, Sum], Sum]) -> Sum:
        """Measure the rows that are tested, as `OverRows` does."""
        if isinstance(self.table, Table):
            table = self.table.complete(self.request.needed_columns)
            weights = prior_weights(self.request, table)
            return measure(table if weights is None else table.without(weights == 0, NO_WEIGHT))
        found: list[Sum] = self.table.total(
            "Counting", partial(_of_chunk, self.request, measure), partial(_merged, merge)
        )
        if not found:
            raise LofError("No row is left to test: each lacks a value, or has no weight.")
        return found[0]

    def tallies(self, slices: Sequence[Sequence[Extent]]) -> list[Tally]:
        """The tally of each slice. One without extents holds all rows."""
        return self.total(partial(_tallies, self.request, slices), _added)

    def posed(self, question: Question) -> "Table | Passes":
        pose = partial(self.request.posed, question)
        if isinstance(self.table, Table):
            return pose(self.table)
        return self.table.reading(chunks=Derived.same_rows(self.table.reader.chunks, pose))


def _of_chunk(request: ClaimRequest, measure: Callable[[Table], Sum], chunk: "Chunk") -> list[Sum]:
    """The measure of a chunk's tested rows, if it has any."""
    from lofcli.large.passes import with_weight, without_gaps

    table = with_weight(request, without_gaps(request.needed_columns, chunk)).table
    return [measure(table)] if len(table) else []


def _merged(merge: Callable[[Sum, Sum], Sum], first: list[Sum], second: list[Sum]) -> list[Sum]:
    return [merge(*first, *second)] if first and second else first or second


def _tallies(request: ClaimRequest, slices: Sequence[Sequence[Extent]], table: Table) -> list[Tally]:
    columns = {**{axis.name: axis for axis in request.claim.axes(table)}, **table.columns}
    masks = [np.ones(len(table), bool) for _ in slices]
    for mask, extents in zip(masks, slices, strict=True):
        for extent in extents:
            mask &= _holds(extent, columns)
    return request.claim.tally(table, prior_weights(request, table), masks)


def _holds(extent: Extent, columns: Mapping[str, Column]) -> Bools:
    if extent.slopes:
        values = np.sum([slope * columns[name].values for name, slope in extent.slopes.items()], axis=0)
    else:
        values = (column := columns[extent.covariate]).values
        if extent.level is not None:
            return np.asarray(values == (column.levels or ("False", "True")).index(extent.level))
    return np.asarray(
        np.isnan(values) if extent.low is None else (extent.low <= values) & (values <= extent.high)
    )


def _added(first: list[Tally], second: list[Tally]) -> list[Tally]:
    return [a + b for a, b in zip(first, second, strict=True)]
