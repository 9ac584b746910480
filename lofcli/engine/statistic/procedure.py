"""The test as a whole, applied alike to the data and to each bootstrap draw."""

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
    """Independent rows have `variances`, and v_h from the paper's formula; else it is taken from the draws.

    Without a `reestimation`, every draw keeps the deviations of the data.
    """

    resampler: Resampler
    variances: Floats | None
    reestimation: Reestimation | None = None
    keeps_diagonal: bool = False

    def observe(self, smoother: Smoother) -> Levels:
        """The data's levels. Deviations that come from draws are rough here."""
        if self.variances is None:
            return self.calibrate([smoother], ROUGH_DRAWS, Executor())[0][0].of_data()
        return Levels(self._in_data(smoother), Deviations.of(smoother, self.variances[:, None]))

    def calibrate(
        self, smoothers: Sequence[Smoother], count: int, executor: Executor, label: str = ""
    ) -> tuple[list[Levels], int]:
        """The levels of each smoother in the data and the draws, and how many refits failed."""
        draws, failed = self.resampler.summarise(smoothers, count, executor, label, self.keeps_diagonal)
        pairs = zip(map(self._in_data, smoothers), draws, strict=True)
        rows = len(self.resampler.fit.residuals)
        return [Levels.calibrated(np.hstack(pair), rows) for pair in pairs], failed

    def _in_data(self, smoother: Smoother) -> Floats:
        tested = self.resampler.error_model.tested(self.resampler.fit.residuals[:, None])
        return summarise([smoother], tiles_of(tested), 1, self.keeps_diagonal)[0]

    def resample(
        self, smoothers: Sequence[Smoother], observed: Sequence[Levels], draws: range
    ) -> tuple[list[Levels], Floats]:
        """With `variances`: the levels of each smoother in these draws, and which refits failed."""
        block, deviations = self.resampler.block(draws), [levels.deviations for levels in observed]
        statistics = summarise(smoothers, tiles_of(block.residuals), len(draws))
        if self.reestimation is not None and self.variances is not None:
            variances = self.reestimation.variances(block.errors, block.residuals)
            if isinstance(self.reestimation.estimator, Rice):
                deviations = [v.scaled(variances / self.variances[0]) for v in deviations]
            else:
                deviations = [Deviations.of(smoother, variances) for smoother in smoothers]
        return [Levels(t, v) for t, v in zip(statistics, deviations, strict=True)], block.failed
