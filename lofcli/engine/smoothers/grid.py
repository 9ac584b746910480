"""The grid of h (equation 3.7), and its defaults for each smoother."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.engine.axes import Axis
from lofcli.engine.smoothers import series, wavelet
from lofcli.limits import MAX_LEVELS

# The highest default degree of a dense basis, whose cost grows with rows × degree². Bins go finer.
MAX_DEGREE = 64
# Entries of a named smoother's default basis (320 MB).
BASIS_BUDGET = 40_000_000
# For each smoother with a dense basis, its number of functions at a given h.
COLUMNS = {
    "poly": series.tensor_columns,
    "additive": series.additive_columns,
    "spline": series.spline_columns,
    "wavelet": wavelet.wavelet_columns,
}


@dataclass(frozen=True)
class Grid:
    """The geometric grid h0, h0/ratio, h0/ratio² …"""

    h0: float
    ratio: float
    levels: int

    @property
    def h(self) -> list[float]:
        return [self.h0 / self.ratio**level for level in range(self.levels)]

    @classmethod
    def growing(cls, h0: float, ratio: float, admits: Callable[[float], bool], at_least: int = 1) -> "Grid":
        """The grid that is refined for as long as `admits` accepts the next h."""
        levels = at_least
        while levels < MAX_LEVELS and admits(h0 / ratio**levels):
            levels += 1
        return cls(h0, ratio, levels)


def max_cells(rows: int) -> float:
    """The most cells that a default level may have.

    As a power of n it lets J grow as ln n, while summing over cells stays cheap beside a pass over the rows.
    """
    return float(5 * rows ** (2 / 3))


def default_h0(smoother: str, axes: Sequence[Axis]) -> float:
    """The baseline of a named smoother, which is coarser where the rows are few for the covariates."""
    rows = len(axes[0].codes)
    if smoother == "poly" and len(axes) > 1 and series.tensor_columns(axes, 0.5) > rows / 3:
        return 1.0
    if smoother in ("spline", "wavelet") and COLUMNS[smoother](axes, 0.5) > rows / 3:
        return 1.0
    if smoother not in COLUMNS and len(axes) == 1 and rows >= 24:
        return 0.25
    return 0.5


def default_grid(smoother: str, axes: Sequence[Axis], h0: float, ratio: float, degree: int) -> Grid:
    """A named smoother's grid, refined while there are enough rows and distinct values for a level."""
    rows = len(axes[0].codes)
    numeric = [axis for axis in axes if not axis.is_factor]
    if not numeric:
        return Grid(h0, ratio, 1)

    if smoother not in COLUMNS:
        strata = np.prod([float(axis.size) for axis in axes if axis.is_factor])
        gaps = [float(np.diff(axis.z).min()) for axis in numeric]
        limit = min(rows / 3, max_cells(rows) / 5)
        if smoother == "bins":
            # Evenly spread values, such as ranks, would each be alone in a cell; uneven ones still meet.
            limit = min(rows / 2 if min(gaps) > 0.5 / rows else rows - 1, max_cells(rows))

        def has_rows_for(h: float) -> bool:
            functions = np.prod([min((degree + 1) / h, axis.size) for axis in numeric])
            # A kernel reaches the next value for longer than a bin does.
            resolves_more = h * ratio > min(gaps) / (1 if smoother == "bins" else 2)
            # Local fits cost the square of their grid, which has a fixed number of points for each h.
            is_cheap = smoother != "local" or series.degree_of(h) <= MAX_DEGREE
            return bool(strata * functions <= limit and resolves_more and is_cheap)

        return Grid.growing(h0, ratio, has_rows_for)

    columns = COLUMNS[smoother]

    def has_room_for(h: float) -> bool:
        is_saturated = columns(axes, h * ratio) == columns(axes, 1 / rows)
        fits = columns(axes, h) <= min(rows / 3, BASIS_BUDGET / rows, 1_000)
        return fits and not is_saturated and series.degree_of(h) <= MAX_DEGREE

    return Grid.growing(h0, ratio, has_room_for)
