"""The bootstrap buckets of a large table's rows, and the CR2 adjustment of their residuals."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Table
from lofcli.engine.draws.buckets import BUCKETS
from lofcli.engine.draws.clustered import EIGENVALUE_ROUNDING, cr2_factors
from lofcli.engine.ordering import Hashes, splitmix64
from lofcli.large.fit import Solution
from lofcli.large.passes import Chunk, Passes

# More clusters than these are counted from the smallest hashes, to about 0.1%.
COUNTED_CLUSTERS = 2**20
# For standard errors, more clusters than these are merged at random, which costs about 0.6%.
# Both counts are powers of two, so that a mask takes the remainder.
UNITS = 64 * BUCKETS


@dataclass(frozen=True)
class BucketAssignment:
    """Assigns rows to bootstrap buckets, by a hash of the cluster columns or else of the row number."""

    names: tuple[str, ...] = ()
    clusters: int | None = None
    hashes: Hashes | None = None  # of the clusters, if they are few enough to fill the buckets evenly
    is_estimated: bool = False

    @classmethod
    def of_clusters(cls, passes: Passes, names: tuple[str, ...]) -> "BucketAssignment":
        """Count the clusters in one pass: exactly, or from the smallest hashes if there are very many."""
        least = passes.total("Counting clusters", partial(_hashes_in, names), _least)
        if len(least) > COUNTED_CLUSTERS:
            return cls(names, round(COUNTED_CLUSTERS * 2**64 / int(least[-1])), None, True)
        return cls(names, len(least), least if len(least) <= UNITS else None)

    @property
    def buckets(self) -> int:
        return min(self.clusters or BUCKETS, BUCKETS)

    def units(self, chunk: Chunk) -> Ints:
        """Each row's cluster, with very many clusters merged into UNITS. A bucket holds whole units."""
        hashes = _hashed(self.names, chunk.table) if self.names else splitmix64(chunk.places.view(np.uint64))
        if self.hashes is not None:
            return np.searchsorted(self.hashes, hashes)
        return (hashes & np.uint64(UNITS - 1)).view(np.intp)

    def buckets_of(self, chunk: Chunk) -> Ints:
        return self.units(chunk) & (BUCKETS - 1)


def _hashed(names: tuple[str, ...], table: Table) -> Hashes:
    """A hash of each row's values in these columns."""
    hashes = np.zeros(len(table), np.uint64)
    for name in names:
        # One pattern of bits for a missing value, and one for zero.
        hashes = splitmix64(hashes ^ (np.fmin(table.columns[name].values, np.inf) + 0.0).view(np.uint64))
    return hashes


def _hashes_in(names: tuple[str, ...], chunk: Chunk) -> Hashes:
    return _least(_hashed(names, chunk.table))


def _least(*hashes: Hashes) -> Hashes:
    """The smallest distinct hashes, in order: a k-minimum-values sketch."""
    ordered = np.sort(np.concatenate(hashes))
    return np.asarray(ordered[np.append(True, ordered[1:] != ordered[:-1])][: COUNTED_CLUSTERS + 1])


@dataclass(frozen=True)
class CR2Adjustment:
    """CR2 (Bell and McCaffrey, 2002) for each bucket of clusters, from its part of the Jacobian basis.

    A row's residual gains its row of the basis times its bucket's row of `corrections` (buckets × rank).
    """

    corrections: Floats
    std_errors: Floats

    @classmethod
    def of(cls, passes: Passes, solution: Solution, assignment: BucketAssignment) -> "CR2Adjustment":
        grams, scores = passes.fold("Summing clusters", partial(_add_clusters, solution, assignment), _merged)
        leverages, directions = np.linalg.eigh(grams)
        factors = cr2_factors(leverages)
        rotated = scores.reshape(UNITS // BUCKETS, BUCKETS, solution.totals.rank).swapaxes(0, 1) @ directions
        # (I − QQ′)^(−1/2) = I + Q g(Q′Q) Q′, where g(λ) = ((1 − λ)^(−1/2) − 1) / λ tends to 1/2 at zero.
        gain = np.divide(
            factors - 1, leverages, out=np.full_like(leverages, 0.5), where=leverages > EIGENVALUE_ROUNDING
        )
        corrections = np.einsum("gij,gj->gi", directions, gain * rotated.sum(axis=1))
        moves = rotated * factors[:, None] @ (solution.to_theta @ directions).swapaxes(1, 2)
        errors = np.sqrt((moves**2).sum(axis=(0, 1)))
        return cls(corrections, np.where(np.isfinite(solution.std_errors), errors, np.nan))


_Sums = tuple[Floats, Floats]


def _add_clusters(
    solution: Solution, assignment: BucketAssignment, sums: _Sums | None, chunk: Chunk
) -> _Sums:
    """Add a chunk to the basis's Gram matrices (buckets × rank × rank) and to the scores (units × rank)."""
    rows, units, rank = solution.at(chunk.table), assignment.units(chunk), solution.totals.rank
    jacobian_basis, buckets = solution.jacobian_basis(rows), (units % BUCKETS).astype(np.uint16)
    grams, scores = sums or (np.zeros((BUCKETS, rank, rank)), np.zeros((UNITS, rank)))
    for column, score in zip(scores.T, jacobian_basis * rows.residuals, strict=True):
        column += np.bincount(units, score, UNITS)
    ends = np.cumsum(np.bincount(buckets, minlength=BUCKETS))[:-1]
    for gram, part in zip(
        grams, np.split(jacobian_basis.T[np.argsort(buckets, kind="stable")], ends), strict=True
    ):
        gram += part.T @ part
    return grams, scores


def _merged(first: _Sums, second: _Sums) -> _Sums:
    return first[0] + second[0], first[1] + second[1]
