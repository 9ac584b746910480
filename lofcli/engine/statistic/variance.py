"""The paper's estimators of the error variance. Each takes a block of series (n × width)."""

from collections.abc import Sequence

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis, coordinates, distinct_rows
from lofcli.engine.partition import Partition
from lofcli.engine.summary import row_tiles
from lofcli.errors import LofError

# Includes a neighbour at exactly the bandwidth, however the distance rounds.
DISTANCE_SLACK = 1e-12
# The side of a tile of pairs of sites, which then takes 8 MB.
NEIGHBOUR_TILE = 1_024


def default_bandwidth(axes: Sequence[Axis]) -> float:
    """The bandwidth at which a window holds about 1.5 √n rows, as in the paper's experiment."""
    dimension = max(sum(not axis.is_factor for axis in axes), 1)
    return float(0.5 * (1.5 / np.sqrt(len(axes[0].codes))) ** (1 / dimension))


class Rice:
    """Rice's estimator (Section 4.2): half the mean squared difference between successive rows.

    It is averaged over all orders within ties, so that the order of the rows cannot matter.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        if len(axes) > 1 or axes[0].is_factor:
            raise LofError(
                "--variance rice needs exactly one numeric covariate. "
                "Name one with --on, or use --variance residual or local."
            )
        self.ties = Partition(axes[0].codes, axes[0].size)
        self.counts = self.ties.totals()[:, None]

    def estimate(self, series: Floats) -> Floats:
        """One variance for each series (1 × width)."""
        means = self.ties.sum(series) / self.counts
        total = (np.diff(means, axis=0) ** 2).sum(axis=0)
        if self.ties.size < len(series):
            within = self.ties.sum((series - means[self.ties.codes]) ** 2)
            spreads = within / self.counts
            total += 2 * within.sum(axis=0) + spreads[:-1].sum(axis=0) + spreads[1:].sum(axis=0)
        return np.asarray(total[None] / (2 * (len(series) - 1)))


class Local:
    """The variance among the rows within max-norm distance b and at the same factor levels (equation 3.6)."""

    def __init__(self, axes: Sequence[Axis], bandwidth: float) -> None:
        factors_first = sorted(axes, key=lambda axis: not axis.is_factor)
        self.sites = distinct_rows(factors_first, len(axes[0].codes))
        z, strata = coordinates(factors_first, self.sites.members())
        self.reach = min(bandwidth, 1.0) + DISTANCE_SLACK
        # Sites are sorted by stratum and then by the first axis, so each window is one run of them.
        position = 3.0 * strata + (z[0] if len(z) else 0.0)
        slack = self.reach + 4 * np.spacing(position[-1])
        self.first = np.searchsorted(position, position - slack, side="left")
        self.stop = np.searchsorted(position, position + slack, side="right")
        self.other_axes = z[1:]
        self.counts = self._window_sums(self.sites.totals()[:, None])

    def estimate(self, series: Floats) -> Floats:
        """The variance of each series at each row (n × width)."""
        centred = series - series.mean(axis=0)
        moments = self._window_sums(self.sites.sum(np.hstack([centred, centred**2]))) / self.counts
        means, mean_squares = np.hsplit(moments, 2)
        variances = np.where(self.counts > 1, np.maximum(mean_squares - means**2, 0.0), 0.0)
        return np.asarray(variances[self.sites.codes])

    def _window_sums(self, block: Floats) -> Floats:
        """The sum of a block (sites × width) over the window of each site."""
        if not len(self.other_axes):
            running = np.zeros((len(block) + 1, block.shape[1]))
            np.cumsum(block, axis=0, out=running[1:])
            return np.asarray(running[self.stop] - running[self.first])
        sums = np.zeros_like(block)
        for rows in row_tiles(len(block), NEIGHBOUR_TILE):
            for start in range(self.first[rows.start], self.stop[rows.stop - 1], NEIGHBOUR_TILE):
                columns = np.arange(start, min(start + NEIGHBOUR_TILE, len(block)))
                near = (self.first[rows, None] <= columns) & (columns < self.stop[rows, None])
                for z in self.other_axes:
                    near &= np.abs(z[rows, None] - z[columns]) <= self.reach
                sums[rows] += near.astype(float) @ block[columns]
        return sums
