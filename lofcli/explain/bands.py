"""The bands in pictures: what chance makes of each curve if the model is true."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.own_fit import own_draws
from lofcli.analysis.weigh_evidence import CombinedEvidence, Evidence
from lofcli.arrays import Floats
from lofcli.engine.draws.clustered import multipliers_for
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.summary import Sums, WholeBlock
from lofcli.explain.local_means import LocalMeans
from lofcli.workers.executors import Executor

# With B + 1 a multiple of 40, the ends of a 95% band are two of the draws.
MOST_DRAWS, FEWEST_DRAWS = 199, 39
# Rows times draws, which keeps a band to about a second.
BUDGET = 20_000_000


def band_draws(evidence: CombinedEvidence, rows: int) -> int:
    affordable = max(BUDGET // rows // 40 * 40 - 1, FEWEST_DRAWS)
    boot = evidence.plan.settings.boot
    return min(max(boot, FEWEST_DRAWS), MOST_DRAWS, affordable) if boot else 0


def residual_bands(
    curves: Sequence[LocalMeans], model: FittedModel, evidence: Evidence, executor: Executor
) -> dict[LocalMeans, Floats]:
    """The bands of the residuals' local means, from draws of the test's error model."""
    if not (count := band_draws(evidence, len(model.table))):
        return {}
    own = Scaled.of(model.problem, model.fit)
    summary = _Curves(curves, model.outcome.slope / own.root_weights)
    # Buckets would hand over a column for each of them at once, so the draws come in blocks.
    (draws,), _ = own_draws(own, evidence).summarise([summary], count, executor, "Band", keep_diagonal=False)
    return _ends(draws, curves)


def bands_from_signs(
    curves: Sequence[LocalMeans],
    values: Callable[[LocalMeans, Floats], Floats],
    evidence: CombinedEvidence,
    *,
    rows: int,
    buckets: int,
) -> dict[LocalMeans, Floats]:
    """The bands of curves whose `values` (rows × draws) follow from a sign for each bucket in each draw."""
    if not (count := band_draws(evidence, rows)):
        return {}
    signs = multipliers_for(buckets, evidence.plan.settings.seed).first(count)
    blocks = np.array_split(signs, count // FEWEST_DRAWS, axis=1)
    draws = [
        [curve.of(values(curve, block)).reshape(-1, block.shape[1]) for block in blocks] for curve in curves
    ]
    return _ends(np.block(draws), curves)


def _ends(draws: Floats, curves: Sequence[LocalMeans]) -> dict[LocalMeans, Floats]:
    """The pointwise 95% bands. `draws` holds these curves end to end, with one column for each draw."""
    ends = np.quantile(draws, [0.025, 0.975], axis=1, method="weibull")
    parts = np.split(ends, np.cumsum([curve.cells.size for curve in curves])[:-1], axis=1)
    return {curve: part.reshape(2, *curve.shape) for curve, part in zip(curves, parts, strict=True)}


@dataclass
class _Curves(WholeBlock):
    """A Summary of all curves, end to end. `scale` takes weighted residuals to the response's units."""

    curves: Sequence[LocalMeans]
    scale: Floats

    def __post_init__(self) -> None:
        self.rows = len(self.scale)

    def finish(self, sums: Sums) -> Floats:
        residuals = sums[0] * self.scale[:, None]
        return np.vstack([curve.of(residuals).reshape(-1, residuals.shape[1]) for curve in self.curves])
