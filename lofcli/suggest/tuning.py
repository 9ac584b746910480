"""Tunes a shape's nonlinear constants, such as a knot or a rate, by a grid search with refinement."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.starts.periodogram import candidate_frequencies
from lofcli.suggest.shapes import Shape

# A budget of refinements. The search normally stops earlier, once the sum of squares is level.
MAX_ZOOMS = 24
# A knot or step needs a few rows on each side, or it would fit a single outlier.
ROWS_BEYOND_BREAK = 4
# Sums of squares within this many error variances count as equal: half a standard error in the constant.
SLACK = 0.25
# A period is known from --time, whose errors are correlated: by chance another may fit this share better.
KNOWN_SLACK = 0.05

# Maps B trial values of the m tuned constants (B × m) to B residual sums of squares.
RssFunction = Callable[[Floats], Floats]


def tune(
    shape: Shape, x: Floats, residuals: Floats, rss_at: RssFunction, known: Sequence[float] = ()
) -> tuple[float, ...] | None:
    """The tuned constants with the least sum of squares, or None if the search finds no usable minimum.

    Those of a listable shape are rounded to the fewest digits that fit as well. Those of any other must lie
    inside the grid. A `known` value of a single constant is taken if it fits nearly as well.
    """
    grids = [_grid(name, x, residuals) for name in shape.tuned]
    if min(map(len, grids)) < 2:
        return None
    last = np.array([len(grid) - 1 for grid in grids])

    def values(places: Floats) -> Floats:
        pairs = zip(places.T, grids, strict=True)
        return np.column_stack([np.interp(place, np.arange(len(grid)), grid) for place, grid in pairs])

    places = np.array(list(product(*(range(len(grid)) for grid in grids))), dtype=float)
    around = np.array(list(product(np.linspace(-1, 1, 9 if len(grids) == 1 else 3), repeat=len(grids))))
    rss = rss_at(values(places))
    best, reach = places[rss.argmin()], 1.0 if len(grids) == 1 else 0.5
    if not np.isfinite(rss.min()):
        return None
    for _ in range(MAX_ZOOMS):
        places, before = (best + reach * around).clip(0, last), rss.min()
        rss = rss_at(values(places))
        best, slack = places[rss.argmin()], SLACK * rss.min() / len(x)
        if np.median(rss) - rss.min() < slack or reach < 1e-5:
            break
        if len(grids) == 1 or rss.min() > before - slack:  # otherwise carry on along the valley
            reach /= 4 if len(grids) == 1 else 2
    found = values(best[None])[0]
    if not shape.listable:
        return None if ((best == 0) | (best == last)).any() else tuple(found.tolist())
    for value in known:
        if rss_at(np.array([[value]]))[0] <= rss.min() * (1 + KNOWN_SLACK):
            return (value,)
    rounded = np.array([[float(f"{value:.{digits}g}") for value in found] for digits in range(1, 18)])
    return tuple(rounded[(rss_at(rounded) <= rss.min() + slack).argmax()].tolist())


def _grid(name: str, x: Floats, residuals: Floats) -> Floats:
    """Likely values of a tuned constant, whose name says what kind it is."""
    span = float(np.ptp(x))
    match name:
        case "knot" | "edge":
            end = min(max(0.02, ROWS_BEYOND_BREAK / len(x)), 0.5)
            return np.unique(np.quantile(x, np.linspace(end, 1 - end, 24)))
        case "mid":
            inner = np.quantile(np.unique(x), np.linspace(0, 1, 11))
            return np.concatenate([[inner[0] - span / 4], inner, [inner[-1] + span / 4]])
        case "width":
            return np.geomspace(span / 200, span, 6)
        case "k":
            return np.geomspace(0.1 / span, 200 / span, 10)
        case "h":
            return np.array([-12, -4, -1.5, -0.5, 0.5, 1.5, 4, 12])
        case "half" if x.min() >= 0:
            return np.geomspace(x[x > 0].min() / 2, 5 * x.max(), 10)
        case "period":
            cycles = np.unique(candidate_frequencies(x, residuals, 24, np.random.default_rng(0)))
            # Less than a cycle is only a bend, and a wave needs several points in each.
            return span / cycles[(cycles > 0.9) & (cycles < math.ceil(len(np.unique(x)) / 3))]
    return np.empty(0)
