"""Variable projection: for given nonlinear parameters, solve for the linear ones (Golub and Pereyra 1973)."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.algebra import EPSILON, apply, dot, orthonormalize, remove
from lofcli.engine.fit.problem import Problem

# Entries of the largest array that one batch may make (16 MB).
BATCH_ENTRIES = 2_000_000


@dataclass(frozen=True)
class LinearSolutions:
    """The best linear parameters for B values of the nonlinear ones."""

    theta: Floats  # B × k
    residuals: Floats  # B × n
    rss: Floats  # infinite where the model is not finite
    basis: Floats  # B × m × n, orthonormal, for the m linear parameters; zero for one held at a bound
    rounding: Floats  # the length of the rounding error in the residuals


def project(problem: Problem, theta: Floats, responses: Floats) -> LinearSolutions:
    """Solves for the linear entries of each row of θ (B × k). `responses` is (n,) or B × n."""
    linear = problem.model.linear
    theta = np.where(linear, 0.0, theta)
    offset, columns = problem.model.linearize(theta, linear)
    target, columns = problem.reduced(responses - offset), problem.reduced(columns)
    if problem.bounded[linear].any():
        solution = _solve_within(columns, target, problem.lower[linear], problem.upper[linear])
    else:
        solution = _solve(columns, target)
    theta[:, linear], residuals, basis, sizes = solution
    weighted = problem.weighted(responses)
    rounding = EPSILON * (np.sqrt(dot(weighted, weighted)) + dot(np.abs(theta[:, linear]), sizes))
    rss = dot(residuals, residuals)
    rss = np.where(np.isfinite(rss + rounding), rss, np.inf)
    return LinearSolutions(theta=theta, residuals=residuals, rss=rss, basis=basis, rounding=rounding)


def projected_rss(problem: Problem, theta: Floats) -> Floats:
    """The least sum of squares for each row of θ, plus its rounding error so that noise cannot win."""
    scores = []
    for batch in batches(problem, len(theta)):
        solved = project(problem, theta[batch], problem.response)
        scores.append(solved.rss + rss_rounding(solved.rss, solved.rounding, len(problem.response)))
    return np.nan_to_num(np.concatenate(scores), nan=np.inf, posinf=np.inf)


def rss_rounding(rss: Floats, rounding: Floats, n: int) -> Floats:
    """How far rounding can move a sum of squares. The errors of different rows mostly cancel."""
    slack: Floats = 8 * np.sqrt(rss / n) * rounding + rounding**2 + (4 + n**0.5 / 8) * EPSILON * rss
    return slack


def batches(problem: Problem, count: int) -> list[slice]:
    """Splits `count` values of θ into batches whose Jacobians fit in BATCH_ENTRIES."""
    size = max(1, BATCH_ENTRIES // (len(problem.response) * max(1, len(problem.model.names))))
    return [slice(first, first + size) for first in range(0, count, size)]


def _solve(columns: Floats, target: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Least squares of `target` (B × n) on `columns` (B × m × n), which overwrites both.

    Returns the coefficients, the residuals, an orthonormal basis and the columns' lengths.
    """
    factors = orthonormalize(columns)
    coordinates = remove(factors.basis, target)
    coordinates += remove(factors.basis, target)
    return apply(factors.inverse(), coordinates), target, factors.basis, factors.sizes


def _solve_within(
    columns: Floats, target: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The same as `_solve` with bounds on the coefficients, by block principal pivoting.

    A coefficient that leaves the box is held at its bound, and is freed when its gradient points inward.
    """
    best, residuals, basis, sizes = _solve(columns.copy(), target.copy())
    held = np.zeros(best.shape, dtype=bool)
    m = len(lower)
    for attempt in range(20 + 10 * m):
        gradient = apply(columns, residuals) / (sizes * np.sqrt(dot(residuals, residuals))[:, None])
        inward = ((best < upper) & (gradient > 1e-10)) | ((best > lower) & (gradient < -1e-10))
        wrong = np.where(held, inward, (best < lower) | (best > upper))
        rows = np.flatnonzero(wrong.any(axis=1))
        if not len(rows):
            return best, residuals, basis, sizes
        if attempt > 3:  # one change at a time cannot cycle
            wrong &= wrong.cumsum(axis=1) == 1
        held ^= wrong
        fixed = np.where(held, best.clip(lower, upper), 0)[rows]
        rest = target[rows] - apply(columns[rows].swapaxes(1, 2), fixed)
        free, residuals[rows], basis[rows], _ = _solve(columns[rows] * ~held[rows, :, None], rest)
        best[rows] = fixed + free
    residuals[rows] = np.nan
    return best, residuals, basis, sizes
