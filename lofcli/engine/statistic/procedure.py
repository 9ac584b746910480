"""The test as a whole, applied alike to the data and to each bootstrap draw."""

from collections.abc import Sequence
from dataclasses import dataclass

from lofcli.arrays import Floats
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.smoothers.base import Smoother
from lofcli.engine.statistic.selection import Deviations, Levels
from lofcli.engine.statistic.variance import Local, Rice
from lofcli.engine.summary import summarise, tiles_of


@dataclass(frozen=True)
class Reestimation:
    """A variance estimator that is run again on every draw, on the response or on the residuals."""

    estimator: Local | Rice
    weighted_fitted: Floats | None  # None where the series is the residuals

    def variances(self, errors: Floats, residuals: Floats) -> Floats:
        series = residuals if self.weighted_fitted is None else self.weighted_fitted[:, None] + errors
        return self.estimator.estimate(series)


def observe(smoother: Smoother, residuals: Floats, variances: Floats) -> Levels:
    (t,) = summarise([smoother], tiles_of(residuals[:, None]), 1)
    return Levels(t, Deviations.of(smoother, variances[:, None]))


@dataclass(frozen=True)
class Procedure:
    """Without a `reestimation`, every draw keeps the deviations of the `observed` data."""

    smoothers: Sequence[Smoother]
    observed: Sequence[Levels]
    variances: Floats
    resampler: Resampler
    reestimation: Reestimation | None

    def batches(self, count: int) -> list[range]:
        return self.resampler.batches(count, whole=self.reestimation is not None)

    def resample(self, draws: range) -> tuple[list[Levels], Floats]:
        """The levels of each smoother in these draws, and which refits failed."""
        if self.reestimation is None:
            statistics, failed = self.resampler.summarise(self.smoothers, draws)
            deviations = [levels.deviations for levels in self.observed]
        else:
            block = self.resampler.block(draws)
            failed = block.failed
            statistics = summarise(self.smoothers, tiles_of(block.residuals), len(draws))
            variances = self.reestimation.variances(block.errors, block.residuals)
            if isinstance(self.reestimation.estimator, Rice):
                change = variances / self.variances[0]
                deviations = [levels.deviations.scaled(change) for levels in self.observed]
            else:
                deviations = [Deviations.of(smoother, variances) for smoother in self.smoothers]
        return [Levels(t, v) for t, v in zip(statistics, deviations, strict=True)], failed
