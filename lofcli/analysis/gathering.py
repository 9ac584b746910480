"""From a fitted sample to its evidence: standardize, observe every ladder, and run the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.evidence import Evidence, Finding, ViewEvidence
from lofcli.analysis.plan import Plan, make_plan
from lofcli.analysis.request import Request
from lofcli.analysis.sample import Sample
from lofcli.arrays import Floats
from lofcli.engine.bootstrap import Resampler
from lofcli.engine.comparisons import ladder_statistics
from lofcli.engine.multipliers import Multipliers
from lofcli.engine.procedure import Procedure, Reestimation, observe
from lofcli.engine.selection import Levels, penalty_weight
from lofcli.engine.smoothers.base import View
from lofcli.engine.standardize import Scaled, standardize
from lofcli.engine.summary import Summary
from lofcli.engine.variance import residual_variances
from lofcli.errors import LofError, Notice
from lofcli.execution import Executor, for_size
from lofcli.settings import Settings

SINGLE_FROM_ROWS = 50_000
SINGLE_WEIGHT_RANGE = 1e8


def set_up(request: Request, sample: Sample, executor: Executor) -> tuple[Plan, Scaled, Floats, Procedure]:
    """All that comes before the draws: the plan, the fit under test, its error variances, and T_h and v_h."""
    scaled, warnings = _standardized(request.settings, sample)
    plan = make_plan(request, sample, scaled, executor)
    plan.warnings += warnings
    reestimation, variances = _variances(plan, scaled)
    smoothers = [ladder.smoother for ladder in plan.ladders]
    observed = for_size(executor, len(variances)).call_all(
        [partial(observe, smoother, scaled.fit.residuals, variances) for smoother in smoothers]
    )
    _require_variation(observed, variances, plan.settings)
    draws = resampler(plan.settings, scaled, variances)
    if draws.streams and reestimation is None and _suits_single_precision(plan, scaled):
        draws = replace(draws, is_single=True)
        plan.notes.append(Notice("single_precision", "At this size the draws use single precision."))
    return plan, scaled, variances, Procedure(smoothers, observed, draws, reestimation)


def gather(request: Request, sample: Sample, executor: Executor) -> Evidence:
    plan, scaled, variances, procedure = set_up(request, sample, executor)
    settings, observed = plan.settings, procedure.observed
    gamma = penalty_weight(settings.penalty or 0.0, plan.views) if settings.gamma is None else settings.gamma

    scoring = _Scoring([len(view.ladders) for view in plan.views], gamma, settings.compare)
    scores, failed = [scoring.of(observed)], 0
    if settings.boot:
        batches = executor.map(
            _score_draws, (procedure, scoring), procedure.batches(settings.boot), "Bootstrap"
        )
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
    return Evidence(plan, scaled, variances, gamma, views, joined, failed)


def resampler(settings: Settings, scaled: Scaled, variances: Floats) -> Resampler:
    error_sd = np.sqrt(variances)
    multipliers = Multipliers.matching(settings.multiplier, settings.seed, scaled.fit.residuals, error_sd)
    is_solved = settings.refit == "full" and not scaled.problem.is_linear
    return Resampler(scaled.fit, error_sd, multipliers, scaled.problem if is_solved else None)


def resampled(
    summaries: Sequence[Summary], scaled: Scaled, settings: Settings, executor: Executor, label: str
) -> list[Floats]:
    """Other summaries of this fit's residuals, in draws made with the test's own multipliers."""
    source = resampler(settings, scaled, residual_variances(scaled.fit))
    batches = executor.map(_summarise_draws, (source, summaries), source.batches(settings.boot, True), label)
    return [np.concatenate(parts, axis=-1)[..., : settings.boot] for parts in zip(*batches, strict=True)]


def _summarise_draws(shared: tuple[Resampler, Sequence[Summary]], draws: range) -> list[Floats]:
    return shared[0].summarise(shared[1], draws)[0]


def _suits_single_precision(plan: Plan, scaled: Scaled) -> bool:
    weights = scaled.root_weights
    is_long = plan.settings.boot > 0 and len(weights) >= SINGLE_FROM_ROWS
    return is_long and bool(weights.max() < SINGLE_WEIGHT_RANGE * weights.min())


def _standardized(settings: Settings, sample: Sample) -> tuple[Scaled, list[Notice]]:
    warnings = []
    if settings.standardize:
        try:
            return standardize(sample.problem, sample.fit, sample.covariates), []
        except LofError:
            message = (
                "The model could not be refitted with weights for the error variance, so the test ran as "
                "with --no-standardize. If the spread of the errors varies a lot, give --weights."
            )
            warnings.append(Notice("standardize_failed", message))
    return Scaled.of(sample.problem, sample.fit), warnings


def _variances(plan: Plan, scaled: Scaled) -> tuple[Reestimation | None, Floats]:
    if plan.estimator is None:
        return None, residual_variances(scaled.fit)
    of_response = plan.settings.variance_of == "response"
    reestimation = Reestimation(
        plan.estimator, scaled.fit.fitted * scaled.root_weights if of_response else None
    )
    residuals = scaled.fit.residuals[:, None]
    return reestimation, reestimation.variances(residuals, residuals)[:, 0] * np.ones(len(residuals))


def _require_variation(observed: Sequence[Levels], variances: Floats, settings: Settings) -> None:
    if any(levels.deviations.sd[0, 0] > 0 for levels in observed):
        return
    if not variances.any():
        remedy = "Raise --variance-bandwidth, or use --variance residual."
        raise LofError(f"The estimated error variance is zero in every row. {remedy}")
    remedy = "Add data." if settings.smoother == "auto" else "Raise --h0, or use --smoother auto."
    raise LofError(
        f"The statistic is undefined: at the coarsest h, no two rows with any error are near. {remedy}"
    )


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
