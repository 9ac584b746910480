"""Type aliases for NumPy arrays. They say nothing of shape, which docstrings give where it is not plain."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
