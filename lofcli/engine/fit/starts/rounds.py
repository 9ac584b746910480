"""A multistart search: rough descents from the best of many proposals, then rounds that redraw a few."""

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.engine.fit.descent import DRAW, ROUGH, Optima, descend
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.projection import project, projected_rss
from lofcli.engine.fit.starts.symmetry import preference

# Any fixed number serves. The fit must not depend on --seed.
SEED = 2005
# Subsample sizes for the whole search, for one more round, and for the choice among the finalists. Each stage
# has ten times the rows of the last, and fewer descents.
SEARCH_ROWS, CHECK_ROWS, CHOICE_ROWS = 600, 6_000, 60_000
# Bounds the time. Most searches stop sooner, after a few rounds without gain.
MAX_ROUNDS = 12
# Several distinct optima are kept, because their order can change on more rows or with more steps.
FINALISTS = 4
# The proposals of one set share some of their random choices, so several sets are drawn.
PROPOSAL_SETS = 4
# Sums of squares this close mark the same optimum. It is the gain at which a ROUGH descent stalls.
SAME = 1e-5
# Two curves are tied if their sums of squares differ by fewer error variances than this: three sigma,
# squared.
TIE = 9


def subsample(problem: Problem, size: int, rng: np.random.Generator) -> Problem:
    """The problem on about `size` rows, weighted so that their sum of squares estimates the whole one.

    Half of the sampling probability is in proportion to the squared deviation of the response, so that a
    narrow peak is not missed. One row is drawn from each stretch of the sorted rows, at random because a
    regular stride would alias waves.
    """
    n = len(problem.response)
    if n <= size:
        return problem
    weights = np.ones(n) if problem.root_weights is None else problem.root_weights
    prominence = (weights * (problem.response - problem.response.mean())) ** 2
    chance = np.minimum(1, size / 2 * (1 / n + prominence / (prominence.sum() or 1)))
    chance[problem.searchable.extreme_rows()] = 1
    total = chance.cumsum()
    drawn = np.searchsorted(total, np.arange(int(total[-1])) + rng.random(int(total[-1])))
    rows = np.union1d(drawn, np.flatnonzero(chance == 1))
    return problem.take(rows, weights[rows] / np.sqrt(chance[rows]))


