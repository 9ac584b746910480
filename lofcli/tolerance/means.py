"""Each slice's mean residual with its confidence bounds, from sums that add up over chunks of rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.departure.rows import Rows, Total
from lofcli.engine.draws.serial import Serial
from lofcli.tolerance.noise import Noise
from lofcli.tolerance.slices import Slices, fewest_rows

# A slice's own variance borrows degrees of freedom from the pooled one, if it is no larger. A lower bound
# has Bonferroni's slack, and so far out in the tail two or three degrees of freedom would show nothing.
BORROWED_FOR_UPPER, BORROWED_FOR_LOWER = 0.5, 8.0
# The pooled variance has the clusters' correlation in it, so a slice in two of them need not stand alone.
BORROWED_BY_CLUSTERS = 1.0
# The fit matches a slice's mean whatever the response if it leaves under this share of its variance.
MATCHED = 1e-8
# Slices were cut in a large table's pilot sample, and may hold this much less of the table.
SAMPLING_SLACK = 0.9
# Rows times slices in one block of a series' loadings, which then takes 16 MB.
BLOCK_ENTRIES = 2**21


@dataclass(frozen=True, kw_only=True)
class SliceMeans:
    """Arrays with an entry for each slice that is large enough, in the response's units.

    A mean has two standard errors, each with its degrees of freedom: the pooled and the slice's own. Its
    variance grows by `growth` for each unit that the true mean lies above the observed one.
    """

    slices: Slices
    numbers: Ints
    rows: Floats
    predicted: Floats
    deviation: Floats
    departure: Floats  # the estimated departure's mean, which borrows from other rows and so is steadier
    errors: Floats  # 2 × slices
    free: Floats  # 2 × slices
    growth: Floats
    clusters: Floats  # Kish's effective number; infinite without clusters
    is_matched: Bools

    def fault(self, means: Floats) -> Floats:
        """How much of each of these means counts against the model."""
        return np.abs(means)

    def bounds(self, alpha: float, borrowed: float = BORROWED_FOR_UPPER) -> tuple[Floats, Floats]:
        """One-sided lower and upper bounds at 1 − alpha. They are Wilson's score bounds for rare events."""
        z = NormalDist().inv_cdf(1 - min(alpha, 0.5))
        (pooled, own), (free, own_free) = self.errors, self.free
        own_free = np.clip(
            own_free + borrowed * (pooled / np.maximum(own, pooled).clip(1e-300)) ** 4, 1, free
        )
        reach = np.maximum(_student(z, free) * pooled, _student(z, own_free) * own)
        # The long tail itself needs a third of that allowance (Cornish–Fisher).
        down, up = (z**2 / 2 * np.maximum(side * self.growth, -side * self.growth / 3) for side in (-1, 1))
        return self.deviation - down - np.hypot(reach, down), self.deviation + up + np.hypot(reach, up)

    def at_most(self, alpha: float) -> Floats:
        """Upper bounds on the absolute means. That all are small needs no allowance for their number."""
        low, high = self.bounds(alpha)
        return np.maximum(-low, high)

    def at_least(self, alpha: float) -> Floats:
        """Lower bounds on the absolute means, which hold all at once (Bonferroni). They can be negative."""
        low, high = self.bounds(alpha / (2 * max(int(np.sum(~self.is_matched)), 1)), BORROWED_FOR_LOWER)
        return np.where(self.deviation > 0, low, -high)


def _student(z: float, free: Floats) -> Floats:
    """Student's quantile for a normal one, by Peizer and Pratt's formula, which spares importing SciPy."""
    return np.asarray(np.sqrt(free * np.expm1(z**2 * (free - 5 / 6) / (free - 2 / 3 + 0.1 / free) ** 2)))


class _Sums(NamedTuple):
    """J is the mean's Jacobian, w the user's weights, q those of the fit, and v the pooled variance."""

    plain: Floats  # slices × 10
    pull: Floats  # Σ w J: slices × rank
    shared: Floats  # Σ w q v J: slices × rank
    bread: Floats  # Σ q J J′
    meat: Floats  # Σ q² v J J′
    by_bucket: Floats  # Σ w, Σ w left, Σ w √v: 3 × slices × buckets
    scores: Floats  # Σ q J left, Σ q J √v: 2 × buckets × rank


def _sums(slices: Slices, noise: Noise, is_clustered: bool, rows: Rows) -> _Sums:
    w, left, v = rows.weights / noise.heaviest, noise.left(rows), noise.variance(rows)
    jacobian, q = noise.fit_terms(rows)
    scores, rank, buckets = jacobian * q[:, None], jacobian.shape[1], rows.buckets
    plain = [np.ones(len(w)), w, w * rows.mean, w * rows.residuals, w * left, w * w, w * w * left]
    plain += [(w * left) ** 2, w * w * v, w**3 * noise.third_moment(rows, v)]
    columns = np.column_stack([*plain, jacobian * w[:, None], scores * (w * v)[:, None]])
    columns = np.ascontiguousarray(columns)  # or each grid's sum would make its own copy
    parts, by_bucket = [], []
    for grid, cells in slices.cells(rows):
        parts.append(grid.members @ cells.sum(columns))
        if is_clustered:
            both, size = cells.codes * buckets.size + buckets.codes, cells.size * buckets.size
            tables = np.array([np.bincount(both, w * values, size) for values in (1.0, left, np.sqrt(v))])
            by_bucket.append(grid.members @ tables.reshape(3, cells.size, -1))
    own, pull, shared = np.split(np.vstack(parts), [len(plain), len(plain) + rank], axis=1)
    return _Sums(
        plain=own,
        pull=pull,
        shared=shared,
        bread=jacobian.T @ scores,
        meat=scores.T @ (scores * v[:, None]),
        by_bucket=np.concatenate(by_bucket, axis=1) if is_clustered else np.zeros(0),
        scores=np.array([buckets.sum(scores * e[:, None]) for e in (left, np.sqrt(v)) if is_clustered]),
    )


