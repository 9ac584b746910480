"""The global search. Parameters for each level of a factor are searched a few levels at a time."""

from collections.abc import Mapping

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.fit.descent import ROUGH, Optima, descend
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.starts.rounds import SAME, SEED, MultiStart

# How many levels are searched together, if some of their own parameters are nonlinear and if none is. Linear
# ones add no dimension to the search, and more levels say more about the shared parameters.
NONLINEAR_LEVELS, LINEAR_LEVELS = 8, 40
# Subsets of the levels that each seed a fit, in case one of them is misleading.
TRIALS = 3
# Bounds the time. The sweeps end sooner once one gains nothing.
MAX_SWEEPS = 5
# Few, because every level is searched again in every sweep.
STARTS_PER_LEVEL = 6


def search(problem: Problem, start: Floats) -> Floats:
    """The few most promising values of θ, best first. `start` is NaN where the user gave nothing."""
    if len(problem.searchable.owners) == len(problem.model.names):
        return MultiStart(problem, start).run()
    return _ByLevel(problem, start).run()


class _ByLevel:
    """The search for a model with parameters by level: on a few levels first, then by block descent."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self.problem, self.start, self.model = problem, start, problem.searchable
        # The rows of each level, for every way in which a symbol divides them.
        distinct = {(o - o.min()).tobytes(): o for o in self.model.owners.values() if np.ptp(o)}
        factors = [[np.flatnonzero(o == index) for index in np.unique(o)] for o in distinct.values()]
        self.factors = sorted(factors, key=len, reverse=True)
        self.shared = np.bincount(self.model.families)[self.model.families] == 1
        self.needs_sweeps = bool((~self.model.linear & ~self.shared).any())

    def run(self) -> Floats:
        """The best θ found (1 × k)."""
        levels = self.factors[0]
        together, trials = (NONLINEAR_LEVELS, 1) if self.needs_sweeps else (LINEAR_LEVELS, TRIALS)
        if len(levels) > together:
            rng = np.random.default_rng(SEED)
            picks = [rng.permutation(len(levels))[:together] for _ in range(trials)]
            parts = [np.sort(np.concatenate([levels[level] for level in pick])) for pick in picks]
            seeds = [self.spread_from(rows) for rows in parts]
        else:
            seeds = list(MultiStart(self.problem, self.start).run()[: 1 if self.needs_sweeps else None])
            # Levels that are far apart, as peaks in different places are, have no useful fit in common.
            alone = sorted(levels, key=len, reverse=True)[:TRIALS] if self.needs_sweeps else []
            seeds += [self.spread_from(rows) for rows in alone]
        found = Optima.join([self.settled(theta) for theta in seeds])
        # Of equal fits, the first is nearest to the user's start.
        return found.theta[[int((found.rss <= found.rss.min() * (1 + SAME)).argmax())]]

    def part(self, rows: Ints, held: Mapping[str, float]) -> tuple[Problem, Ints]:
        """The problem on these rows, and the places of its parameters among all."""
        problem, model = self.problem, self.model.narrowed(rows)
        places = np.unique(np.concatenate([o[rows] if len(o) > 1 else o for o in self.model.owners.values()]))
        bounds = {
            name: (held.get(name, problem.lower[place]), held.get(name, problem.upper[place]))
            for name, place in zip(model.names, places, strict=True)
        }
        weights = None if problem.root_weights is None else problem.root_weights[rows]
        return Problem(model, problem.response[rows], weights, bounds), places

    def spread_from(self, rows: Ints) -> Floats:
        """θ from the best fit to these rows. Other levels get their start, or their symbol's median."""
        part, places = self.part(rows, {})
        found, families = search(part, self.start[places])[0], self.model.families
        theta = np.array([np.median(found[families[places] == family]) for family in families])
        theta = np.where(np.isnan(self.start), theta, self.start)
        theta[places] = found
        return theta.clip(self.problem.lower, self.problem.upper)

    def settled(self, theta: Floats) -> Optima:
        """The optimum from θ, by alternating a search of each level with a descent in all parameters."""
        if not self.needs_sweeps:
            return descend(self.problem, theta[None], ROUGH)
        # A sweep under poor shared values can lead a level astray, so a plain descent competes with it.
        first = descend(self.problem, np.vstack([self.swept(theta), theta]), ROUGH)
        best = first.take(first.rss.argsort()[:1])
        for _ in range(MAX_SWEEPS):
            found = descend(self.problem, self.swept(best.theta[0]), ROUGH)
            if not found.rss[0] < best.rss[0] * (1 - 100 * SAME):
                break
            best = found
        return best

    def swept(self, theta: Floats) -> Floats:
        """θ (1 × k) after a short search of each level's own parameters, with all others held."""
        theta = theta.copy()
        owners = [owners for owners in self.model.owners.values() if len(owners) > 1]
        sizes = np.bincount(np.concatenate(owners), minlength=len(theta))
        for rows in (rows for levels in self.factors for rows in levels):
            sizes_here = np.bincount(np.concatenate([o[rows] for o in owners]), minlength=len(theta))
            own = (sizes_here == sizes) & ~self.shared
            if (own & ~self.model.linear).any():
                held = {self.model.names[i]: theta[i] for i in np.flatnonzero(~own & np.isfinite(theta))}
                part, places = self.part(rows, held)
                theta[places] = MultiStart(part, theta[places]).run_briefly(STARTS_PER_LEVEL)
        return theta[None]
