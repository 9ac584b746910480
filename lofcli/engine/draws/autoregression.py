"""Autoregressive models of the errors, parametrized by partial autocorrelations to keep them stationary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.fit.model import FITTED_EXACTLY

# A gap of more than this many median steps starts a new run. The half keeps whole steps off the boundary.
LONGEST_STEP = 4.5
# The order is capped, and each lag needs this many pairs of rows: more lags would mostly add noise.
MAX_ORDER = 26
PAIRS_PER_LAG = 7
# Rounds of the bias correction. Each costs a simulation, and changes less than the one before.
CORRECTIONS = 3
# Entries of the simulated series that show the estimates' bias and spread.
SIMULATED_ENTRIES = 2**16
# With this many independent stretches for each function that was removed, the bias is under 1%.
AMPLE_STRETCHES = 500


@dataclass(frozen=True)
class Timeline:
    """The rows in time order, split into runs at long gaps and between series.

    `order` sorts the rows by series and time, and the t-th of them has `depth[t]` rows before it in its run.
    The methods take and return blocks (n × width) in that order. `times` and `series` are in the table's.
    """

    order: Ints
    depth: Ints
    times: Floats
    series: Ints
    step: float  # the median time from one row to the next

    @classmethod
    def of(cls, times: Floats, series: Ints, longest: float = LONGEST_STEP, step: float = 0.0) -> "Timeline":
        order = np.lexsort([times, series])
        steps, continues = np.diff(times[order]), np.diff(series[order]) == 0
        step = step or (float(np.median(steps[continues])) if continues.any() else 1.0)
        continues &= steps <= longest * step
        places = np.arange(len(order))
        depth = places - np.maximum.accumulate(np.where(np.r_[False, continues], 0, places))
        return cls(order, depth, times, series, step)

    @cached_property
    def ticks(self) -> Ints:
        """For each row of the table, the whole steps since the first time. Months count as equal."""
        distinct, codes = np.unique(self.times, return_inverse=True)
        steps = np.clip(np.rint(np.diff(distinct) / self.step), 1, len(codes))
        return np.asarray(np.r_[0, np.cumsum(steps)][codes], dtype=np.intp)

    def of_season(self, lag: int) -> "Timeline":
        """The timeline on which each row follows the one `lag` steps before it, such as a year before."""
        cycle, phase = np.divmod(self.ticks, lag)
        return Timeline.of(cycle.astype(float), self.series * lag + phase, 1.0, 1.0)

    def pairs(self, lags: int) -> Ints:
        """How many rows have 1, 2, … `lags` rows before them."""
        return np.array([np.count_nonzero(self.depth >= lag) for lag in range(1, lags + 1)], dtype=np.intp)

    def partials(self, block: Floats, lags: int) -> Floats:
        """Burg's estimates of the partial autocorrelations (lags × width) of each column."""
        forward, backward, found = block, block, np.zeros((lags, block.shape[1]))
        for lag in range(1, lags + 1):
            forward, backward = forward[1:], backward[:-1]
            counts = (self.depth[lag:] >= lag).astype(float)
            total = counts @ (forward**2 + backward**2)
            last = found[lag - 1] = 2 * counts @ (forward * backward) / np.where(total > 0, total, 1.0)
            forward, backward = forward - last * backward, backward - last * forward
        return found

    def filter(self, partials: Floats) -> "Filter":
        """The whitening filter for these partial autocorrelations, by the Durbin–Levinson recursion.

        The first rows of a run are predicted from the fewer lags that they have. With several columns of
        partials, the filter is for as many series laid end to end.
        """
        lags, rows = len(partials), len(self.depth)
        partials = partials.reshape(lags, -1)
        table = np.zeros((lags + 1, lags + 1, partials.shape[1]))
        table[:, 0] = 1.0
        for lag, last in enumerate(partials, 1):
            table[lag, : lag + 1] = table[lag - 1, : lag + 1] - last * table[lag - 1, lag::-1]
        table[:-1] *= np.sqrt(np.cumprod(1 - partials[::-1] ** 2, axis=0)[::-1])[:, None]
        known = np.minimum(np.r_[self.depth, np.zeros(lags, np.intp)], lags)
        return Filter(np.array([table[known[j : j + rows], j].T.ravel() for j in range(lags + 1)]))


@dataclass(frozen=True)
class Filter:
    """The banded lower triangular matrix L that turns errors into innovations: L[t + j, t] = bands[j, t]."""

    bands: Floats

    def whiten(self, block: Floats) -> Floats:
        """L times the block."""
        whitened = self.bands[0, :, None] * block
        for lag in range(1, len(self.bands)):
            whitened[lag:] += self.bands[lag, :-lag, None] * block[:-lag]
        return whitened

    def whiten_transposed(self, block: Floats) -> Floats:
        """L' times the block."""
        product = self.bands[0, :, None] * block
        for lag in range(1, len(self.bands)):
            product[:-lag] += self.bands[lag, :-lag, None] * block[lag:]
        return product

    def colour(self, block: Floats, transposed: bool = False) -> Floats:
        """The inverse of L, or of L', times the block. The former turns innovations into errors."""
        from scipy.linalg.lapack import dtbtrs

        if not block.size:
            return block  # SciPy's wrapper would write past the end of an empty array.
        return np.asarray(dtbtrs(self.bands, block, uplo="L", trans="T" if transposed else "N")[0])


