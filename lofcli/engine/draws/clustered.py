"""The wild cluster bootstrap (Cameron, Gelbach and Miller, 2008): a cluster's rows share one multiplier."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit.model import Fit
from lofcli.engine.partition import Partition

# Below this many clusters, signs have too few patterns.
SIGNS_FROM_CLUSTERS = 12
# Up to this leverage of a cluster, these terms of (1 − H)^(−1/2) give all digits.
SLIGHT_LEVERAGE, SERIES = 1e-3, (1 / 2, 3 / 8, 5 / 16, 35 / 128, 63 / 256)
# An eigenvalue of H_gg this near 0 or 1 differs from it by rounding alone.
EIGENVALUE_ROUNDING = 1e-9


@dataclass(frozen=True)
class Clustered(ErrorModel):
    """Errors that are each row's `adjusted` residual, by CR2, times the multiplier of its cluster."""

    clusters: Partition
    adjusted: Floats
    multipliers: Multipliers

    @classmethod
    def of(cls, fit: Fit, clusters: Partition, seed: int) -> "Clustered":
        return cls(clusters, cr2_residuals(fit, clusters), multipliers_for(clusters.size, seed))

    def errors(self, draws: range) -> Floats:
        return np.asarray(self.multipliers.batch(draws)[self.clusters.codes] * self.adjusted[:, None])

    def spread(self, directions: Floats) -> Floats:
        """The standard deviation of the errors' product with each column."""
        return np.asarray(np.linalg.norm(self.clusters.weighted(self.adjusted).sum(directions), axis=0))


def multipliers_for(clusters: int, seed: int) -> Multipliers:
    """Rademacher signs, or for few clusters continuous multipliers of the same length."""
    return Multipliers("rademacher" if clusters >= SIGNS_FROM_CLUSTERS else "spherical", seed, clusters)


def cr2_factors(leverages: Floats) -> Floats:
    """The eigenvalues of CR2's (I − H_gg)^(−1/2), given those of a cluster's block H_gg of the hat matrix.

    The factor is zero for what the model fits exactly, such as a cluster's own intercept.
    """
    free = 1 - leverages
    return np.asarray(np.where(free > EIGENVALUE_ROUNDING, free, np.inf) ** -0.5)


def cr2_residuals(fit: Fit, clusters: Partition) -> Floats:
    """Each cluster's residuals times (I − H_gg)^(−1/2), which is CR2 (Bell and McCaffrey, 2002)."""
    adjusted = fit.residuals.copy()
    for effect in fit.effects.wide if fit.effects else ():
        # An absorbed level that spans several clusters has a leverage in each: its share of the weight there.
        cells, weights = Partition.crossing([effect.codes, clusters.codes], len(adjusted)), effect.weights
        if weights is not None and cells.size > effect.size:
            shares = cells.weighted(weights**2).totals()
            means = cells.weighted(weights * adjusted).totals() / shares
            adjusted += weights * ((cr2_factors(shares) - 1) * means)[cells.codes]
    if not fit.jacobian_basis.shape[1]:
        return adjusted
    sizes = np.bincount(clusters.codes)[clusters.codes]
    order = np.lexsort([clusters.codes, sizes])
    for rows in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        members = rows.reshape(-1, sizes[rows[0]])
        adjusted[members] += _cr2_increments(fit.jacobian_basis[members], adjusted[members])
    return adjusted


def _cr2_increments(bases: Floats, residuals: Floats) -> Floats:
    """What CR2 adds to the residuals (g × m) of g clusters of m rows. `bases` is g × m × rank."""

    def scaled_along(directions: Floats, factors: Floats | float, values: Floats) -> Floats:
        coordinates = np.einsum("gij,gi->gj", directions, values)
        return np.asarray(np.einsum("gij,gj->gi", directions, factors * coordinates))

    # Among very many clusters, a factorization of each would take most of the test's time.
    is_slight = np.einsum("gij,gij->g", bases, bases) <= SLIGHT_LEVERAGE
    added = np.zeros_like(residuals)
    if is_slight.any():
        for coefficient in reversed(SERIES):
            added = scaled_along(bases, 1.0, added + coefficient * residuals)
    directions, singular, _ = np.linalg.svd(bases[~is_slight], full_matrices=False)
    added[~is_slight] = scaled_along(directions, cr2_factors(singular**2) - 1, residuals[~is_slight])
    return added
