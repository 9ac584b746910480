"""Recognise an audit of amounts that are mostly zero and heavy-tailed, and weight it for their bootstrap."""

from dataclasses import replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.engine.draws.amounts import Exchanged
from lofcli.engine.fit.solve import refit
from lofcli.engine.fit.standardize import Scaled

# With fewer zeros, most stretches of rows hold enough amounts to show their variance.
LEAST_ZEROS = 0.5
# Whole amounts above zero that vary less than this share of their mean are counts, for which signs do.
LEAST_VARIATION = 0.8
# Signs do, too, once the amounts are worth this many equal ones (Kish's effective number), or are so many
# that drawing each would take minutes.
AMPLE_AMOUNTS, MOST_AMOUNTS = 400, 5_000


def are_skewed(model: FittedModel, rows: int) -> bool:
    """Whether given predictions are for amounts that are mostly zero, and few of which are above it.

    `model` may hold a sample of the `rows`. A fit follows the large amounts, and signs serve it.
    """
    outcome = model.outcome
    if model.fit.rank or outcome.family.name == "binomial" or outcome.observed.min() != 0:
        return False
    amounts = (outcome.observed * outcome.weights)[outcome.observed > 0]
    if not 1 < len(amounts) <= (1 - LEAST_ZEROS) * len(outcome.observed):
        return False
    if np.allclose(amounts, np.rint(amounts), 0, 1e-6) and amounts.std() < LEAST_VARIATION * amounts.mean():
        return False
    count = len(amounts) * rows / len(outcome.observed)
    return bool(count < min(AMPLE_AMOUNTS * np.mean((amounts / amounts.mean()) ** 2), MOST_AMOUNTS))


def exchanged(model: FittedModel, seed: int) -> tuple[Scaled, Exchanged]:
    """The residuals under the two-part model's variances, and its errors. Weights count as exposures."""
    outcome = model.outcome
    draws = Exchanged.of(outcome.observed * outcome.weights, outcome.mean * outcome.weights, seed)
    root_weights = np.abs(outcome.slope) * outcome.weights / draws.sd
    problem = replace(model.problem, root_weights=root_weights)
    scaled = Scaled(problem, refit(problem, model.fit.theta), root_weights, 1.0)
    return scaled, replace(draws, scales=draws.scales / draws.sd * np.sign(outcome.slope))
