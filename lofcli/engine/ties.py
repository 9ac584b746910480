"""Predictions that would be equal but for rounding error.

One that was computed as the response less its residual, as by R's `lm`, holds the response in its last bits.
Told apart by those, equal predictions would seem to foretell their own errors.
"""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats

# Of the largest response: some hundreds of times the machine's precision, as a QR factorization can leave.
ROUNDING = 1e-13
# Of the response's sd. A response far from zero, such as a time stamp, has real detail in its last digits.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class RoundingTies:
    """The `values` that some predictions take, each of which stands for all within `rounding` of it."""

    values: Floats
    rounding: float

    @classmethod
    def of(cls, predictions: Floats, response: Floats) -> "RoundingTies":
        """There are no `values` if no two predictions differ by rounding alone."""
        largest = float(np.abs(response).max()) or 1.0
        rounding = largest * min(ROUNDING, NEGLIGIBLE * float(np.std(response / largest)))
        values = np.unique(predictions)
        is_gap = np.diff(values) > rounding
        lows, highs = values[np.r_[True, is_gap]], values[np.r_[is_gap, True]]
        # A longer run of close values is a dense stretch of real ones.
        is_one_value = highs - lows <= rounding
        has_ties = (lows < highs)[is_one_value].any()
        return cls(lows[is_one_value] if has_ties else lows[:0], rounding)

    def applied(self, predictions: Floats) -> Floats:
        """These predictions, or those of other rows of the table, with the ties made exact."""
        if not len(self.values):
            return predictions
        at = np.searchsorted(self.values, predictions + self.rounding, side="right") - 1
        nearest = self.values[at.clip(0)]
        return np.where(np.abs(predictions - nearest) <= self.rounding, nearest, predictions)
