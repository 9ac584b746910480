"""The error model applied to the user's own fit, for its standard errors, the band and the other tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lofcli.analysis.fit_model import Sample
from lofcli.analysis.plan_draws import resampler, wild
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats
from lofcli.engine.draws.base import Batch, ErrorModel
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.draws.clustered import Clustered
from lofcli.engine.draws.serial import Serial
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.summary import Summary
from lofcli.workers.executors import Executor


def standard_errors(sample: Sample, evidence: Evidence) -> Floats:
    """Those of least squares, unless the errors are correlated or their shape is stated."""
    fit, model, settings = sample.fit, evidence.assumption.model, evidence.plan.settings
    if model is None or (evidence.assumption.summary.model == "normal" and settings.noise != "proportional"):
        return fit.std_errors
    directions = fit.tangent @ np.nan_to_num(fit.to_theta).T
    if sample.clusters is None or (isinstance(model, Serial) and model.panel is None):
        errors = model.spread(sample.problem.weighted(directions.T / evidence.scaled.root_weights).T)
    else:
        errors = Clustered.of(fit, sample.clusters, settings.seed).spread(directions)
    return np.where(np.isfinite(fit.std_errors), errors, np.nan)


def own_draws(own: Scaled, evidence: Evidence) -> Resampler:
    model, settings = evidence.assumption.model, evidence.plan.settings
    if model is None:
        return resampler(settings, own, wild(settings, own, own.fit.residual_variances()))
    return resampler(settings, own, _Reweighted(model, own.root_weights / evidence.scaled.root_weights))


def resampled(
    summaries: Sequence[Summary], source: Resampler, count: int, executor: Executor, label: str
) -> list[Floats]:
    batches = executor.map(_summarise_draws, (source, summaries), source.batches(count, True), label)
    return [np.concatenate(parts, axis=-1)[..., :count] for parts in zip(*batches, strict=True)]


def _summarise_draws(shared: tuple[Resampler, Sequence[Summary]], draws: range) -> list[Floats]:
    return shared[0].summarise(shared[1], draws)[0]


@dataclass(frozen=True)
class _Reweighted:
    """A model's errors under other weights, with the residuals left as they are."""

    model: ErrorModel
    ratio: Floats

    @property
    def streams(self) -> bool:
        return self.model.streams

    def errors(self, draws: range, dtype: type[Any] = np.float64) -> Batch:
        errors = self.model.errors(draws)
        return lambda rows: errors(rows) * self.ratio[rows, None]

    def tested(self, residuals: Floats) -> Floats:
        return residuals
