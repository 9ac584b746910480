"""Say how a draw is made and refitted, and where the variances behind v_h come from."""

import numpy as np

from lofcli.analysis.choose_views import Plan
from lofcli.analysis.model_errors import ErrorAssumption
from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.draws.independent import Independent
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.statistic.procedure import Procedure, Reestimation
from lofcli.options.settings import Settings


def plan_draws(plan: Plan, assumption: ErrorAssumption) -> Procedure:
    """The bootstrap procedure. v_h is from the paper's formula for independent rows, and else from draws."""
    scaled, error_model = assumption.scaled, assumption.error_model
    if error_model is not None:
        draws = resampler(plan.settings, scaled, error_model)
        return Procedure(draws, None, keeps_diagonal=error_model.keeps_diagonal)
    reestimation, variances = _variances(plan, scaled)
    draws = resampler(plan.settings, scaled, wild(plan.settings, scaled, variances))
    return Procedure(draws, variances, reestimation)


def wild(settings: Settings, scaled: Scaled, variances: Floats) -> Independent:
    """The wild bootstrap of single rows with these error variances."""
    error_sd = np.sqrt(variances)
    law, seed = settings.multiplier, settings.seed
    return Independent(error_sd, Multipliers.matching(law, seed, scaled.fit.residuals, error_sd))


def resampler(settings: Settings, scaled: Scaled, error_model: ErrorModel) -> Resampler:
    """Draws from this error model, refitted in full or linearly as --refit says."""
    is_solved = settings.refit == "full" and not scaled.problem.is_linear
    return Resampler(scaled.fit, error_model, scaled.problem if is_solved else None)


def _variances(plan: Plan, scaled: Scaled) -> tuple[Reestimation | None, Floats]:
    """The estimator to run again on each draw, if any, and the error variance of each row in the data."""
    if plan.estimator is None:
        return None, scaled.fit.residual_variances()
    of_response = plan.settings.variance_of == "response"
    reestimation = Reestimation(
        plan.estimator, scaled.fit.fitted * scaled.root_weights if of_response else None
    )
    residuals = scaled.fit.residuals[:, None]
    return reestimation, reestimation.variances(residuals, residuals)[:, 0] * np.ones(len(residuals))
