"""P-values and critical values. In an array of statistics, column 0 is the data and the rest are draws."""

from collections.abc import Sequence
from math import erfc, floor, sqrt

import numpy as np

from lofcli.arrays import Floats, Ints

# A draw that equals the observed statistic up to rounding counts as reaching it.
TIE_TOLERANCE = 1e-9


def normal_p_value(statistic: float) -> float:
    """The upper tail of the standard normal distribution."""
    return 0.5 * erfc(statistic / sqrt(2))


def ranks_from_top(statistics: Floats) -> Ints:
    """For each entry, how many entries are at least as large, itself included."""
    order, ranks = np.argsort(statistics), np.empty(len(statistics), np.intp)
    ordered = statistics[order]
    ranks[order] = len(ordered) - np.searchsorted(ordered, ordered - TIE_TOLERANCE * np.abs(ordered))
    return ranks


def bootstrap_p_value(statistics: Floats, weights: Sequence[float] = (1.0,)) -> float:
    """The bootstrap p-value, (1 + #{draws ≥ observed}) / (B + 1).

    Several rows of statistics (views × (B + 1)) are combined by a weighted min-p test (Westfall–Young),
    calibrated on the same draws. A column's score is the least, over the rows, of the number of other columns
    that reach it divided by the row's weight. Ties go to the column that lies farthest above a row's median,
    in units of that row's spread, so that overwhelming evidence in one row gives the smallest p-value.
    """
    if statistics.ndim == 1 or len(statistics) == 1:
        row = statistics.ravel()
        return int(np.count_nonzero(row >= row[0] - TIE_TOLERANCE * abs(row[0]))) / len(row)
    others = np.array([ranks_from_top(row) - 1 for row in statistics])
    best = (others / np.array(weights)[:, None]).min(axis=0).round(9)
    is_tied = best == best[0]
    if is_tied.sum() > 1:
        middle, upper = np.quantile(statistics, [0.5, 0.9], axis=1, keepdims=True)
        spread = np.where(upper - middle > TIE_TOLERANCE * np.abs(upper), upper - middle, np.inf)
        height = ((statistics - middle) / spread).max(axis=0)
        is_tied &= height >= height[0] - 1e-6 * (1 + abs(height[0]))
    return int(((best < best[0]) | is_tied).sum()) / len(best)


def critical_value(statistics: Floats, alpha: float) -> float | None:
    """The value that the statistic must exceed for p ≤ alpha; None where the draws are too few for that."""
    allowed = floor(alpha * len(statistics) + TIE_TOLERANCE)
    return float(np.sort(statistics[1:])[-allowed]) if 0 < allowed < len(statistics) else None


def is_significant(p_value: float, alpha: float) -> bool:
    """Whether p ≤ alpha, up to rounding."""
    return p_value <= alpha * (1 + TIE_TOLERANCE)


def is_at_floor(p_value: float, draws: int) -> bool:
    """Whether no draw reached the observed statistic."""
    return draws > 0 and p_value * (draws + 1) < 1.5


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values after Holm's step-down adjustment for multiple tests, in the order given."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return [min(float(p), 1.0) for p in adjusted]
