"""Autoregressive models of the errors, parametrized by partial autocorrelations to keep them stationary."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats, Ints

# A gap of more than this many median steps starts a new run. The half keeps whole steps off the boundary.
LONGEST_STEP = 4.5


@dataclass(frozen=True)
class Timeline:
    """The rows in time order, split into runs at long gaps and between series.

    `order` sorts the rows by series and time, and the t-th of them has `depth[t]` rows before it in its run.
    The methods take and return blocks (n × width) in that order.
    """

    order: Ints
    depth: Ints

    @classmethod
    def of(cls, times: Floats, series: Ints) -> "Timeline":
        order = np.lexsort([times, series])
        steps, continues = np.diff(times[order]), np.diff(series[order]) == 0
        if continues.any():
            continues &= steps <= LONGEST_STEP * np.median(steps[continues])
        places = np.arange(len(order))
        return cls(order, places - np.maximum.accumulate(np.where(np.r_[False, continues], 0, places)))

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
            partial = found[lag - 1] = 2 * counts @ (forward * backward) / np.where(total > 0, total, 1.0)
            forward, backward = forward - partial * backward, backward - partial * forward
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
        for lag, partial in enumerate(partials, 1):
            table[lag, : lag + 1] = table[lag - 1, : lag + 1] - partial * table[lag - 1, lag::-1]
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
