"""Draws for a large table, at a cost that does not grow with rows × draws.

The rows, or whole clusters, are assigned to buckets that each get one sign. That is a wild cluster bootstrap,
which is valid for any finer clustering. A smoother's running sums are linear in the residuals, so they are
taken once for each bucket, and a draw only adds them up with its signs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.draws.clustered import Clustered, cr2_residuals, multipliers_for
from lofcli.engine.draws.multipliers import GROUP
from lofcli.engine.fit.model import Fit, hc2_residuals
from lofcli.engine.partition import BucketedResiduals, Partition
from lofcli.engine.smoothers.bins import Continued, Regressogram
from lofcli.engine.smoothers.waves import Waves
from lofcli.engine.summary import Summary, Sums
from lofcli.errors import Approximation
from lofcli.workers.executors import Executor

# Below this many rows, draws row by row are quick enough, and lose no evidence.
BUCKETS_FROM_ROWS = 10_000
# A share 1/BUCKETS of the pairs of rows fall in one bucket, and their evidence is lost.
BUCKETS = 256
# Larger blocks would each take fresh memory from the system, which is slow.
SUMS_ENTRIES = 2**20
BUCKET_DRAWS = Approximation(
    "bucket_draws", f"At this size the draws give one sign to each of {BUCKETS} random buckets of rows."
)


@dataclass(frozen=True)
class Buckets(Clustered):
    """A wild cluster bootstrap whose clusters are at most BUCKETS random groups of rows or of clusters."""

    @classmethod
    def of(cls, fit: Fit, clusters: Partition | None, seed: int) -> "Buckets":
        if clusters is None:
            adjusted = hc2_residuals(fit.residuals, fit.leverages)
            clusters = Partition(np.arange(len(adjusted)), len(adjusted))
        else:
            adjusted = cr2_residuals(fit, clusters)
        if clusters.size > BUCKETS:
            clusters = in_buckets(clusters.codes)
        return cls(clusters, adjusted, multipliers_for(clusters.size, seed))

    def for_fit(self, fit: Fit, ratio: Floats) -> "Buckets":
        return Buckets.of(fit, self.clusters, self.multipliers.seed)

    def shortcut(self, fit: Fit, count: int, executor: Executor) -> Callable[[Summary], Floats]:
        return partial(signed_sums, (self,), fit.jacobian_basis, count, executor)


def deal(units: int) -> Ints:
    """The bucket of each of so many units. It is random, so that no pattern can fall in step with it."""
    return np.random.default_rng(0).permutation(units) % BUCKETS


def in_buckets(units: Ints) -> Partition:
    """The rows in at most BUCKETS random buckets, each of which holds whole units."""
    return Partition.of(deal(units.max() + 1)[units])


def signed_sums(
    parts: Sequence[Clustered], jacobian_basis: Floats, count: int, executor: Executor, summary: Summary
) -> Floats:
    """A summary that ignores the squares, in the first `count` draws of the parts' sum, refitted linearly."""
    blocks = [BucketedResiduals(part.clusters, part.adjusted) for part in parts]
    sums = [np.hstack(own) for own in zip(*(bucket_sums(summary, block) for block in blocks), strict=True)]
    take_out(summary, sums, jacobian_basis, np.hstack([jacobian_basis.T @ block for block in blocks]))
    return with_signs(summary, sums, np.vstack([part.multipliers.first(count) for part in parts]), executor)


def bucket_sums(summary: Summary, block: BucketedResiduals) -> Sums:
    """A summary's running sums, with a column for each bucket."""
    sums = summary.start(block.columns.size)
    summary.add(sums, slice(0, len(block.values)), block, None)
    return sums


def take_out(summary: Summary, sums: Sums, basis: Floats, coefficients: Floats) -> None:
    """Subtracts from running sums, in place, those of `basis` (n × rank) times `coefficients`."""
    if basis.size:
        of_basis = summary.start(basis.shape[1])
        summary.add(of_basis, slice(0, len(basis)), basis, None)
        for total, correction in zip(sums, of_basis, strict=True):
            if correction.any():
                total -= correction @ coefficients


def with_signs(summary: Summary, sums: Sums, signs: Floats, executor: Executor) -> Floats:
    """A summary's statistics for each column of signs, from its running sums for each bucket."""
    if isinstance(summary, Continued):
        halves = (summary.coarse, sums[:2]), (summary.fine, sums[2:])
        return np.vstack([with_signs(half, own, signs, executor) for half, own in halves])
    if isinstance(summary, Regressogram | Waves):
        return summary.signed(sums[0], signs)
    step = max(SUMS_ENTRIES // max(map(len, sums)), GROUP)
    blocks = [signs[:, at : at + step] for at in range(0, signs.shape[1], step)]
    return np.hstack(executor.map(partial(_finished, summary), sums, blocks))


def _finished(summary: Summary, sums: Sums, signs: Floats) -> Floats:
    # Each draw's sums lie together in memory, as an FFT wants them.
    return summary.finish([(signs.T @ total.T).T for total in sums])
