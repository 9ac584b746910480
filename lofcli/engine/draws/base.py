"""What the bootstrap knows about an error model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from lofcli.arrays import Floats

# Returns a new array with the values of some rows, one column per draw.
Batch = Callable[[slice], Floats]


class ErrorModel(Protocol):
    """Makes errors like those of the data, on the scale of the weighted residuals."""

    @property
    def streams(self) -> bool:
        """Whether a batch is so compact that it can be read tile by tile, never holding all rows."""

    def errors(self, draws: range, dtype: type[Any] = np.float64) -> Batch:
        """Draw b depends on the seed and on b alone. `dtype` is that of a batch that streams."""
