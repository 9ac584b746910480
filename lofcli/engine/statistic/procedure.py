"""The computation of T_h and v_h, applied alike to the data and to each bootstrap draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.smoothers.base import Smoother
from lofcli.engine.statistic.selection import Deviations, Levels
from lofcli.engine.statistic.variance import Local, Rice
from lofcli.engine.summary import summarise, tiles_of
from lofcli.workers.executors import Executor

# Enough to estimate a standard deviation to about 6% (for normal values), at little cost.
ROUGH_DRAWS = 128


@dataclass(frozen=True)
class Reestimation:
    """A variance estimator that is run again on every draw, on the response or on the residuals."""

    estimator: Local | Rice
    weighted_fitted: Floats | None  # None where the series is the residuals

    def variances(self, errors: Floats, residuals: Floats) -> Floats:
        series = residuals if self.weighted_fitted is None else self.weighted_fitted[:, None] + errors
        return self.estimator.estimate(series)


@dataclass(frozen=True)
class Procedure:
    """Computes the `Levels` of smoothers in the data and in bootstrap draws.

    For independent rows, v_h comes from `variances` (n,) by equation 3.4, and the draws keep the data's v_h
    unless there is a `reestimation`. Without `variances`, v_h is the standard deviation of T_h over the
    draws.
    """

    resampler: Resampler
    variances: Floats | None
    reestimation: Reestimation | None = None
    keeps_diagonal: bool = False

    def observe(self, smoother: Smoother) -> Levels:
        """The levels in the data. Without `variances`, their deviations come from only a few draws."""
        if self.variances is None:
            return self.calibrate([smoother], ROUGH_DRAWS, Executor())[0][0].of_data()
        return Levels.of(smoother, self._in_data(smoother), Deviations.of(smoother, self.variances[:, None]))

    def calibrate(
        self, smoothers: Sequence[Smoother], count: int, executor: Executor, label: str = ""
    ) -> tuple[list[Levels], int]:
        """The levels of each smoother in the data and the draws, and how many refits failed."""
        draws, failed = self.resampler.summarise(smoothers, count, executor, label, self.keeps_diagonal)
        # Without parameters nothing is spanned, and a T_h near 0 is that of events too rare to be drawn.
        rows = len(self.resampler.fit.residuals) if self.resampler.fit.rank else 0
        pairs = zip(smoothers, draws, strict=True)
        return [Levels.calibrated(np.hstack([self._in_data(s), t]), rows, s) for s, t in pairs], failed

    def _in_data(self, smoother: Smoother) -> Floats:
        tested = self.resampler.error_model.tested(self.resampler.fit.residuals[:, None])
        return summarise([smoother], tiles_of(tested), 1, self.keeps_diagonal)[0]

    def resample(
        self, smoothers: Sequence[Smoother], observed: Sequence[Levels], draws: range
    ) -> tuple[list[Levels], Floats]:
        """The levels of each smoother in these draws, and which refits failed. It needs `variances`."""
        block, deviations = self.resampler.block(draws), [levels.deviations for levels in observed]
        statistics = summarise(smoothers, tiles_of(block.residuals), len(draws))
        if self.reestimation is not None and self.variances is not None:
            variances = self.reestimation.variances(block.errors, block.residuals)
            if isinstance(self.reestimation.estimator, Rice):
                ratio = variances / self.variances[0]  # one variance serves all rows, so v_h scales with it
                deviations = [Deviations(v.sd * ratio, v.sd_of_difference * ratio) for v in deviations]
            else:
                deviations = [Deviations.of(smoother, variances) for smoother in smoothers]
        return list(map(Levels.of, smoothers, statistics, deviations)), block.failed
