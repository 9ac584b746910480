"""The calibration slope of an audit (Cox, 1958)."""

import numpy as np

from lofcli.departure.rows import Rows
from lofcli.engine.fit.families import LINKS, Family
from lofcli.engine.fit.generalized import Outcome

# A probability of 0 or 1 has no logit, so predictions are kept this far from the ends of their range.
EDGE = 1e-4
MOST_STEPS, SETTLED = 50, 1e-9


@np.errstate(all="ignore")
def calibration_slope(rows: Rows, family: Family) -> float | None:
    """The slope of the outcome on the prediction, on the link's scale, by Fisher scoring. 1 is ideal.

    It is None where the prediction is constant, or separates the outcomes.
    """
    edge = EDGE * family.has_fixed_scale
    predictor = LINKS[family.link].of_mean(rows.mean.clip(family.low + edge, family.high - edge))
    if not np.ptp(predictor):
        return None
    design = np.column_stack([np.ones(len(rows)), (predictor - predictor.mean()) / predictor.std()])
    weights = rows.weights / rows.weights.max()
    outcome = Outcome(family, rows.observed, weights, rows.mean)
    # From the overall mean, scoring steps fall short rather than overshoot.
    overall = np.clip(np.average(rows.observed, weights=weights), family.low + edge, family.high - edge)
    eta, slope = LINKS[family.link].of_mean(np.full(len(rows), overall)), 0.0
    for _ in range(MOST_STEPS):
        response, root_weights = outcome.at(eta).working(eta)
        if not np.isfinite(response * root_weights).all():
            break
        theta = np.linalg.lstsq(design * root_weights[:, None], response * root_weights)[0]
        eta, before, slope = design @ theta, slope, float(theta[1] / predictor.std())
        if abs(slope - before) < SETTLED:
            return slope
    return None
