"""Statistics of residual vectors that can be accumulated over tiles of rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.partition import BucketedResiduals

Sums = list[Floats]
Residuals = Floats | BucketedResiduals
Tile = tuple[slice, Floats]

TILE_ROWS = 4_096


class Summary(Protocol):
    """Maps a rows × width block of residual vectors, seen one tile at a time, to numbers for each column."""

    def start(self, width: int) -> Sums:
        """Empty running sums."""

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        """Take in one tile. Without the squares a projection keeps its diagonal, and the sums are linear."""

    def finish(self, sums: Sums) -> Floats:
        """The statistics, as an array with `width` columns."""


class WholeBlock:
    """The first two steps of a Summary that needs all rows at once."""

    rows: int

    def start(self, width: int) -> Sums:
        return [np.empty((self.rows, width))]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        if isinstance(residuals, BucketedResiduals):
            sums[0][np.arange(self.rows), residuals.columns.codes] = residuals.values
        else:
            sums[0][rows] = residuals


def row_tiles(rows: int, step: int = TILE_ROWS) -> Iterator[slice]:
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def tiles_of(block: Floats) -> Iterator[Tile]:
    # One column is small enough to go in whole.
    step = len(block) if block.shape[1] == 1 else TILE_ROWS
    return ((rows, block[rows]) for rows in row_tiles(len(block), step))


def summarise(
    summaries: Sequence[Summary], tiles: Iterable[Tile], width: int, keep_diagonal: bool = False
) -> list[Floats]:
    """Feed one pass over the tiles to all summaries."""
    running = [summary.start(width) for summary in summaries]
    for rows, residuals in tiles:
        squares = None if keep_diagonal else residuals * residuals
        for summary, sums in zip(summaries, running, strict=True):
            summary.add(sums, rows, residuals, squares)
    return [summary.finish(sums) for summary, sums in zip(summaries, running, strict=True)]
