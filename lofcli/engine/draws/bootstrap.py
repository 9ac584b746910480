"""The bootstrap: residuals of the model refitted to its fitted values plus drawn errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import GROUP
from lofcli.engine.fit import Problem, refit_many
from lofcli.engine.fit.model import Fit
from lofcli.engine.summary import TILE_ROWS, Summary, Tile, row_tiles, summarise, tiles_of

MAX_WIDTH = 256
STREAM_WIDTH = 128
BLOCK_ENTRIES = 2**19


@dataclass(frozen=True)
class Block:
    """Some draws in full, one per column, multiplied by the root weights."""

    errors: Floats
    residuals: Floats
    failed: Floats  # 1 for a draw whose full refit failed, and was replaced by the linear one


@dataclass(frozen=True)
class Resampler:
    """With a `problem` each draw is solved in full; without, it is projected on the Jacobian.

    With `is_single`, streamed tiles are in single precision; sums over tiles never are.
    """

    fit: Fit
    error_model: ErrorModel
    problem: Problem | None = None
    is_single: bool = False

    @property
    def streams(self) -> bool:
        """Whether draws can be made tile by tile, never holding all rows of one."""
        return self.problem is None and self.error_model.streams and len(self.fit.residuals) > TILE_ROWS

    def batches(self, count: int, whole: bool = False) -> list[range]:
        """Split at least `count` draws into tasks. The split depends on the data's size alone."""
        width = max(min(BLOCK_ENTRIES // len(self.fit.residuals), MAX_WIDTH) // GROUP, 1) * GROUP
        if self.streams and not whole:
            width = STREAM_WIDTH
        stop = -(-count // GROUP) * GROUP
        return [range(first, min(first + width, stop)) for first in range(0, stop, width)]

    def block(self, draws: range) -> Block:
        errors = self.error_model.errors(draws)(slice(None))
        tangent = self.fit.tangent
        residuals = errors - tangent @ (tangent.T @ errors)
        if self.problem is None:
            return Block(errors, residuals, np.zeros(len(draws)))
        root_weights = 1.0 if self.problem.root_weights is None else self.problem.root_weights
        solved, converged = refit_many(
            self.problem, self.fit.fitted + errors.T / root_weights, self.fit.theta
        )
        residuals[:, converged] = solved[converged].T
        return Block(errors, residuals, (~converged).astype(float))

    def summarise(
        self, summaries: Sequence[Summary], draws: range, keep_diagonal: bool = False
    ) -> tuple[list[Floats], Floats]:
        """Each summary of each draw's tested residuals, and which refits failed."""
        if self.streams:
            tiles, failed = self._stream(draws), np.zeros(len(draws))
        else:
            block = self.block(draws)
            tiles, failed = tiles_of(self.error_model.tested(block.residuals)), block.failed
        return summarise(summaries, tiles, len(draws), keep_diagonal), failed

    def _stream(self, draws: range) -> Iterator[Tile]:
        """Two passes over the same errors: one for the refit's coefficients, one for its residuals."""
        dtype: type[Any] = np.float32 if self.is_single else np.float64
        errors, tangent = self.error_model.errors(draws, dtype), self.fit.tangent
        sums = np.zeros((tangent.shape[1], len(draws)))
        for rows in row_tiles(len(tangent)):
            sums += tangent[rows].astype(dtype).T @ errors(rows)
        coefficients = sums.astype(dtype)
        for rows in row_tiles(len(tangent)):
            residuals = errors(rows)
            residuals -= tangent[rows].astype(dtype) @ coefficients
            yield rows, residuals
