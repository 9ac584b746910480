"""The error model applied to the user's fit, for its standard errors, the bands and the other tests.

The test itself is of a refit with standardizing weights.
"""

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.plan_draws import resampler, wild
from lofcli.analysis.weigh_evidence import CombinedEvidence, Evidence
from lofcli.arrays import Floats
from lofcli.engine.draws.bootstrap import Resampler
from lofcli.engine.draws.clustered import Clustered
from lofcli.engine.draws.two_way import two_way_spread
from lofcli.engine.fit.standardize import Scaled


def are_model_based(evidence: CombinedEvidence) -> bool:
    """Whether the standard errors rest on the family's variance, rather than on the error model."""
    name = evidence.errors.model
    return name == "independent" or (name == "normal" and evidence.plan.settings.noise != "proportional")


def standard_errors(model: FittedModel, evidence: Evidence) -> Floats:
    """The parameters' standard errors: the usual ones, or else from the error model, or else by CR2."""
    fit, clusters, spread = model.fit, model.clusters, evidence.assumption.spread
    if are_model_based(evidence):
        return fit.std_errors
    directions = fit.jacobian_basis @ np.nan_to_num(fit.to_theta).T
    if spread is not None:
        errors = spread(model.problem.weighted(directions.T / evidence.scaled.root_weights).T)
    elif clusters and clusters.crossed:
        errors = two_way_spread(fit, clusters.partition, clusters.crossed.partition, directions)
    else:
        assert clusters is not None
        errors = Clustered.of(fit, clusters.partition, 0).spread(directions)
    return np.where(np.isfinite(fit.std_errors), errors, np.nan)


def own_draws(own: Scaled, evidence: Evidence) -> Resampler:
    """The test's bootstrap under the user's weights, with the same multipliers."""
    error_model, settings = evidence.assumption.error_model, evidence.plan.settings
    if error_model is None:
        return resampler(settings, own, wild(settings, own, own.fit.residual_variances()))
    ratio = own.root_weights / evidence.scaled.root_weights
    return resampler(settings, own, error_model.for_fit(own.fit, ratio))
