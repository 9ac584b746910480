"""Reweight a fit so that its errors have about the same variance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.solve import refit
from lofcli.engine.fit.standardize import LogVariance, Scaled, standardize, variance_floor
from lofcli.errors import LofError, Notice
from lofcli.options.settings import Settings

FAILED = Notice(
    "standardize_failed",
    "The model could not be refitted with weights for the error variance, so the test ran as with "
    "--no-standardize. If the spread of the errors varies a lot, give --weights.",
)


@dataclass(frozen=True)
class VarianceWeights:
    """The rule that turns the root weights of the user's fit into those of the test, for any row."""

    floor: float = 0.0  # added to the family's variance of the response, in units of its dispersion
    log_variance: LogVariance | None = None

    def floored(self, root_weights: Floats, slope: Floats | float) -> Floats:
        return (root_weights**-2.0 + self.floor / slope**2) ** -0.5 if self.floor else root_weights

    def applied(
        self, root_weights: Floats, slope: Floats | float, values: Mapping[str, Floats], slopes: Floats
    ) -> Floats:
        """The test's root weights. `slope` (n) is the link's derivative, and `slopes` (k × n) the model's."""
        root_weights = self.floored(root_weights, slope)
        if self.log_variance is None:
            return root_weights
        return np.asarray(root_weights * np.exp(-self.log_variance.at(values, slopes * root_weights) / 2))


def even_variances(
    settings: Settings, model: FittedModel
) -> tuple[Scaled, VarianceWeights, tuple[Notice, ...]]:
    """The fit under weights that even out the error variance, the rule for those weights, and any warning."""
    problem, fit, outcome, variance_weights = model.problem, model.fit, model.outcome, VarianceWeights()
    if not settings.standardize:
        return Scaled.of(problem, fit), variance_weights, ()
    try:
        floor = variance_floor(outcome.observed)
        if floor and not outcome.is_plain:
            # The family's own weights have no floor, and are largest where the response is all zeros.
            floor = min(floor, float(np.mean((outcome.observed - outcome.mean) ** 2)) / 4)
            variance_weights = VarianceWeights(floor / (fit.rss / len(fit.residuals)))
            floored = variance_weights.floored(problem.full_root_weights, outcome.slope)
            problem = replace(problem, root_weights=floored)
            fit = refit(problem, fit.theta)
        # Weights from many covariates echo skewed errors, and without parameters nothing absorbs that shift.
        axes = [Axis.of_fitted(fit.fitted)] if outcome.is_plain and not fit.rank else model.covariates
        scaled, log_variance = standardize(problem, fit, axes, floor / outcome.slope**2)
        return scaled, replace(variance_weights, log_variance=log_variance), ()
    except LofError:
        return Scaled.of(model.problem, model.fit), VarianceWeights(), (FAILED,)
