"""Reweight the fit so that its errors have about the same variance."""

from lofcli.analysis.fit_model import Sample
from lofcli.engine.fit.standardize import Scaled, standardize
from lofcli.errors import LofError, Notice
from lofcli.options.settings import Settings


def even_variances(settings: Settings, sample: Sample) -> tuple[Scaled, list[Notice]]:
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
