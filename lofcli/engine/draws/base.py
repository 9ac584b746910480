"""The interface between the bootstrap and a model of the errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.model import Fit
from lofcli.engine.summary import Summary
from lofcli.workers.executors import Executor


class ErrorModel(Protocol):
    """Draws errors like those of the data, on the scale of the weighted residuals.

    An implementation subclasses this to get the defaults, and must define only `errors`.
    """

    # Whether T_h keeps its terms in the squared residuals, where its moments are taken from the draws.
    keeps_diagonal: ClassVar[bool] = True

    def errors(self, draws: range) -> Floats:
        """A new array of rows × draws. Draw b depends on the seed and on b alone."""

    def tested(self, residuals: Floats) -> Floats:
        """What the smoothers see of a block of residual vectors, those of the data and of draws alike."""
        return residuals

    def for_fit(self, fit: Fit, ratio: Floats) -> "ErrorModel":
        """These errors for another fit of the same rows, whose root weights are `ratio` times as large."""
        return _Reweighted(self, ratio)

    def shortcut(self, fit: Fit, count: int, executor: Executor) -> Callable[[Summary], Floats] | None:
        """A function that gives a summary in `count` linearly refitted draws without making them, if any."""
        return None


@dataclass(frozen=True)
class _Reweighted(ErrorModel):
    """Another model's errors times a factor for each row. The smoothers see the residuals as they are."""

    original: ErrorModel
    ratio: Floats

    def errors(self, draws: range) -> Floats:
        return self.original.errors(draws) * self.ratio[:, None]


def of_length(block: Floats, squares: float) -> Floats:
    """Each column scaled to this sum of squares, so that the errors' scale need not be known."""
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block) / squares)
    return np.asarray(block / np.where(lengths > 0, lengths, 1.0))
