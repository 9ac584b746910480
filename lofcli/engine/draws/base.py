"""What the bootstrap knows about an error model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from lofcli.arrays import Floats, Ints

# Returns a new array with the values of some rows, one column per draw.
Batch = Callable[[slice | Ints], Floats]


class ErrorModel(Protocol):
    """Makes errors like those of the data, on the scale of the weighted residuals."""

    @property
    def streams(self) -> bool:
        """Whether draws can be read tile by tile, never holding all rows. Then `tested` changes nothing."""

    def errors(self, draws: range, dtype: type[Any] = np.float64) -> Batch:
        """Draw b depends on the seed and on b alone. `dtype` is that of a batch that streams."""

    def tested(self, residuals: Floats) -> Floats:
        """What the smoothers see of a block of residual vectors, those of the data and of draws alike."""


def of_length(block: Floats, squares: float) -> Floats:
    """Each column with this sum of squares, so that the errors' scale need not be known."""
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block) / squares)
    return np.asarray(block / np.where(lengths > 0, lengths, 1.0))
