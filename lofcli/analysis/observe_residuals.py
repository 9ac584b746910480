"""Compute T_h and v_h of every ladder in the data, and say how the draws repeat that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lofcli.analysis.choose_views import Plan
from lofcli.arrays import Floats
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.draws.independent import Independent
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.statistic.procedure import Procedure, Reestimation, observe
from lofcli.engine.statistic.selection import Levels
from lofcli.errors import LofError, Notice
from lofcli.options.settings import Settings
from lofcli.workers.executors import Executor, for_size

SINGLE_FROM_ROWS = 50_000
SINGLE_WEIGHT_RANGE = 1e8


def observe_residuals(plan: Plan, scaled: Scaled, executor: Executor) -> Procedure:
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
    return Procedure(smoothers, observed, variances, draws, reestimation)


def resampler(settings: Settings, scaled: Scaled, variances: Floats) -> Resampler:
    error_sd = np.sqrt(variances)
    multipliers = Multipliers.matching(settings.multiplier, settings.seed, scaled.fit.residuals, error_sd)
    is_solved = settings.refit == "full" and not scaled.problem.is_linear
    return Resampler(scaled.fit, Independent(error_sd, multipliers), scaled.problem if is_solved else None)


def _suits_single_precision(plan: Plan, scaled: Scaled) -> bool:
    weights = scaled.root_weights
    is_long = plan.settings.boot > 0 and len(weights) >= SINGLE_FROM_ROWS
    return is_long and bool(weights.max() < SINGLE_WEIGHT_RANGE * weights.min())


def _variances(plan: Plan, scaled: Scaled) -> tuple[Reestimation | None, Floats]:
    if plan.estimator is None:
        return None, scaled.fit.residual_variances()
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
