"""Choose h and compute each view's statistic, in the data and in every draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.choose_views import Plan
from lofcli.analysis.observe_residuals import resampler
from lofcli.analysis.weigh_evidence import Evidence, Finding, ViewEvidence
from lofcli.arrays import Floats
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.smoothers.base import View
from lofcli.engine.statistic.comparisons import ladder_statistics
from lofcli.engine.statistic.procedure import Procedure
from lofcli.engine.statistic.selection import Levels, penalty_weight
from lofcli.engine.summary import Summary
from lofcli.errors import LofError
from lofcli.options.settings import Settings
from lofcli.workers.executors import Executor


def run_bootstrap(plan: Plan, scaled: Scaled, procedure: Procedure, executor: Executor) -> Evidence:
    settings, observed = plan.settings, procedure.observed
    gamma = penalty_weight(settings.penalty or 0.0, plan.views) if settings.gamma is None else settings.gamma

    scoring = _Scoring([len(view.ladders) for view in plan.views], gamma, settings.compare)
    scores, failed = [scoring.of(observed)], 0
    if settings.boot:
        tasks = procedure.batches(settings.boot)
        batches = executor.map(_score_draws, (procedure, scoring), tasks, "Bootstrap")
        scores += [batch for batch, _ in batches]
        failed = int(np.concatenate([flags for _, flags in batches])[: settings.boot].sum())
    joined = {
        key: np.concatenate([s[key] for s in scores], axis=-1)[..., : settings.boot + 1] for key in scores[0]
    }
    if not np.isfinite(joined["views"]).all():
        raise LofError(
            "The statistic overflowed. Rescale the weights or the matrices, so that they are near 1."
        )

    levels = iter(observed)

    def view_evidence(view: View, statistics: Floats) -> ViewEvidence:
        findings = tuple(Finding(ladder, next(levels), gamma) for ladder in view.ladders)
        return ViewEvidence(view.name, findings, statistics)

    views = tuple(map(view_evidence, plan.views, joined.pop("views")))
    return Evidence(plan, scaled, procedure.variances, gamma, views, joined, failed)


def resampled(
    summaries: Sequence[Summary], scaled: Scaled, settings: Settings, executor: Executor, label: str
) -> list[Floats]:
    """Other summaries of this fit's residuals, in draws made with the test's own multipliers."""
    source = resampler(settings, scaled, scaled.fit.residual_variances())
    batches = executor.map(_summarise_draws, (source, summaries), source.batches(settings.boot, True), label)
    return [np.concatenate(parts, axis=-1)[..., : settings.boot] for parts in zip(*batches, strict=True)]


def _summarise_draws(shared: tuple[Resampler, Sequence[Summary]], draws: range) -> list[Floats]:
    return shared[0].summarise(shared[1], draws)[0]


@dataclass(frozen=True)
class _Scoring:
    """Reduces the levels of all ladders to the few numbers that are kept for each draw."""

    ladders_in_view: Sequence[int]
    gamma: float
    compare: bool

    def of(self, ladders: Sequence[Levels]) -> dict[str, Floats]:
        statistics = np.array([levels.statistic(self.gamma) for levels in ladders])
        starts = np.cumsum([0, *self.ladders_in_view[:-1]])
        rivals = ladder_statistics(ladders[: self.ladders_in_view[0]], self.gamma) if self.compare else {}
        return {"views": np.maximum.reduceat(statistics, starts), **rivals}


def _score_draws(shared: tuple[Procedure, _Scoring], draws: range) -> tuple[dict[str, Floats], Floats]:
    procedure, scoring = shared
    ladders, failed = procedure.resample(draws)
    return scoring.of(ladders), failed
