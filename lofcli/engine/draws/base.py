"""What the bootstrap knows about an error model."""

from typing import Protocol

import numpy as np

from lofcli.arrays import Floats


class ErrorModel(Protocol):
    """Makes errors like those of the data, on the scale of the weighted residuals."""

    def errors(self, draws: range) -> Floats:
        """A new array with one column per draw. Draw b depends on the seed and on b alone."""

    def tested(self, residuals: Floats) -> Floats:
        """What the smoothers see of a block of residual vectors, those of the data and of draws alike."""


def of_length(block: Floats, squares: float) -> Floats:
    """Each column with this sum of squares, so that the errors' scale need not be known."""
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block) / squares)
    return np.asarray(block / np.where(lengths > 0, lengths, 1.0))
