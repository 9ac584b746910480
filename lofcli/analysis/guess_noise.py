"""For a table too small to show how its errors' spread varies: the shapes that the data leave plausible."""

from dataclasses import replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.arrays import Floats
from lofcli.engine.fit.solve import refit
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import LofError

# A shape is dropped if another's log likelihood is higher by this much: about a 5% likelihood-ratio test.
REFUTED = 2.0
# A blank sample reads about zero, so the response may dip below zero by this share of its maximum.
BLANK = 0.02


def guess_noise(noise: str, model: FittedModel, units: Partition) -> list[tuple[str, Floats]]:
    """The name and root weights of each plausible shape of the errors' spread, the likeliest first.

    `units` are the rows or clusters whose means are tested.
    """
    given = model.problem.full_root_weights
    mass = units.weighted(given**2).totals()
    # A real bend must not pass for noise.
    space = ResidualSpace(model.fit.jacobian_basis, given, units.size)
    basis = space.with_powers(sorted(model.axes, key=lambda axis: axis.name), 1, space.free - 1)
    means = units.weighted(given).sum(np.column_stack([basis, model.fit.residuals])) / mass[:, None]
    # The more a cluster's rows share, the less its mean gains from having many.
    shared = _shared_variance(means, model.fit.residuals, given, units)
    evened = given / np.sqrt(1 + shared * mass)[units.codes]
    shapes = [(name, evened / sd) for name, sd in _spreads(noise, model)]
    scores = [_likelihood(means, units.weighted(weights**2).totals()) for _, weights in shapes]
    return [shapes[i] for i in np.argsort(scores)[::-1] if scores[i] >= max(scores) - REFUTED]


def _shared_variance(means: Floats, residuals: Floats, given: Floats, units: Partition) -> float:
    """The variance of what the rows of a cluster share, over that of a row's own error."""
    mass = units.weighted(given**2).totals()
    within = residuals - means[units.codes, -1] * given
    if units.size == len(given) or np.ptp(mass) <= 1e-9 * mass.max():
        return 0.0
    own = float(within @ within) / (len(given) - units.size)
    between = float(np.linalg.qr(means).R[-1, -1] ** 2) / (len(means) - means.shape[1] + 1)
    return float(max(between / max(own, 1e-9 * between, 1e-300) - np.mean(1 / mass), 0.0))


def _spreads(noise: str, model: FittedModel) -> list[tuple[str, Floats]]:
    """The candidate shapes that --noise allows, each with its standard deviation in every row."""
    constant = ("constant", np.ones(len(model.table)))
    if noise == "constant" or (noise == "auto" and model.problem.root_weights is not None):
        return [constant]
    level = _level(model)
    if noise == "proportional":
        if level is None:
            raise LofError(
                "--noise proportional needs a response that stays on one side of zero. "
                "Use --noise constant, or give --weights."
            )
        return [("proportional", level)]
    # The noise may also grow from a baseline that is not zero.
    rise = _rise(model.fit.fitted)
    if level is None or np.ptp(np.log(rise)) > np.ptp(np.log(level)) + np.log(2):
        level = rise
    return [constant, ("square root", np.sqrt(level)), ("proportional", level)]


def _level(model: FittedModel) -> Floats | None:
    """The size of the mean, from a fit weighted for proportional noise; None if the response changes sign."""
    response = model.problem.response
    response = response * np.sign(response[np.abs(response).argmax()])
    if response.min() < -BLANK * response.max():
        return None
    level = _above_blanks(response)
    try:
        problem = replace(model.problem, root_weights=model.problem.weighted(level.max() / level))
        return _above_blanks(np.abs(refit(problem, model.fit.theta).fitted))
    except LofError:
        return level


def _above_blanks(level: Floats) -> Floats:
    """The levels, raised to at least a tenth of the second smallest, so that no weight is infinite."""
    values = np.unique(level[level > 0])
    return np.maximum(level, values[min(1, len(values) - 1)] / 10 if len(values) else 1.0)


def _rise(fitted: Floats) -> Floats:
    """The distance from the end of the fit that is nearer zero, counting from one step before it."""
    rise = np.abs(fitted - min(fitted.min(), fitted.max(), key=abs))
    steps = rise[rise > 1e-6 * rise.max()]
    return np.asarray(rise + (steps.min() if len(steps) else 1.0))


def _likelihood(means: Floats, precision: Floats) -> float:
    """The restricted log likelihood of the last column, regressed on the others."""
    lengths = np.abs(np.linalg.qr(means * np.sqrt(precision)[:, None]).R.diagonal())
    logs = np.log(np.maximum(lengths, 1e-300))
    return float(np.log(precision).sum() / 2 - logs[:-1].sum() - (len(means) - len(logs) + 1) * logs[-1])
