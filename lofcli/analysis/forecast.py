"""An audit's probabilities or expected counts, with a floor on their variance so that no miss dominates."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import ROWS_SHOWN, Table
from lofcli.engine.fit.generalized import Outcome
from lofcli.errors import Notice

# A prediction of exactly 0 or 1 is moved this far, so that its logit and the deviance are finite.
NEAR_CERTAIN = 1e-9
# With a variance of at least 10/n, one miss adds at most a tenth to Pearson's statistic, which is about n.
LEAST_EVENTS = 10
# Several misses add at most a fifth. Less would cost the power to reject a dozen of them.
MOST_FROM_MISSES = 0.2
# A small table would raise that floor to ordinary predictions, which keep their own weights.
HIGHEST_FLOOR, SHARE_OF_TYPICAL = 0.01, 0.25
# Misses are pointed out if true predictions would give as many in under one table in a thousand.
IMPLAUSIBLE = 1e-3


class VarianceFloor(NamedTuple):
    """Rows whose prediction claims a variance under `below` are weighted by `variance` instead."""

    below: float
    variance: float

    @classmethod
    def of(cls, outcome: Outcome, predicted: Floats) -> "VarianceFloor":
        """The floor for these predictions. It rises towards the observed variance if such rows miss often."""
        claimed, squares = outcome.family.variance(predicted), (outcome.observed - predicted) ** 2
        ceiling = SHARE_OF_TYPICAL * float(max(claimed.mean(), squares.mean()))
        below = min(LEAST_EVENTS / len(claimed), HIGHEST_FLOOR, ceiling)
        missed = squares[claimed < below]
        shown = missed.sum() / max(len(missed), MOST_FROM_MISSES * len(claimed))
        return cls(below=below, variance=float(np.clip(shown, below, ceiling)))


@dataclass(frozen=True)
class Forecast(Outcome):
    """The outcome of an audit under a canonical link, whose slope is the variance and takes its floor.

    Only the weights change. The residuals and the drawn outcomes are those of the predictions as given.
    """

    floor: VarianceFloor = field(kw_only=True)

    def at(self, eta: Floats) -> Outcome:
        outcome = super().at(eta)
        is_floored = outcome.slope < self.floor.below
        return replace(outcome, slope=np.where(is_floored, self.floor.variance, outcome.slope))

    def working(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta + (self.observed - self.mean) / self.slope, np.sqrt(self.weights * self.slope)


def about_certain_misses(outcome: Forecast, table: Table, name: str) -> list[Notice]:
    """A warning if outcomes happened that the predictions in column `name` all but ruled out."""
    column = table.columns[name]
    predicted = column.values.clip(outcome.family.low, outcome.family.high)
    claimed = outcome.family.variance(predicted)
    certain = np.flatnonzero(claimed < outcome.floor.below)
    certain = certain[np.argsort(claimed[certain], kind="stable")]
    misses = certain[np.abs(outcome.observed - predicted)[certain] > 0.5]
    if not len(misses):
        return []
    from scipy.special import gammainc

    # The Poisson chance of at least k misses among the rows that are as certain as the k-th miss.
    as_certain = np.searchsorted(claimed[certain], claimed[misses], side="right")
    chances = gammainc(np.arange(1, len(misses) + 1), claimed[certain].cumsum()[as_certain - 1])
    if not len(implausible := np.flatnonzero(chances < IMPLAUSIBLE)):
        return []
    misses = misses[: implausible[-1] + 1]
    rows = table.describe_rows(misses[:ROWS_SHOWN]) + " and more" * (len(misses) > ROWS_SHOWN)
    message = (
        f"An outcome happened that {name} calls all but impossible, at a prediction of "
        f"{predicted[misses[0]]:.10g}: {rows}. Such rows are weighted as less certain, so that one of them "
        "cannot decide the test. If the predictions were rounded, give more digits. If not, they are "
        "overconfident there."
    )
    return [Notice("certain_miss", message)]
