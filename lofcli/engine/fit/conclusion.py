"""Turn the optimum of a least-squares descent into a `Fit`."""

from itertools import compress

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.engine.fit import diagnosis
from lofcli.engine.fit.algebra import DEPENDENT, EPSILON, Factors, orthonormalize
from lofcli.engine.fit.descent import STATIONARY, Optima
from lofcli.engine.fit.model import Fit
from lofcli.engine.fit.problem import Problem


def summarize(problem: Problem, optimum: Optima) -> Fit:
    """The fit at an optimum, with its Jacobian basis, standard errors and warnings."""
    model, theta, residuals = problem.model, optimum.theta[0], optimum.residuals[0]
    free = (problem.lower < theta) & (theta < problem.upper)
    fitted, slopes = model.linearize(theta, free)
    slopes, effects = problem.reduced(slopes), problem.effects
    # A little stricter than the descent, so that a direction which it gave up on counts as dependent.
    factors = orthonormalize(slopes[None], tolerance=10 * DEPENDENT)
    independent, sizes = factors.independent[0], factors.sizes[0]
    jacobian_basis = factors.basis[0] if independent.all() else factors.basis[0, independent]
    to_theta = factors.inverse()[0][:, independent]

    breaks = np.zeros_like(free) if model.linear.all() else problem.searchable.breaks
    steps = breaks[free] & (sizes == 0)
    tangled = tangled_columns(factors) & ~steps
    runaway = np.zeros_like(tangled)
    if optimum.offset[0] > STATIONARY and not breaks.any():
        runaway = diagnosis.runs_away(to_theta @ (jacobian_basis @ residuals), theta[free]) & ~tangled
    errors = np.full(len(theta), np.nan)
    errors[free] = np.where(steps | tangled | runaway, np.nan, diagnosis.standard_errors(to_theta, residuals))
    notices = diagnosis.bound_notices(problem, theta)
    notices += diagnosis.identification_notices(list(compress(model.names, free)), tangled, runaway, steps)
    exact = diagnosis.is_exact(problem, residuals, 2 * EPSILON * float(np.abs(theta[free]) @ sizes))
    errors[~np.isfinite(errors)] = np.nan
    if effects is not None:
        fitted = problem.response - residuals / effects.root_weights
        jacobian_basis = np.vstack([jacobian_basis, effects.basis])
        spare = len(residuals) - len(jacobian_basis) - effects.swept_rank
        errors *= np.sqrt((len(residuals) - to_theta.shape[1]) / spare) if spare > 0 else np.nan
    moves = np.zeros((len(theta), len(jacobian_basis)))
    moves[free, : to_theta.shape[1]] = to_theta
    wide = effects if effects is not None and effects.wide else None
    return Fit(
        theta=theta,
        std_errors=errors,
        fitted=fitted,
        residuals=residuals,
        jacobian_basis=jacobian_basis.T,
        to_theta=moves,
        notices=tuple(notices),
        exact=exact,
        effects=wide,
    )


def tangled_columns(factors: Factors) -> Bools:
    """Marks the dependent columns, and those that they depend on."""
    dependent = ~factors.independent[0]
    shares: Floats = factors.sizes[0][:, None] * factors.inverse()[0] @ factors.triangle[0][:, dependent]
    return np.asarray(dependent | (np.abs(shares) > 1e-5).any(axis=1))
