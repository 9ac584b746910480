"""Say how a draw is made and refitted, and where the variances behind v_h come from."""

from dataclasses import replace

import numpy as np

from lofcli.analysis.choose_views import Plan
from lofcli.analysis.model_errors import Assumption
from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.draws.independent import Independent
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.statistic.procedure import Procedure, Reestimation
from lofcli.errors import Notice
from lofcli.options.settings import Settings

SINGLE_FROM_ROWS = 50_000
SINGLE_WEIGHT_RANGE = 1e8


def plan_draws(plan: Plan, assumption: Assumption) -> Procedure:
    scaled, reestimation, variances = assumption.scaled, None, None
    if assumption.model is None:
        reestimation, variances = _variances(plan, scaled)
        draws = resampler(plan.settings, scaled, wild(plan.settings, scaled, variances))
    else:
        draws = resampler(plan.settings, scaled, assumption.model)
    if draws.streams and reestimation is None and _suits_single_precision(plan, scaled):
        draws = replace(draws, is_single=True)
        plan.notes.append(Notice("single_precision", "At this size the draws use single precision."))
    return Procedure(draws, variances, reestimation)


def wild(settings: Settings, scaled: Scaled, variances: Floats) -> Independent:
    error_sd = np.sqrt(variances)
    law, seed = settings.multiplier, settings.seed
    return Independent(error_sd, Multipliers.matching(law, seed, scaled.fit.residuals, error_sd))


def resampler(settings: Settings, scaled: Scaled, model: ErrorModel) -> Resampler:
    is_solved = settings.refit == "full" and not scaled.problem.is_linear
    return Resampler(scaled.fit, model, scaled.problem if is_solved else None)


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
