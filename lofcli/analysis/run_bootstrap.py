"""Compute T_h, choose h and form each view's statistic, in the data and in every draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lofcli.analysis.choose_views import Plan
from lofcli.analysis.model_errors import ErrorAssumption
from lofcli.analysis.weigh_evidence import Evidence, Finding, ViewEvidence
from lofcli.arrays import Floats
from lofcli.engine.smoothers.base import Smoother, View
from lofcli.engine.statistic.comparisons import ladder_statistics
from lofcli.engine.statistic.procedure import Procedure
from lofcli.engine.statistic.selection import Levels
from lofcli.errors import LofError
from lofcli.options.settings import Settings
from lofcli.workers.executors import Executor, executor_for_rows

Scores = dict[str, Floats]


def run_bootstrap(
    plan: Plan, assumption: ErrorAssumption, procedure: Procedure, executor: Executor
) -> Evidence:
    """Compute each view's statistic in the data and in the bootstrap draws."""
    settings, gamma = plan.settings, plan.gamma
    smoothers = [ladder.smoother for ladder in plan.ladders]
    scoring = _Scoring(procedure, smoothers, [len(view.ladders) for view in plan.views], gamma, settings)
    run = scoring.by_draws if procedure.variances is None else scoring.by_formula
    observed, scores, failed = run(executor)
    if not np.isfinite(scores["views"]).all():
        raise LofError(
            "The statistic overflowed. Rescale the weights or the matrices, so that they are near 1."
        )

    levels = iter(observed)

    def view_evidence(view: View, statistics: Floats) -> ViewEvidence:
        findings = tuple(Finding(ladder, next(levels), gamma) for ladder in view.ladders)
        return ViewEvidence(view.name, findings, statistics)

    views = tuple(map(view_evidence, plan.views, scores.pop("views")))
    return Evidence(
        plan=plan,
        errors=assumption.summary,
        unit=assumption.scaled.unit,
        gamma=gamma,
        views=views,
        refits_failed=failed,
        assumption=assumption,
        procedure=procedure,
        rivals=scores,
    )


@dataclass(frozen=True)
class _Scoring:
    """Computes the statistics, with v_h from the paper's formula or from the draws.

    Both ways return the data's levels, the scores of the data and the draws, and the number of failed refits.
    """

    procedure: Procedure
    smoothers: Sequence[Smoother]
    ladders_in_view: Sequence[int]
    gamma: float
    settings: Settings

    def by_formula(self, executor: Executor) -> tuple[list[Levels], Scores, int]:
        """Score each batch of draws as it is made, which is possible since v_h is known beforehand."""
        observe = [partial(self.procedure.observe, smoother) for smoother in self.smoothers]
        observed = executor_for_rows(executor, len(self.procedure.resampler.fit.residuals)).call_all(observe)
        self._require_variation(observed)
        count = self.settings.boot
        batches = executor.map(
            _scored_draws, (self, observed), self.procedure.resampler.batches(count), "Bootstrap"
        )
        parts = [self.scores(observed), *(batch for batch, _ in batches)]
        scores = {key: np.concatenate([p[key] for p in parts], axis=-1)[..., : count + 1] for key in parts[0]}
        return observed, scores, int(np.concatenate([[], *(flags for _, flags in batches)])[:count].sum())

    def by_draws(self, executor: Executor) -> tuple[list[Levels], Scores, int]:
        """Keep T_h of all draws, estimate its moments from them, and then score them."""
        ladders, failed = self.procedure.calibrate(self.smoothers, self.settings.boot, executor, "Bootstrap")
        self._require_variation(ladders)
        return [levels.of_data() for levels in ladders], self.scores(ladders), failed

    def scores(self, ladders: Sequence[Levels]) -> Scores:
        """Each view's statistic, the largest over its ladders (views × columns), and those of --compare."""
        statistics = np.array([levels.statistic(self.gamma) for levels in ladders])
        scores = {"views": np.maximum.reduceat(statistics, np.cumsum([0, *self.ladders_in_view[:-1]]))}
        if self.settings.compare:
            scores |= ladder_statistics(ladders[: self.ladders_in_view[0]], self.gamma)
        return scores

    def _require_variation(self, observed: Sequence[Levels]) -> None:
        if any(levels.deviations.sd[0, 0] > 0 for levels in observed):
            return
        if self.procedure.variances is None:
            raise LofError(
                "There is nothing to test: every draw gives the same statistic, because the smoother spans "
                "all that the model leaves. Add data, or simplify the model."
            )
        if not self.procedure.variances.any():
            remedy = "Raise --variance-bandwidth, or use --variance residual."
            raise LofError(f"The estimated error variance is zero in every row. {remedy}")
        remedy = "Add data." if self.settings.smoother == "auto" else "Raise --h0, or use --smoother auto."
        raise LofError(
            f"The statistic is undefined: at the coarsest h, no two rows with any error are near. {remedy}"
        )


def _scored_draws(shared: tuple[_Scoring, Sequence[Levels]], draws: range) -> tuple[Scores, Floats]:
    scoring, observed = shared
    ladders, failed = scoring.procedure.resample(scoring.smoothers, observed, draws)
    return scoring.scores(ladders), failed
