"""The bootstrap: residuals of the model refitted to its fitted values plus drawn errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import call

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import GROUP
from lofcli.engine.fit import Problem, refit_many
from lofcli.engine.fit.model import Fit
from lofcli.engine.summary import Summary, summarise, tiles_of
from lofcli.workers.executors import Executor

# A batch has at most this many draws, so that workers have several to share, and about this many entries, 4
# MB.
MAX_WIDTH = 256
BLOCK_ENTRIES = 2**19


@dataclass(frozen=True)
class Block:
    """Some draws in full, as rows × draws, multiplied by the root weights."""

    errors: Floats
    residuals: Floats
    failed: Floats  # 1 for a draw whose full refit failed, and was replaced by the linear one


@dataclass(frozen=True)
class Resampler:
    """Draws errors and refits the model: in full given a `problem`, or else by projection on the Jacobian."""

    fit: Fit
    error_model: ErrorModel
    problem: Problem | None = None

    def batches(self, count: int) -> list[range]:
        """Split at least `count` draws into tasks. The split depends on the data's size alone."""
        width = max(min(BLOCK_ENTRIES // len(self.fit.residuals), MAX_WIDTH) // GROUP, 1) * GROUP
        stop = -(-count // GROUP) * GROUP
        return [range(first, min(first + width, stop)) for first in range(0, stop, width)]

    def block(self, draws: range) -> Block:
        errors = self.error_model.errors(draws)
        residuals = self.fit.unexplained(errors)
        if self.problem is None:
            return Block(errors, residuals, np.zeros(len(draws)))
        root_weights = 1.0 if self.problem.root_weights is None else self.problem.root_weights
        solved, converged = refit_many(
            self.problem, self.fit.fitted + errors.T / root_weights, self.fit.theta
        )
        residuals[:, converged] = solved[converged].T
        return Block(errors, residuals, (~converged).astype(float))

    def summarise(
        self, summaries: Sequence[Summary], count: int, executor: Executor, label: str, keep_diagonal: bool
    ) -> tuple[list[Floats], int]:
        """Each summary of the tested residuals in the first `count` draws, and how many refits failed."""
        local = executor.local()
        if (
            keep_diagonal
            and self.problem is None
            and (shortcut := self.error_model.shortcut(self.fit, count, local))
        ):
            return local.map(call, shortcut, summaries, label), 0
        batches = executor.map(_from_block, (self, summaries, keep_diagonal), self.batches(count), label)
        *found, failed = (np.concatenate(parts, axis=-1)[..., :count] for parts in zip(*batches, strict=True))
        return found, int(failed.sum())


def _from_block(shared: tuple[Resampler, Sequence[Summary], bool], draws: range) -> list[Floats]:
    resampler, summaries, keep_diagonal = shared
    block = resampler.block(draws)
    tiles = tiles_of(resampler.error_model.tested(block.residuals))
    return [*summarise(summaries, tiles, len(draws), keep_diagonal), block.failed]
