"""The choice among values of θ that give the same curve, as swapped labels or flipped signs do."""

from itertools import combinations

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.algebra import dot
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.projection import project

# Bounds the time, since the swaps to try grow with the square of the nonlinear parameters.
MAX_PARAMETERS_SWAPPED = 12


def preference(theta: Floats, start: Floats) -> Floats:
    """A score of each θ, lower for one that is nearer the start or, without one, has fewer negative signs."""
    gap = np.abs(np.log(np.abs(theta / start)))
    from_start = np.nan_to_num(gap, nan=0, posinf=0) ** 2 + 4 * (theta * start < 0)
    distance: Floats = np.where(np.isnan(start), 1e-3 * (theta < 0), from_start).sum(axis=-1)
    return distance


def preferred_equivalent(problem: Problem, theta: Floats, start: Floats) -> Floats:
    """The preferred θ with the same curve, found by flipping signs and swapping runs of parameters."""
    nonlinear = np.flatnonzero(~problem.model.linear)
    if len(nonlinear) > MAX_PARAMETERS_SWAPPED:
        return theta
    while True:
        variants = [theta]
        for length in (1, 2, 3):
            runs = [nonlinear[first : first + length] for first in range(len(nonlinear) - length + 1)]
            for run in runs:
                variants.append(theta.copy())
                variants[-1][run] *= -1
            for left, right in combinations(runs, 2):
                if left[-1] < right[0]:
                    variants.append(theta.copy())
                    variants[-1][left], variants[-1][right] = theta[right], theta[left]
        solved = project(problem, np.array(variants), problem.response)
        change = solved.residuals - solved.residuals[0]
        same = np.sqrt(dot(change, change)) <= 1e-10 * np.sqrt(solved.rss[0]) + 100 * solved.rounding[0]
        distance = np.where(same & problem.admits(solved.theta), preference(solved.theta, start), np.inf)
        if not distance.min() < distance[0] - 1e-6:
            return theta
        theta = solved.theta[distance.argmin()]
