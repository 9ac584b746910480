"""The choice among values of θ that give the same curve, as swapped labels or flipped signs do."""

from itertools import combinations

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.algebra import dot
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.projection import project

MAX_PARAMETERS_SWAPPED = 12


def preference(theta: Floats, start: Floats) -> Floats:
    """Lower is better: relative nearness to the start and, where there is none, few negative signs."""
    gap = np.abs(np.log(np.abs(theta / start)))
    from_start = np.nan_to_num(gap, nan=0, posinf=0) ** 2 + 4 * (theta * start < 0)
    distance: Floats = np.where(np.isnan(start), 1e-3 * (theta < 0), from_start).sum(axis=-1)
    return distance


def preferred_twin(problem: Problem, theta: Floats, start: Floats) -> Floats:
    """Flip signs and swap neighbouring groups of parameters while the curve stays and θ gets nearer."""
    curved = np.flatnonzero(~problem.model.linear)
    if len(curved) > MAX_PARAMETERS_SWAPPED:
        return theta
    while True:
        variants = [theta]
        for length in (1, 2, 3):
            runs = [curved[first : first + length] for first in range(len(curved) - length + 1)]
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
