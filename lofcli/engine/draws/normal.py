"""Normal errors, for tables too small for the wild bootstrap. Exact if the weights even out the variance."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel, of_length
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit.model import Fit
from lofcli.engine.partition import Partition


@dataclass(frozen=True)
class Normal(ErrorModel):
    """One normal error for each of `units`: the rows, or clusters whose means are tested.

    The weights of `units` have length 1 in each, so that its sums are orthonormal coordinates.
    """

    units: Partition
    sd: float
    free: int
    multipliers: Multipliers

    @classmethod
    def of(cls, fit: Fit, root_weights: Floats, units: Partition, seed: int) -> "Normal":
        units = units.normalized(root_weights)
        free = units.size - fit.jacobian_basis.shape[1]
        sd = float(np.linalg.norm(units.sum(fit.residuals[:, None]))) / free**0.5
        return cls(units, sd, free, Multipliers("normal", seed, units.size))

    def errors(self, draws: range) -> Floats:
        return self._in_rows(self.sd * self.multipliers.batch(draws))

    def tested(self, residuals: Floats) -> Floats:
        return self._in_rows(of_length(self.units.sum(residuals), self.free))

    def spread(self, directions: Floats) -> Floats:
        """The standard deviation of the errors' product with each column."""
        return np.asarray(self.sd * np.linalg.norm(self.units.sum(directions), axis=0))

    def _in_rows(self, coordinates: Floats) -> Floats:
        return np.asarray(coordinates[self.units.codes] * np.asarray(self.units.weights)[:, None])