@dataclass(frozen=True, kw_only=True)
class Autoregression:
    """A fitted autoregression along a timeline. Its methods take and return blocks in the table's order.

    `partials` has one lag more than `order`, for a lag that the data were too few to show. `uncertainty`
    holds their standard errors.
    """

    timeline: Timeline
    order: int
    partials: Floats
    uncertainty: Floats

    @classmethod
    def by_burg(cls, timeline: Timeline, values: Floats, most: int = MAX_ORDER) -> "Autoregression":
        """A quick estimate from the values (n × 1), with no correction of its bias and no lag to spare."""
        raw, pairs = _raw_partials(timeline, values[timeline.order], most)
        order = _order(raw, pairs)
        partials = raw[:order] if order else np.zeros(1)
        return cls(timeline=timeline, order=order, partials=partials, uncertainty=0 * partials)

    @classmethod
    def of(
        cls, timeline: Timeline, values: Floats, removed: Floats, most: int = MAX_ORDER
    ) -> "Autoregression":
        """The estimate from values (n × 1) that have lost their part in the orthonormal basis `removed`.

        That loss biases the partials down. They are corrected until simulated series give the raw ones.
        """
        values, removed, rows = values[timeline.order], removed[timeline.order], len(values)
        raw, pairs = _raw_partials(timeline, values, most)
        corrected = raw = raw[: _order(raw, pairs) + 3]
        uncertainty = np.sqrt((1 - raw**2) / pairs[: len(raw)].clip(1))
        is_biased = pairs[0] * min(np.prod(1 - raw), 1) < AMPLE_STRETCHES * (removed.shape[1] + 1)
        # Its own stream: the estimates belong to the data, and must not change with --seed.
        width = int(np.clip(SIMULATED_ENTRIES // rows, 32, 256))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (rows, width * is_biased))
        for _ in range(CORRECTIONS * is_biased):
            partials = corrected[: _order(corrected, pairs) + 1]
            filter_ = timeline.filter(partials)
            shocks = innovations_of(filter_.whiten(values), np.linalg.qr(filter_.whiten(removed))[0])
            simulated = timeline.partials(beyond(removed, filter_.colour(signs * shocks)), len(raw))
            truth = np.r_[partials, np.zeros(len(raw) - len(partials))]
            corrected = _stationary(truth + raw - simulated.mean(axis=1), rows)
            uncertainty = simulated.std(axis=1)
        kept = (order := _order(corrected, pairs)) + 1
        return cls(timeline=timeline, order=order, partials=corrected[:kept], uncertainty=uncertainty[:kept])

    @cached_property
    def filter(self) -> Filter:
        return self.timeline.filter(self.partials)

    @property
    def cost(self) -> float:
        """What this adds to Schwarz's criterion, beside the log of the innovations' variance."""
        return float(self.order * np.log(len(self.timeline.order)) - 2 * np.log(self.filter.bands[0]).sum())

    def whiten(self, block: Floats) -> Floats:
        return self._in_order(self.filter.whiten, block)

    def whiten_transposed(self, block: Floats) -> Floats:
        return self._in_order(self.filter.whiten_transposed, block)

    def colour_transposed(self, block: Floats) -> Floats:
        return self._in_order(partial(self.filter.colour, transposed=True), block)

    def colour(self, block: Floats, shocks: Floats) -> Floats:
        """Errors from innovations. Each column has the partials plus its own `shocks` (lags × width)."""
        partials = _stationary(self.partials[:, None] + self.uncertainty[:, None] * shocks, len(block))
        colour = self.timeline.filter(partials).colour
        return self._in_order(lambda own: colour(own.T.reshape(-1, 1)).reshape(own.T.shape).T, block)

    def _in_order(self, apply: Callable[[Floats], Floats], block: Floats) -> Floats:
        applied = np.empty_like(block)
        applied[self.timeline.order] = apply(block[self.timeline.order])
        return applied


def beyond(basis: Floats, block: Floats) -> Floats:
    """The columns of a block, less their projection on an orthonormal basis."""
    return block - basis @ (basis.T @ block)


def innovations_of(whitened: Floats, basis: Floats) -> Floats:
    """Whitened residuals with the HC2 correction. `basis` is that of the fit, whitened and orthonormal."""
    free = np.maximum(1 - (basis**2).sum(axis=1, keepdims=True), FITTED_EXACTLY)
    return np.asarray(beyond(basis, whitened) / np.sqrt(free))


def _raw_partials(timeline: Timeline, values: Floats, most: int) -> tuple[Floats, Ints]:
    """Burg's estimates at as many lags as the rows allow, and the pairs of rows behind each."""
    pairs = timeline.pairs(most)
    pairs = pairs[: max(np.count_nonzero(pairs >= PAIRS_PER_LAG * np.arange(1, most + 1)), 1)]
    return _stationary(timeline.partials(values, len(pairs))[:, 0], len(values)), pairs


def _order(partials: Floats, pairs: Ints) -> int:
    """The order of the autoregression that Schwarz's criterion (BIC) chooses."""
    gains = -pairs[: len(partials)] * np.log1p(-(partials**2)) - np.log(pairs[0] + 1)
    return int(np.argmax(np.r_[0, np.cumsum(gains)]))


def _stationary(partials: Floats, rows: int) -> Floats:
    """The partial autocorrelations, kept strictly between −1 and 1."""
    limit = 1 - 1 / (2 * rows)
    return np.clip(partials, -limit, limit)