class MultiStart:
    """A search over all nonlinear parameters at once. `start` is NaN where the user gave nothing."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self.problem, self.start, self.rng = problem, start, np.random.default_rng(SEED)
        self.nonlinear = np.flatnonzero(~problem.model.linear)
        self.n = len(problem.response)
        self.largest = subsample(problem, CHOICE_ROWS, self.rng)
        self.fixed = np.where(problem.lower == problem.upper, problem.lower, np.nan)

    def run(self) -> Floats:
        """The few most promising values of θ (count × k), best first."""
        m = len(self.nonlinear)
        sample = subsample(self.largest, SEARCH_ROWS, self.rng)
        width = min(12 + 6 * m, 48)
        starts = [self.fresh(sample, width)]
        if not np.isnan(self.start[self.nonlinear]).all():
            count = width // 2 if np.isnan(self.start[self.nonlinear]).any() else 1
            starts.insert(0, self.screened(sample, self.start, self.largest.response, count))
        found = descend(sample, np.concatenate(starts), ROUGH)
        # The more starts agree on the best optimum, the fewer rounds are spent looking for a better one.
        agreement = (found.rss <= found.rss.min() * (1 + SAME)).mean()
        patience = min(m, 4) - (3 if agreement > 0.5 else 1 if agreement > 0.25 and m > 1 else 0)
        leaders, failures = self.shortlist(found), 0
        for _ in range(MAX_ROUNDS):
            if failures >= patience:
                break
            previous = leaders.rss[0] - leaders.slack[0]
            leaders = self.round(sample, leaders.theta, width)
            failures = 0 if leaders.rss[0] < previous * (1 - 10 * SAME) else failures + 1
        if self.n > SEARCH_ROWS:
            leaders = self.round(subsample(self.largest, CHECK_ROWS, self.rng), leaders.theta, width // 3)
        if self.n > CHECK_ROWS:
            leaders = self.shortlist(descend(self.largest, _contenders(leaders, 0.1), ROUGH))
        # A descent that was cut short may yet overtake the leader.
        finalists = _contenders(leaders, 0.002 if self.n > CHOICE_ROWS else 0.1)
        return self.in_customary_form(finalists, self.start)

    def run_briefly(self, width: int) -> Floats:
        """The best θ that is reached from a complete `start` or from `width` fresh ones, without rounds."""
        sample = subsample(self.largest, SEARCH_ROWS, self.rng)
        found = descend(sample, np.vstack([self.start, self.fresh(sample, width)]), ROUGH)
        best = self.shortlist(found).theta[:1]
        if sample is not self.largest:  # a subsample's optimum may be worse than the start
            best = self.shortlist(descend(self.largest, np.vstack([self.start, best]), ROUGH)).theta[:1]
        theta: Floats = self.in_customary_form(best, np.full(len(self.start), np.nan))[0]
        return theta

    def in_customary_form(self, finalists: Floats, start: Floats) -> Floats:
        """The finalists, each in its customary form if that fits as well and is no further from the start."""
        model, problem = self.problem.searchable, self.largest
        finalists = finalists.copy()
        for theta in finalists:
            other = model.conventional(theta)
            changed = np.isfinite(other) & (other != theta)
            if not changed.any():
                continue
            starts = self.screened(problem, other, problem.response, 4 if np.isnan(other).any() else 1)
            found = descend(problem, np.vstack([theta, starts]), DRAW)
            alternative = 1 + found.rss[1:].argmin()
            gap = found.residuals[alternative] - found.residuals[0]
            distance = np.nansum(np.abs(found.theta - start)[:, changed], axis=1)
            # Where times were rounded, aliases differ a little, and either may be ahead by chance.
            variance = found.rss[0] / len(gap) + found.slack[0]
            loss = found.rss[alternative] - found.rss[0]
            is_tied = loss <= TIE * variance and gap @ gap <= 2 * TIE * variance
            if is_tied and distance[alternative] <= distance[0]:
                theta[:] = found.theta[alternative]
        return finalists

    def round(self, sample: Problem, leaders: Floats, width: int) -> Optima:
        """The best optima after descents from the leaders, from fresh starts and from varied leaders."""
        starts = [leaders, self.fresh(sample, width // 2)]
        m = len(self.nonlinear)
        for variation in range(min(m, 3) if m > 1 else 0):
            parent = leaders[self.rng.integers(len(leaders)) if variation == 2 else 0]
            residuals = project(self.largest, parent[None], self.largest.response).residuals[0]
            if np.isfinite(residuals).all():
                kept = np.where(self.to_redraw(), np.nan, parent)
                starts.append(self.screened(sample, kept, residuals, width // 4))
        return self.shortlist(descend(sample, np.concatenate(starts), ROUGH))

    def to_redraw(self) -> Bools:
        """Marks up to three parameters that are adjacent in the formula, as those of one peak or wave are."""
        m = len(self.nonlinear)
        length = self.rng.integers(1, min(3, m - 1) + 1)
        first = self.rng.integers(m - length + 1)
        return np.isin(np.arange(len(self.start)), self.nonlinear[first : first + length])

    def fresh(self, sample: Problem, count: int) -> Floats:
        """Starts in which every parameter that is not fixed is drawn anew."""
        return self.screened(sample, self.fixed, self.largest.response, count)

    def screened(self, sample: Problem, given: Floats, signal: Floats, count: int) -> Floats:
        """Fills the NaNs of `given` in many ways and keeps `count`, from the best down to the median."""
        model = self.largest.searchable
        ways = 12 * count if np.isnan(given[self.nonlinear]).any() else 1
        blanks = np.tile(given, (-(-ways // PROPOSAL_SETS), 1))
        theta = np.concatenate(
            [model.propose(blanks, self.largest.response, signal, self.rng) for _ in range(PROPOSAL_SETS)]
        )
        theta = self.within_bounds(theta, np.isnan(given))
        rss = projected_rss(sample, theta)
        finite = int(np.isfinite(rss).sum())
        skipped = np.linspace(0, 1, count) ** 3 * max(0, finite // 2 - count)
        return theta[np.argsort(rss)[np.arange(count) + skipped.astype(np.intp)]]

    def within_bounds(self, theta: Floats, drawn: Bools) -> Floats:
        """Reflects proposals into the bounds, and redraws some uniformly where both bounds are finite."""
        lower, upper = self.largest.lower, self.largest.upper
        if not self.largest.bounded.any():
            return theta
        mirrored = np.select([theta < lower, theta > upper], [2 * lower - theta, 2 * upper - theta], theta)
        anywhere = lower + (upper - lower) * self.rng.random(theta.shape)
        redraw = (mirrored < lower) | (mirrored > upper) | (self.rng.random(theta.shape) < 0.25)
        return np.where(drawn & redraw & np.isfinite(upper - lower), anywhere, mirrored).clip(lower, upper)

    def shortlist(self, found: Optima) -> Optima:
        """The best few distinct optima, each in the form that is nearest to the user's start."""
        score = found.rss + found.slack
        distance = preference(found.theta, self.start) + 1e6 * ~found.converged
        remaining = np.isfinite(score)
        chosen: list[int] = []
        while remaining.any() and len(chosen) < FINALISTS:
            same = np.flatnonzero(remaining & (score <= score[remaining].min() * (1 + SAME)))
            chosen.append(same[distance[same].argmin()])
            remaining[same] = False
        return found.take(np.array(chosen or [0]))


def _contenders(leaders: Optima, margin: float) -> Floats:
    """The θ whose sums of squares are within `margin` of the best, or ten times that if not converged."""
    close = leaders.rss <= leaders.rss[0] * np.where(leaders.converged, 1 + margin, 1 + 10 * margin)
    return leaders.theta[np.flatnonzero(close)]
