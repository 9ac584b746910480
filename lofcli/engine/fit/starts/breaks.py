"""A grid search for unknown knots and steps, where the sum of squares has a corner or jump at every row."""

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.descent import TIGHT, Optima, descend
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.projection import BATCH_ENTRIES, project, projected_rss

# Places times rows in one pass of a scan. Up to about 1,400 rows, every place is tried.
SCAN_ENTRIES = 4_000_000
# Descents start from this many of the best places, since the other parameters can change their order.
PLACES_DESCENDED = 4
# Bounds the time where several knots keep moving each other.
MAX_SWEEPS = 10


def scan_breaks(problem: Problem, best: Optima) -> Optima:
    """Moves one knot at a time to its best place, until no move lowers the sum of squares."""
    model, indices = problem.searchable, np.arange(len(problem.model.names))
    breaks, families = np.flatnonzero(model.breaks).tolist(), model.families
    for _ in range(MAX_SWEEPS):
        before = best
        for index in breaks:
            starts = _best_places(problem, best.theta[0], index)
            if len(starts):
                # The knots of other levels stay: each corner among them would stall the descent.
                moving = ~model.linear & ((families != families[index]) | (indices == index))
                found = descend(problem, starts, TIGHT, moving=moving)
                winner = int(found.rss.argmin())
                if found.rss[winner] < best.rss[0] - best.slack[0]:
                    best = found.take(slice(winner, winner + 1))
        if best is before or (len(breaks) == 1 and (~problem.model.linear).sum() == 1):
            break
    return best


def break_starts(problem: Problem, theta: Floats, responses: Floats) -> Floats:
    """Starts (B × k) for B responses: θ with each knot at the nearby place that suits the response best."""
    fitted = problem.model.values(theta)
    noise = problem.weighted(responses - fitted)
    starts = np.tile(theta, (len(responses), 1))
    half = max(2, min(200, BATCH_ENTRIES // (2 * len(fitted) * len(theta))))
    for index in np.flatnonzero(problem.searchable.breaks).tolist():
        places = _places(problem, theta, index)
        centre = int(np.searchsorted(places, theta[index]))
        places = np.append(places[max(0, centre - half) : centre + half], theta[index])
        # A response is the fitted curve plus noise, so one projection per place serves all of them.
        moved = project(problem, _moved(theta, index, places), fitted)
        rss = moved.rss + 2 * noise @ moved.residuals.T
        for direction in moved.basis.swapaxes(0, 1):
            rss -= (noise @ direction.T) ** 2
        starts[:, index] = places[np.nan_to_num(rss, nan=np.inf).argmin(axis=1)]
    return starts


def _places(problem: Problem, theta: Floats, index: int) -> Floats:
    """The candidate values of a knot: one between each pair of neighbouring rows."""
    crossings = problem.searchable.crossings(theta, index)
    return np.unique(((crossings[1:] + crossings[:-1]) / 2).clip(problem.lower[index], problem.upper[index]))


def _moved(theta: Floats, index: int, places: Floats) -> Floats:
    """Copies of θ, with the parameter at `index` set to each of the places."""
    moved = np.tile(theta, (len(places), 1))
    moved[:, index] = places
    return moved


def _best_places(problem: Problem, theta: Floats, index: int) -> Floats:
    """Starts at the best few places of one knot, from a coarse grid that is refined around its best point."""
    places = _places(problem, theta, index)
    count = max(12, SCAN_ENTRIES // (2 * len(problem.response)))
    centre = int(np.searchsorted(places, theta[index]))
    while len(places) > count:
        stride = -(-len(places) // count)
        tried = np.arange(centre % stride, len(places), stride)
        centre = tried[projected_rss(problem, _moved(theta, index, places[tried])).argmin()]
        first = max(0, centre - 2 * stride)
        places, centre = places[first : centre + 2 * stride + 1], centre - first
    starts = _moved(theta, index, places)
    if not len(starts):
        return starts
    return starts[np.argsort(projected_rss(problem, starts))[: min(PLACES_DESCENDED, count // 12)]]
