"""From the end of a descent to a `Fit`."""

from typing import cast

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.engine.fit import diagnosis
from lofcli.engine.fit.algebra import DEPENDENT, EPSILON, Factors, orthonormalize
from lofcli.engine.fit.descent import STATIONARY, Optima
from lofcli.engine.fit.model import Fit, Searchable
from lofcli.engine.fit.problem import Problem


def summarize(problem: Problem, optimum: Optima) -> Fit:
    model, theta, residuals = problem.model, optimum.theta[0], optimum.residuals[0]
    names = np.array(model.names, dtype=object)
    free = (problem.lower < theta) & (theta < problem.upper)
    fitted, slopes = model.linearize(theta, free)
    slopes, effects = problem.reduced(slopes), problem.effects
    # A little stricter than the descent, so that a direction which it gave up on counts as dependent.
    factors = orthonormalize(slopes[None], tolerance=10 * DEPENDENT)
    independent, sizes = factors.independent[0], factors.sizes[0]
    jacobian_basis = factors.basis[0] if independent.all() else factors.basis[0, independent]
    to_theta = factors.inverse()[0][:, independent]

    breaks = np.zeros_like(free) if model.linear.all() else cast(Searchable, model).breaks
    steps = breaks[free] & (sizes == 0)
    tangled = tangled_columns(factors) & ~steps
    runaway = np.zeros_like(tangled)
    if optimum.offset[0] > STATIONARY and not breaks.any():
        runaway = (np.abs(to_theta @ (jacobian_basis @ residuals)) > np.abs(theta[free]) / 2) & ~tangled
    errors = np.full(len(theta), np.nan)
    errors[free] = np.where(steps | tangled | runaway, np.nan, diagnosis.standard_errors(to_theta, residuals))
    notices = diagnosis.bound_notices(problem, theta)
    for marked, notice in (
        (tangled, diagnosis.unidentified_notice),
        (runaway, diagnosis.runaway_notice),
        (steps, diagnosis.step_notice),
    ):
        if marked.any():
            notices.append(notice(names[free][marked].tolist()))
    exact = diagnosis.is_exact(problem, residuals, 2 * EPSILON * float(np.abs(theta[free]) @ sizes))
    errors[~np.isfinite(errors)] = np.nan
    if effects is not None:
        fitted, jacobian_basis = (
            problem.response - residuals / effects.root_weights,
            np.vstack([jacobian_basis, effects.basis]),
        )
        spare = len(residuals) - len(jacobian_basis) - effects.swept_rank
        errors *= np.sqrt((len(residuals) - to_theta.shape[1]) / spare) if spare > 0 else np.nan
    moves = np.zeros((len(theta), len(jacobian_basis)))
    moves[free, : to_theta.shape[1]] = to_theta
    wide = effects if effects is not None and effects.wide else None
    return Fit(theta, errors, fitted, residuals, jacobian_basis.T, moves, tuple(notices), exact, wide)


def tangled_columns(factors: Factors) -> Bools:
    """The dependent columns, and those that they depend on."""
    dependent = ~factors.independent[0]
    shares: Floats = factors.sizes[0][:, None] * factors.inverse()[0] @ factors.triangle[0][:, dependent]
    return np.asarray(dependent | (np.abs(shares) > 1e-5).any(axis=1))
