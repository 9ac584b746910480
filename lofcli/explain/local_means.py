"""The departure as a curve to look at: local means of the residuals along one covariate."""

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition
from lofcli.engine.summary import Residuals, Sums
from lofcli.explain.scan import cells_to_resolve, coarse_cells

WIDEST_SMOOTHING = 0.06


class LocalMeans:
    """A Summary: precision-weighted means around each of `positions`, separately in each stratum.

    Residuals come in multiplied by `root_weights`, and the means are in the response's units.
    """

    def __init__(
        self, axis: Axis, strata: Partition, h: float, precision: Floats, root_weights: Floats
    ) -> None:
        cells = coarse_cells(axis, cells_to_resolve(h))
        counts = cells.totals()
        self.positions = cells.weighted(axis.values[axis.codes]).totals() / counts
        self.shape = (strata.size, cells.size)
        self.cells = Partition(
            strata.codes * cells.size + cells.codes, strata.size * cells.size, precision / root_weights
        )
        self.smoothing: Floats | None = None
        if not axis.is_factor:
            z = cells.weighted(axis.z[axis.codes]).totals() / counts
            width = max(min(h / 3, WIDEST_SMOOTHING), 0.5 / cells.size if cells.size < axis.size else 0.0)
            self.smoothing = np.exp(-0.5 * np.minimum(((z[:, None] - z) / width) ** 2, 700))
        mass = self.cells.weighted(precision).totals()[:, None]
        self.mass = self._smoothed(mass)
        # A curve is not drawn through a stretch in which its stratum has no rows.
        is_occupied = (mass > 0).reshape(*self.shape, 1)
        since_first = np.maximum.accumulate(is_occupied, axis=1)
        until_last = np.maximum.accumulate(is_occupied[:, ::-1], axis=1)[:, ::-1]
        self.is_drawn = (is_occupied if axis.is_factor else since_first & until_last).reshape(-1, 1)

    def _smoothed(self, sums: Floats) -> Floats:
        if self.smoothing is None:
            return sums
        return (self.smoothing @ sums.reshape(*self.shape, -1)).reshape(sums.shape)

    def start(self, width: int) -> Sums:
        return [np.zeros((self.cells.size, width))]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        self.cells.add(sums[0], rows, residuals)

    def finish(self, sums: Sums) -> Floats:
        means = np.full_like(sums[0], np.nan)
        return np.divide(self._smoothed(sums[0]), self.mass, out=means, where=self.is_drawn & (self.mass > 0))
