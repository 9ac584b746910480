"""The summary of the user's fit: its estimates, their standard errors, and the family's figures."""

import numpy as np

from lofcli.analysis.own_fit import are_model_based
from lofcli.explain.diagnostics import Diagnostics
from lofcli.result.model import FitSummary, Parameter, Zeros


def fit_summary(diagnostics: Diagnostics) -> FitSummary:
    shown, evidence, errors = diagnostics.sample, diagnostics.evidence, diagnostics.standard_errors()
    if evidence.plan.settings.is_quasi and are_model_based(evidence):
        errors = errors * np.sqrt(shown.totals.dispersion)
    parameters = {
        name: Parameter(float(estimate), float(error) if np.isfinite(error) else None)
        for name, estimate, error in zip(shown.problem.model.names, shown.fit.theta, errors, strict=True)
    }
    family, totals, zeros = shown.outcome.family, shown.totals, shown.totals.zeros
    return FitSummary(
        parameters=parameters,
        rss=totals.rss,
        family=family.name,
        link=family.link,
        deviance=totals.deviance,
        dispersion=totals.dispersion,
        negbin_alpha=family.square if family.name == "negbin" else None,
        zeros=None if np.isnan(zeros[0]) else Zeros(int(zeros[0]), float(zeros[1])),
        defects=shown.fit.defects,
    )
