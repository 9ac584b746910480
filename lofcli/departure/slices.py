"""The slices of a table in which the model is off, each with an interval that allows for the search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.departure.basis import Covariate
from lofcli.departure.estimate import Departure, student_quantile
from lofcli.departure.rows import Rows, Total
from lofcli.engine.axes import FITTED

# Slices are sought along this many terms, and no more than so many are given.
TERMS, MOST_SLICES = 3, 6
# The usual cells along each of one, two and three covariates. A term with finer pieces gets finer cells.
CELLS = {1: 64, 2: 12, 3: 6}
# Finer cells than this add candidates, which widen all intervals, and hardly any precision.
ROWS_IN_CELL, FEW_CELLS = 4, 20
# Each candidate costs a few sums, and widens all intervals a little.
MOST_CANDIDATES = 2_000_000
# A slice needs this many rows, or a tenth of a smaller table, for its mean to be about normal.
FEWEST_ROWS = 20
# The variance of a small slice leans on that of all rows, which is worth this many degrees of freedom.
POOLED_FREE = 30
# A departure that leaves less than this share of the squared residuals leaves only rounding error.
ROUNDING_SHARE = 1e-16
# The best slice is named if it would stand out among this many. That is a z-score of 2.8 at the usual alpha.
FIRST_AMONG = 20
# A further slice must remove at least this share of what the first one does.
LEAST_GAIN = 0.05
# The share of its weight that must lie outside the slices named before it.
LEAST_NEW = 0.5


class Limit(NamedTuple):
    """The least and the largest value of one covariate in a slice. Both are NaN for its missing values."""

    name: str
    low: float
    high: float
    is_lowest: bool
    is_highest: bool
    slopes: Mapping[str, float] | None = None  # those of a ridge


@dataclass(frozen=True, kw_only=True)
class Slice:
    """Rows in which the model is off. `observed` less `predicted` is within `reach` of its true value."""

    limits: tuple[Limit, ...]
    rows: int
    predicted: float
    observed: float
    reach: float
    gain: float  # the squared error that correcting it would remove


class Ridge(NamedTuple):
    """A weighted sum of covariates, along which a slice can follow an oblique edge that no box does."""

    slopes: Mapping[str, float]

    @property
    def name(self) -> str:
        """Such as 'x − 2.5 z'."""
        words = (
            f"{'−' if slope < 0 else '+'} {f'{abs(slope):g} ' * (abs(slope) != 1)}{name}"
            for name, slope in self.slopes.items()
        )
        return " ".join(words).removeprefix("+ ")

    def at(self, rows: Rows) -> Floats:
        return np.asarray(np.sum([slope * rows.columns[name] for name, slope in self.slopes.items()], axis=0))


@dataclass(frozen=True)
class _Grid:
    """Cells along a term's covariates. Each runs from its edge to the next, and the last is for gaps."""

    edges: Mapping[str, Floats]
    factors: frozenset[str]
    ridge: Ridge | None = None  # the one covariate, if that is a ridge

    @classmethod
    def of(cls, covariates: Mapping[str, Covariate], pieces: int, rows: int) -> "_Grid":
        most = max(rows / ROWS_IN_CELL, min(rows, FEW_CELLS))
        count = min(max(CELLS[len(covariates)], 2 * pieces), max(round(most ** (1 / len(covariates))), 2))
        edges = {name: own.edges(count) for name, own in covariates.items()}
        return cls(edges, frozenset(name for name, own in covariates.items() if own.is_factor))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) + 1 for edges in self.edges.values())

    def columns(self, rows: Rows) -> list[Floats]:
        return [self.ridge.at(rows)] if self.ridge else [rows.columns[name] for name in self.edges]

    def codes(self, columns: Sequence[Floats]) -> list[Ints]:
        found = []
        for (name, edges), column in zip(self.edges.items(), columns, strict=True):
            found.append(np.searchsorted(np.r_[edges[1:], np.inf], column, "right"))
            if name in self.factors:  # A level that is too rare for a cell is in no slice.
                found[-1][~np.isin(column, edges)] = len(edges)
        return found

    def ranges(self) -> list[tuple[Ints, Ints]]:
        """Along each covariate, the first and the next after the last cell of each candidate."""
        return [_ranges(len(edges), name in self.factors) for name, edges in self.edges.items()]


