"""What chance makes of each curve if the model is true."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.own_fit import own_draws
from lofcli.analysis.weigh_evidence import CombinedEvidence, Evidence
from lofcli.arrays import Floats
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.smoothers.base import Smoother
from lofcli.engine.summary import Sums, WholeBlock
from lofcli.explain.local_means import LocalMeans
from lofcli.workers.executors import Executor

# With B + 1 a multiple of 40, the ends of a 95% band are two of the draws.
MOST_DRAWS, FEWEST_DRAWS = 199, 39
BUDGET = 20_000_000


def band_draws(evidence: CombinedEvidence, rows: int) -> int:
    affordable = max(BUDGET // rows // 40 * 40 - 1, FEWEST_DRAWS)
    boot = evidence.plan.settings.boot
    return min(max(boot, FEWEST_DRAWS), MOST_DRAWS, affordable) if boot else 0


def bands(
    of_departure: Sequence[LocalMeans],
    of_residuals: Sequence[LocalMeans],
    sample: FittedModel,
    evidence: Evidence,
    executor: Executor,
) -> dict[LocalMeans, Floats]:
    """The ends of each curve's pointwise 95% band."""
    if not (count := band_draws(evidence, len(sample.table))):
        return {}
    own, finding = Scaled.of(sample.problem, sample.fit), evidence.strongest.best
    curves = Curves(
        of_departure,
        of_residuals,
        own.root_weights,
        sample.outcome,
        evidence.scaled,
        finding.ladder.smoother,
        finding.level,
    )
    # Buckets would hand over a column for each of them at once, so the draws come in blocks.
    (draws,), _ = own_draws(own, evidence).summarise([curves], count, executor, "Band", keep_diagonal=False)
    return ends_of(draws, [*of_departure, *of_residuals])


def ends_of(draws: Floats, everything: Sequence[LocalMeans]) -> dict[LocalMeans, Floats]:
    """`draws` holds these curves end to end, with one column for each draw."""
    ends = np.quantile(draws, [0.025, 0.975], axis=1, method="weibull")
    parts = np.split(ends, np.cumsum([means.cells.size for means in everything])[:-1], axis=1)
    return {means: part.reshape(2, *means.shape) for means, part in zip(everything, parts, strict=True)}


@dataclass
class Curves(WholeBlock):
    """A Summary: all the curves, end to end, for residuals of the user's fit times its `root_weights`."""

    of_departure: Sequence[LocalMeans]
    of_residuals: Sequence[LocalMeans]
    root_weights: Floats
    outcome: Outcome
    scaled: Scaled
    smoother: Smoother
    level: int

    def __post_init__(self) -> None:
        self.rows = len(self.root_weights)

    def finish(self, sums: Sums) -> Floats:
        residuals = sums[0] / self.root_weights[:, None]
        departures = self._departures(residuals)
        if not self.outcome.is_plain:
            family, mean = self.outcome.family, self.outcome.mean[:, None]
            slope = np.reshape(self.outcome.slope, (-1, 1))
            residuals *= slope
            departures = np.clip(departures * slope, family.low - mean, family.high - mean)
        curves = [means.of(departures) for means in self.of_departure]
        curves += [means.of(residuals) for means in self.of_residuals]
        return np.vstack([curve.reshape(-1, residuals.shape[1]) for curve in curves])

    def _departures(self, residuals: Floats) -> Floats:
        """The steps of `estimate_departure`: refit with the test's weights, and smooth what is left."""
        fit, root_weights = self.scaled.fit, self.scaled.root_weights[:, None]
        weighted = residuals * root_weights
        left = fit.unexplained(weighted)
        smoothed, leverages = self.smoother.smooth(self.level, left)
        smoothed += leverages[:, None] * left
        explained, squares = (np.einsum("ij,ij->j", block, smoothed) for block in (left, smoothed))
        smoothed *= np.maximum(explained, 0.0) / np.where(squares, squares, 1.0)
        return np.asarray((weighted - left + smoothed) / root_weights)
