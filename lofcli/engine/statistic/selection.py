"""The penalised choice of h (equation 2.1) and the statistic (equation 2.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log, sqrt

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.smoothers.base import Scanned, Smoother, View

# Criteria that differ by less than this share of v_h differ by rounding alone, and count as tied.
TIE_TOLERANCE = 1e-9
# A T_h below this share of the residuals' sum of squares is numerical error. It is the square of 1e-7, the
# tolerance of a nonlinear refit.
SPANNED = 1e-14


def penalty_weight(penalty: float, views: Sequence[View]) -> float:
    """γ = c √(2 ln J), where J counts the levels that pay the penalty."""
    finer_levels = sum(len(ladder.smoother.h) - ladder.tests for view in views for ladder in view.ladders)
    return penalty * sqrt(2 * log(max(finer_levels, 2)))


@dataclass(frozen=True)
class Deviations:
    """The standard deviations v_h of T_h, and v_{h,h0} of T_h − T_h0 (equation 3.4).

    Each has one row per level, and either one column for all draws or one for each.
    """

    sd: Floats
    sd_of_difference: Floats

    @classmethod
    def of(cls, smoother: Smoother, variances: Floats) -> "Deviations":
        """The deviations for independent errors with these variances (n × width)."""
        own, with_baseline = smoother.inner_products(variances)
        difference = own + own[0] - 2 * with_baseline
        # A level that ties make equal to the baseline differs from it by rounding alone.
        difference[difference < 1e-12 * own] = 0.0
        return cls(np.sqrt(2 * np.maximum(own, 0.0)), np.sqrt(2 * np.maximum(difference, 0.0)))


@dataclass(frozen=True)
class Levels:
    """T_h and its deviations for one ladder: one row per level and one column per residual vector."""

    t: Floats
    deviations: Deviations
    is_scanned: bool

    @classmethod
    def of(cls, smoother: Smoother | None, t: Floats, deviations: Deviations) -> "Levels":
        return cls(t, deviations, isinstance(smoother, Scanned))

    @classmethod
    def calibrated(cls, t: Floats, rows: int, smoother: Smoother | None = None) -> "Levels":
        """Levels that are centred and scaled by their own columns, which are the data and then the draws.

        T_h is that of `rows` residuals whose variance is about 1.
        """
        # A level that the model spans is zero in every draw but for rounding, and rounding is no evidence.
        t = t * (np.abs(t[:, 1:]).max(axis=1, keepdims=True) > SPANNED * rows)
        centred = t - t.mean(axis=1, keepdims=True)
        # A level that spans all that the model leaves is the same in every column, but for rounding.
        rounding = 1e-9 * np.abs(t).max(axis=1, keepdims=True)
        sd, difference = (values.std(axis=1, keepdims=True) for values in (centred, centred - centred[0]))
        deviations = Deviations(sd * (sd > rounding), difference * (difference > rounding))
        return cls.of(smoother, centred, deviations)

    def of_data(self) -> "Levels":
        return replace(self, t=self.t[:, :1])

    def criterion(self, gamma: float) -> Floats:
        """T_h − γ v_{h,h0}, which h̃ maximizes. In a scanned ladder it is T_h v_h0 / v_h."""
        if self.is_scanned:
            return np.asarray(self.studentized() * self.deviations.sd[0])
        return self.t - gamma * self.deviations.sd_of_difference

    def selected(self, gamma: float) -> Ints:
        """The level of h̃ in each column. Ties go to the coarsest."""
        if len(self.t) == 1:
            return np.zeros(self.t.shape[1], dtype=np.intp)
        criterion = self.criterion(gamma)
        slack = TIE_TOLERANCE * self.deviations.sd.max(axis=0)
        return np.asarray(np.argmax(criterion >= criterion.max(axis=0) - slack, axis=0))

    def statistic(self, gamma: float) -> Floats:
        """The test statistic T_h̃ / v_h0 of each column, or in a scanned ladder T_h̃ / v_h̃."""
        if self.is_scanned:
            return np.asarray(self.studentized().max(axis=0))
        t = self.t[0] if len(self.t) == 1 else at_levels(self.t, self.selected(gamma))
        return _ratio(t, self.deviations.sd[0])

    def studentized(self) -> Floats:
        """T_h / v_h at every level."""
        return _ratio(self.t, self.deviations.sd)


def at_levels(values: Floats, levels: Ints) -> Floats:
    """From each column of `values`, the entry at that column's level."""
    return values[levels, np.arange(len(levels))]


def _ratio(t: Floats, sd: Floats) -> Floats:
    # A zero deviation means that W_h is zero wherever there is noise: there is no evidence either way.
    return np.where(sd > 0, t / np.where(sd > 0, sd, 1.0), 0.0)