def _added(first: _Sums, second: _Sums) -> _Sums:
    return _Sums(*map(np.add, first, second))


def slice_means(
    rows: Rows, slices: Slices, noise: Noise, series: Serial | None, total: Total | None
) -> SliceMeans:
    """The slices that are large enough. With a `total`, `rows` are only a sample of the table."""
    is_clustered = rows.are_clustered and series is None
    measure = partial(_sums, slices, noise, is_clustered)
    sums = total("Bounding the misfit", measure, _added) if total else measure(rows)
    counts = sums.plain[:, 0]
    kept = np.flatnonzero(counts >= fewest_rows(slices.share * (SAMPLING_SLACK if total else 1), counts[0]))
    count, mass, predicted, residual, left, ww, ww_left, squares, gross, third = sums.plain[kept].T

    # A slice's sum of residuals is Σ (w·[in the slice] − q J′ refit) × error.
    lengths = np.sqrt(sums.bread.diagonal())
    inverse = np.linalg.pinv(sums.bread / np.outer(lengths, lengths), 1e-13, hermitian=True)
    refit = sums.pull[kept] / lengths @ inverse / lengths
    cross = np.sum(refit * sums.shared[kept], axis=1)
    net = gross - 2 * cross + np.sum(refit * (refit @ sums.meat), axis=1)
    is_matched = net < MATCHED * gross
    pooled = net = np.where(is_matched, 0.0, net)

    centre, rows_worth = left / mass, mass**2 / ww
    scatter = (squares - 2 * centre * ww_left + centre**2 * ww).clip(0)
    excess = scatter * rows_worth / np.maximum(rows_worth - 1, 0.5) / gross
    free, own_free, clusters = noise.free, rows_worth - 1, np.full(len(kept), np.inf)
    if series:
        loadings = _loadings(rows, slices, noise, kept, refit)
        pooled = np.concatenate([series.spread(block) for block in loadings]) ** 2 / noise.unit**2
        free = min(free, series.free)
    # Only the part of the variance that comes from the slice's rows rests on their scatter (Satterthwaite).
    inside = np.minimum((gross - cross) ** 2 / gross / np.where(is_matched, np.inf, net), 1.0)
    own = pooled * (1 + (excess - 1) * inside)
    own_free = own_free * (1 + (1 - inside) / np.maximum(excess * inside, 1e-6)) ** 2
    if is_clustered:
        masses, totals, spreads = sums.by_bucket[:, kept]
        shares = masses / mass[:, None]
        clusters = 1 / np.sum(shares**2, axis=1)
        common = np.sum((spreads - refit @ sums.scores[1].T) ** 2, axis=1)
        pooled = (1 - noise.correlation) * net + noise.correlation * common
        # As in CR2, a cluster that is much of a slice pulls the slice's mean towards itself.
        parts = totals - centre[:, None] * masses - refit @ (sums.scores[0] - sums.scores[0].mean(axis=0)).T
        own = np.sum(parts**2 / np.maximum(1 - shares, 0.1), axis=1) * ~is_matched
        free, own_free = min(free, int(np.count_nonzero(masses[0])) - 1), clusters - 1 + BORROWED_BY_CLUSTERS
    return SliceMeans(
        slices=slices,
        numbers=kept,
        rows=count,
        predicted=predicted / mass,
        deviation=residual / mass,
        departure=(residual - left * noise.unit) / mass,
        errors=np.sqrt([pooled, own]) / mass * noise.unit,
        free=np.array([np.full(len(kept), max(free, 1)), own_free]),
        growth=third / gross * pooled / gross / mass * noise.unit,
        clusters=clusters,
        is_matched=is_matched,
    )


def _loadings(rows: Rows, slices: Slices, noise: Noise, kept: Ints, refit: Floats) -> Iterator[Floats]:
    """Blocks (n × slices) of what each standardized error adds to each slice's sum of residuals."""
    (jacobian, q), w, first = noise.fit_terms(rows), rows.weights / noise.heaviest, 0
    for grid, cells in slices.cells(rows):
        own = np.flatnonzero((first <= kept) & (kept < first + len(grid.members)))
        for some in np.array_split(own, len(own) * len(rows) // BLOCK_ENTRIES + 1):
            block = grid.members[kept[some] - first].T[cells.codes] * w[:, None]
            if levels := rows.absorbed:
                block -= (levels.sum(block) / levels.weighted(w).totals()[:, None])[levels.codes] * w[:, None]
            yield (block - q[:, None] * (jacobian @ refit[some].T)) * np.sqrt(rows.variance)[:, None]
        first += len(grid.members)
