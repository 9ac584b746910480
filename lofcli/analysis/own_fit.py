"""The error model applied to the user's own fit, for its standard errors, the band and the other tests."""

from dataclasses import dataclass

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.plan_draws import resampler, wild
from lofcli.analysis.weigh_evidence import Evidence, Ranking
from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.draws.buckets import Buckets
from lofcli.engine.draws.clustered import Clustered
from lofcli.engine.draws.normal import Normal
from lofcli.engine.draws.serial import Serial
from lofcli.engine.fit.standardize import Scaled


def are_model_based(evidence: Ranking) -> bool:
    """Whether the standard errors rest on the family's variance, rather than on the error model."""
    model = evidence.assumption.summary.model
    return model == "independent" or (model == "normal" and evidence.plan.settings.noise != "proportional")


def standard_errors(sample: FittedModel, evidence: Evidence) -> Floats:
    """Those of least squares, unless the errors are correlated or their shape is stated."""
    fit, model, settings = sample.fit, evidence.assumption.model, evidence.plan.settings
    if are_model_based(evidence):
        return fit.std_errors
    directions = fit.jacobian_basis @ np.nan_to_num(fit.to_theta).T
    if sample.clusters is not None and not (isinstance(model, Serial) and model.panel is None):
        errors = Clustered.of(fit, sample.clusters, settings.seed).spread(directions)
    else:
        assert isinstance(model, Serial | Normal)
        errors = model.spread(sample.problem.weighted(directions.T / evidence.scaled.root_weights).T)
    return np.where(np.isfinite(fit.std_errors), errors, np.nan)


def own_draws(own: Scaled, evidence: Evidence) -> Resampler:
    model, settings = evidence.assumption.model, evidence.plan.settings
    if model is None:
        return resampler(settings, own, wild(settings, own, own.fit.residual_variances()))
    if isinstance(model, Buckets):
        return resampler(settings, own, Buckets.dealt(own.fit, model.clusters, settings.seed))
    return resampler(settings, own, _Reweighted(model, own.root_weights / evidence.scaled.root_weights))


@dataclass(frozen=True)
class _Reweighted:
    """A model's errors under other weights, with the residuals left as they are."""

    model: ErrorModel
    ratio: Floats

    def errors(self, draws: range) -> Floats:
        return self.model.errors(draws) * self.ratio[:, None]

    def tested(self, residuals: Floats) -> Floats:
        return residuals
