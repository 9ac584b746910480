"""Wavelet projections (Section 5.1): additive, with Daubechies' wavelet of two vanishing moments.

The wavelets coarser than h span what the scaling functions φ(z/h − k) do. All that reach the unit interval
are kept, so its ends are not joined, and every level holds the straight lines.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import BOUNDARY_SLACK, Axis
from lofcli.engine.smoothers.projection import Projection
from lofcli.engine.smoothers.series import additive_in_intervals, columns_in_intervals

# φ(x) = Σ FILTER[k] φ(2x − k), and φ is zero outside (0, SUPPORT).
FILTER = (np.array([1, 3, 3, 1]) + np.sqrt(3) * np.array([1, 1, -1, -1])) / 4
SUPPORT = 3
AT_INTEGERS = np.array([0, 1 + np.sqrt(3), 1 - np.sqrt(3)]) / 2
# The precision of a position within its interval. More than 40 bits would depend on the rounding in z.
BYTES = 5


def wavelet_columns(axes: Sequence[Axis], h: float) -> int:
    return columns_in_intervals(axes, h, SUPPORT - 1)


def additive_wavelets(axes: Sequence[Axis], grid: Sequence[float]) -> Projection:
    return additive_in_intervals(axes, grid, _scaling_functions)


def _scaling_functions(z: Floats, intervals: int) -> Floats:
    """All φ(z·intervals − k) that reach [0, 1], as a count × len(z) array.

    φ has no closed form, so its refinement equation is applied to the binary digits of each position.
    """
    position = z * intervals
    # A value that rounding puts just past a knot must not switch a function on.
    position = np.where(np.abs(position - position.round()) < BOUNDARY_SLACK, position.round(), position)
    digits = np.rint(position * 256.0**BYTES).astype(np.int64)
    values = np.tile(AT_INTEGERS, (len(z), 1))
    for _ in range(BYTES):
        values = np.einsum("nij,nj->ni", _refinements()[digits & 255], values)
        digits >>= 8
    table = np.zeros((intervals + SUPPORT, len(z)))
    for shift, column in enumerate(values.T):
        table[digits + SUPPORT - 1 - shift, np.arange(len(z))] = np.where(np.abs(column) > 1e-14, column, 0.0)
    return table[:-1]


@cache
def _refinements() -> Floats:
    """For each byte b, the matrix that takes φ at x, x + 1 and x + 2 to the same for (b + x)/256."""
    taps = 2 * np.arange(SUPPORT)[:, None] - np.arange(SUPPORT)
    padded = np.r_[FILTER, np.zeros(2 * SUPPORT)]
    matrices = np.array([padded[taps], padded[taps + 1]])
    for _ in range(3):  # from one bit to two, four and eight
        matrices = (matrices[:, None] @ matrices).reshape(-1, SUPPORT, SUPPORT)
    return matrices