def _ranges(cells: int, is_factor: bool) -> tuple[Ints, Ints]:
    """Each level or run of cells, then the gaps, then everything. Long runs start and end at round places."""
    starts, stops = (np.arange(cells), np.arange(cells) + 1) if is_factor else np.triu_indices(cells + 1, 1)
    step = 2 ** np.log2(np.maximum((stops - starts) // 32, 1)).astype(np.intp)
    is_kept = (starts % step == 0) & ((stops % step == 0) | (stops == cells)) & (stops - starts < cells)
    return np.r_[starts[is_kept], cells, 0], np.r_[stops[is_kept], cells + 1, cells + 1]


class _Sums(NamedTuple):
    """Sums in each cell of a grid, and the extremes in each cell of each covariate."""

    cells: Floats  # 8 × the grid's shape
    lows: list[Floats]
    highs: list[Floats]


def _sums_at(grids: Sequence[_Grid], heaviest: float, rows: Rows) -> list[_Sums]:
    """The weights count relative to the `heaviest`, since their squares could overflow."""
    w, u = rows.weights / heaviest, rows.residuals
    columns = [
        np.ones(len(w)),
        w,
        w * rows.mean,
        w * u,
        w * w,
        w * w * u,
        (w * u) ** 2,
        w * w * rows.variance,
    ]
    found = []
    for grid in grids:
        codes = grid.codes(along := grid.columns(rows))
        cells = np.ravel_multi_index(codes, grid.shape)
        table = np.array([np.bincount(cells, values, prod(grid.shape)) for values in columns], float)
        lows, highs = ([np.full(size, np.nan) for size in grid.shape] for _ in range(2))
        for column, own, low, high in zip(along, codes, lows, highs, strict=True):
            np.fmin.at(low, own, column)
            np.fmax.at(high, own, column)
        found.append(_Sums(table.reshape(-1, *grid.shape), lows, highs))
    return found


def _merged(first: list[_Sums], second: list[_Sums]) -> list[_Sums]:
    return [
        _Sums(a.cells + b.cells, list(map(np.fmin, a.lows, b.lows)), list(map(np.fmax, a.highs, b.highs)))
        for a, b in zip(first, second, strict=True)
    ]


def find_slices(
    departure: Departure, rows: Rows, alpha: float, total: Total | None = None, ridge: Ridge | None = None
) -> list[Slice]:
    """Slices along the leading terms and any ridge, the one that would remove most error first.

    The intervals hold for all candidates at once, by Bonferroni's inequality, and a slice is named if its
    interval excludes zero. As the test has shown that there is a misfit, the best slice may fall a little
    short of that. With a `total`, `rows` are only a sample of the table.
    """
    covariates = departure.function.basis.covariates
    grids = []
    # A misfit that is too small to measure has no terms, and can still stand out in a slice.
    terms = departure.terms or [()]
    for along in list(filter(None, map(partial(_sliced_along, departure), terms)))[:TERMS]:
        own = {
            name: covariates[name] for name in sorted(along, key=lambda name: not covariates[name].is_factor)
        }
        grids.append(_Grid.of(own, departure.pieces.get(along, 1), len(rows)))
    if list(departure.terms) == [()] and not np.ptp(rows.mean):
        # One claim for all rows is off in all alike, and any narrower slice would only follow the noise.
        grids = [_Grid({next(iter(covariates)): np.array([-np.inf])}, frozenset())]
    elif ridge:
        along_ridge = _Grid.of({ridge.name: Covariate.of(ridge.at(rows), False)}, 1, len(rows))
        grids.append(replace(along_ridge, ridge=ridge))
    grids = [grid for grid in grids if _candidates(grid) <= MOST_CANDIDATES]
    if not grids:
        return []
    measure = partial(_sums_at, grids, heaviest := float(rows.weights.max()))
    sums = total("Locating the misfit", measure, _merged) if total else measure(rows)
    rows = replace(rows, weights=rows.weights / heaviest)
    noise = _Noise.of(departure, rows, float(sums[0].cells[0].sum()))
    scans = [_Scan(grid, own, noise) for grid, own in zip(grids, sums, strict=True)]
    level = 1 - alpha / max(sum(scan.is_open.sum() for scan in scans), 1)
    found = [each for scan in scans for each in scan.slices(level, level)]
    found = found or scans[0].slices(1 - alpha / FIRST_AMONG, level)[:1]
    found.sort(key=lambda pair: -float(f"{pair[0].gain:.6g}"))
    named, is_named = list[Slice](), np.zeros(len(rows), bool)
    for each, is_inside in found:
        rest, difference = is_inside & ~is_named, each.observed - each.predicted
        # A slice that is off only through the rows that it shares with an earlier one would mislead.
        is_own = not (is_inside & is_named).any() or (
            rest.any() and np.average(rows.residuals[rest], weights=rows.weights[rest]) / difference > 0.5
        )
        # One that is mostly those rows would say the same again.
        is_new = rows.weights @ rest >= LEAST_NEW * (rows.weights @ is_inside)
        if is_own and is_new and each.gain >= LEAST_GAIN * found[0][0].gain:
            named.append(each)
            is_named |= is_inside
    return named[:MOST_SLICES]


def _sliced_along(departure: Departure, along: tuple[str, ...]) -> tuple[str, ...]:
    """The covariates along which a term's slices lie; none if those of another term say the same."""
    if not along and next(iter(departure.terms), ()) == along:
        names = list(departure.function.basis.covariates)
        along = (FITTED if FITTED in names else names[0],)
        return () if along in departure.terms else along
    # A term that only lets another vary with the prediction has its cause in that other.
    causes = tuple(name for name in along if name != FITTED)
    return () if causes and causes != along and causes in departure.terms else along


def _candidates(grid: _Grid) -> int:
    return prod(len(starts) for starts, _ in grid.ranges())


@dataclass(frozen=True, kw_only=True)
class _Noise:
    """What the departure leaves of the residuals in `rows`, as a guide to the errors of a slice's mean."""

    rows: Rows
    left: Floats  # times the weights
    dispersion: float  # the factor that takes `rows.variance` to the errors' variance
    free: int
    fewest_rows: float

    @classmethod
    def of(cls, departure: Departure, rows: Rows, table_rows: float) -> "_Noise":
        span = departure.span
        left = (
            span.design.residuals / span.design.root_weights - departure.function.at(rows)
        ) * departure.inflation
        is_exact = rows.weights @ left**2 < ROUNDING_SHARE * (rows.weights @ rows.residuals**2)
        # Where no scatter is left to show the noise, the misfit stands for it.
        if is_exact or not np.ptp(rows.observed):
            left = rows.residuals
        free = len(rows) - span.rank - rows.absorbed_rank
        return cls(
            rows=rows,
            left=left * rows.weights,
            dispersion=float(rows.weights @ left**2 / (rows.weights @ rows.variance)),
            free=max(free, 1),
            fewest_rows=max(min(FEWEST_ROWS, table_rows // 10), 2),
        )

    def between_rows(self, is_inside: Bools) -> tuple[float, float]:
        """What correlation in buckets adds to the variance of a slice's sum, and its degrees of freedom."""
        if not self.rows.are_clustered:
            return 0.0, np.inf
        left, buckets = self.left[is_inside], self.rows.buckets.codes[is_inside]
        added = float(np.sum(np.bincount(buckets, left) ** 2) - left @ left)
        mass = np.bincount(buckets, self.rows.weights[is_inside])
        return max(added, 0.0), float(mass.sum() ** 2 / (mass @ mass or 1.0)) - 1


class _Scan:
    """All candidate slices of one grid. Each array has an axis for each covariate's ranges."""

    def __init__(self, grid: _Grid, sums: _Sums, noise: _Noise) -> None:
        self.grid, self.sums, self.noise, self.ranges = grid, sums, noise, grid.ranges()
        table = sums.cells
        for axis, (starts, stops) in enumerate(self.ranges, 1):
            running = np.insert(np.cumsum(table, axis=axis), 0, 0.0, axis=axis)
            table = running.take(stops, axis=axis) - running.take(starts, axis=axis)
        self.count, mass, predicted, total, ww, wwu, squares, modelled = table
        self.is_open = self.count >= noise.fewest_rows
        for axis, lows in enumerate(sums.lows):
            # The last cell of a factor holds its rare levels too, if it has any.
            if not np.isnan(lows[-1]):
                self.is_open[(slice(None),) * axis + (-2,)] = False
        self.mass = np.where(self.is_open, mass, 1.0)
        self.predicted, self.mean = predicted / self.mass, total / self.mass
        # One wild row widens the scatter as much as it moves the mean. A run of zeros has no scatter at all.
        scatter = (
            (squares - 2 * self.mean * wwu + self.mean**2 * ww) * self.count / np.maximum(self.count - 1, 1)
        )
        self.variance = np.maximum(scatter, noise.dispersion * modelled).clip(0)

    def slices(self, named_at: float, level: float) -> list[tuple[Slice, Bools]]:
        """Disjoint slices that differ from zero at the level `named_at`, each with a mask of its rows."""
        error = np.sqrt(self.variance) / self.mass
        sure = np.abs(self.mean) - student_quantile(named_at, self.noise.free) * error
        # Of candidates with the same rows, the widest is the simplest to state.
        width = sum(np.ix_(*((stops - starts) / stops.max() for starts, stops in self.ranges)))
        scores = np.where(self.is_open & (sure > 0), self.mass * sure**2 * (1 + 1e-7 * width), 0.0)
        codes, found = self.grid.codes(self.grid.columns(self.noise.rows)), list[tuple[Slice, Bools]]()
        for _ in range(2 * MOST_SLICES):
            if len(found) == MOST_SLICES or not scores.any():
                break
            best = np.unravel_index(scores.argmax(), scores.shape)
            ends = [(starts[at], stops[at]) for (starts, stops), at in zip(self.ranges, best, strict=True)]
            is_inside = np.logical_and.reduce(
                [(a <= own) & (own < b) for own, (a, b) in zip(codes, ends, strict=True)]
            )
            added, free = self.noise.between_rows(is_inside)
            free = min(free, self.noise.free, self.count[best] - 1 + POOLED_FREE)
            own_error = float(np.sqrt(self.variance[best] + added) / self.mass[best])
            if free >= 1 and abs(self.mean[best]) > student_quantile(named_at, free) * own_error:
                found.append((self._slice(best, ends, student_quantile(level, free) * own_error), is_inside))
            overlaps = [
                (starts < b) & (a < stops) for (starts, stops), (a, b) in zip(self.ranges, ends, strict=True)
            ]
            scores[np.ix_(*overlaps)] = 0.0
        return found

    def _slice(self, best: tuple[np.intp, ...], ends: Sequence[tuple[int, int]], reach: float) -> Slice:
        limits, slopes = [], self.grid.ridge.slopes if self.grid.ridge else None
        for name, (start, stop), lows, highs in zip(
            self.grid.edges, ends, self.sums.lows, self.sums.highs, strict=True
        ):
            if stop - start < len(lows):
                low, high = np.fmin.reduce(lows[start:stop]), np.fmax.reduce(highs[start:stop])
                limits.append(Limit(name, float(low), float(high), start == 0, stop == len(lows) - 1, slopes))
        return Slice(
            limits=tuple(limits),
            rows=round(self.count[best]),
            predicted=float(self.predicted[best]),
            observed=float(self.predicted[best] + self.mean[best]),
            reach=reach,
            gain=float(self.mass[best] * self.mean[best] ** 2),
        )
