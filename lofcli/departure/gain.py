"""How much of the squared residuals some directions explain beyond chance, with bounds.

With s_g the residuals' coordinates from bucket g, the projection's squared length is ‖Σ s_g‖². Chance alone
gives Σ ‖s_g‖², so the estimate is the U-statistic Σ s_g′s_h over g ≠ h. One wild row adds nothing to it.
"""

from math import sqrt

import numpy as np

from lofcli.arrays import Floats


def excess(coordinates: Floats, inflation: float = 1.0) -> float:
    """The U-statistic, for coordinates of directions × buckets.

    Residuals are smaller than errors, so chance is taken as `inflation` times what they show (HC1).
    """
    return float(np.sum(coordinates.sum(axis=1) ** 2) - inflation * np.sum(coordinates**2))


def chance_variance(coordinates: Floats) -> float:
    """The variance of `excess` if each bucket's sign is at random."""
    gram = (
        coordinates.T @ coordinates if len(coordinates) > len(coordinates.T) else coordinates @ coordinates.T
    )
    return max(2 * float(np.sum(gram**2) - np.sum(np.sum(coordinates**2, axis=0) ** 2)), 0.0)


def z_score(coordinates: Floats, inflation: float = 1.0) -> float:
    """How far `excess` stands out, as a standard normal score.

    It is matched to a chi-square by its variance (Satterthwaite), whose cube root is nearly normal
    (Wilson and Hilferty).
    """
    chance, variance = float(np.sum(coordinates**2)), chance_variance(coordinates)
    if variance <= 1e-12 * chance**2:  # no direction, or one that lies in a single bucket
        return -np.inf
    spread = variance / (9 * chance**2)
    return float(
        (np.cbrt(1 + excess(coordinates, inflation) / (inflation * chance)) - 1 + spread) / sqrt(spread)
    )


def bounds(estimate: float, chance: float, noise: float, z: float) -> tuple[float, float]:
    """The ends of the D within z standard errors of an estimate whose variance is chance + noise·D."""
    estimate = max(estimate, 0.0)
    middle = estimate + z**2 * noise / 2
    reach = z * sqrt(chance + noise * estimate + (z * noise / 2) ** 2)
    return max(middle - reach, 0.0), middle + reach
