"""Statistics of residual vectors that can be accumulated over tiles of rows.

A block is an n × width array with one residual vector in each column, and a tile is a run of its rows.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.partition import BucketedResiduals

Sums = list[Floats]
Residuals = Floats | BucketedResiduals
Tile = tuple[slice, Floats]

# Trades the overhead of a call for each tile against the size of its temporary arrays.
TILE_ROWS = 4_096


class Summary(Protocol):
    """Statistics of each column of a block, computed from running sums over its tiles."""

    def start(self, width: int) -> Sums:
        """Empty running sums."""

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        """Adds one tile to the sums.

        Without the residuals' `squares`, a projection keeps its diagonal and the sums are linear in the
        residuals.
        """

    def finish(self, sums: Sums) -> Floats:
        """The statistics, as an array with `width` columns."""


class WholeBlock:
    """Provides `start` and `add` for a Summary that needs the whole block, which it keeps in `sums[0]`."""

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
    """The statistics of each summary, from one pass over the tiles."""
    running = [summary.start(width) for summary in summaries]
    for rows, residuals in tiles:
        squares = None if keep_diagonal else residuals * residuals
        for summary, sums in zip(summaries, running, strict=True):
            summary.add(sums, rows, residuals, squares)
    return [summary.finish(sums) for summary, sums in zip(summaries, running, strict=True)]
