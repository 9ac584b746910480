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

    def batches(self, count: int) -> list[range]:
        return self.resampler.batches(count, whole=self.reestimation is not None)

    def observe(self, smoother: Smoother) -> Levels:
        """The data's levels. Deviations from the draws are rough here, until `Levels.calibrated` has all."""
        t = self.in_data(smoother)
        if self.variances is not None:
            return Levels(t, Deviations.of(smoother, self.variances[:, None]))
        draws = [self.in_draws([smoother], batch)[0][0] for batch in self.batches(ROUGH_DRAWS)]
        return Levels.calibrated(np.hstack([t, *draws])).of_data()

    def in_data(self, smoother: Smoother) -> Floats:
        tested = self.resampler.error_model.tested(self.resampler.fit.residuals[:, None])
        return summarise([smoother], tiles_of(tested), 1, self.variances is None)[0]

    def in_draws(self, smoothers: Sequence[Smoother], draws: range) -> tuple[list[Floats], Floats]:
        """T_h of each smoother, and which refits failed."""
        return self.resampler.summarise(smoothers, draws, self.variances is None)

    def resample(
        self, smoothers: Sequence[Smoother], observed: Sequence[Levels], draws: range
    ) -> tuple[list[Levels], Floats]:
        """For independent rows: the levels of each smoother in these draws, and which refits failed."""
        deviations = [levels.deviations for levels in observed]
        if self.reestimation is None or self.variances is None:
            statistics, failed = self.in_draws(smoothers, draws)
        else:
            block = self.resampler.block(draws)
            statistics, failed = summarise(smoothers, tiles_of(block.residuals), len(draws)), block.failed
            variances = self.reestimation.variances(block.errors, block.residuals)
            if isinstance(self.reestimation.estimator, Rice):
                deviations = [v.scaled(variances / self.variances[0]) for v in deviations]
            else:
                deviations = [Deviations.of(smoother, variances) for smoother in smoothers]
        return [Levels(t, v) for t, v in zip(statistics, deviations, strict=True)], failed
