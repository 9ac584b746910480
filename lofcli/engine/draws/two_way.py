"""Errors that are correlated within the clusters of two crossed ways, such as firms and years."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.buckets import Buckets, signed_sums
from lofcli.engine.draws.clustered import Clustered, cr2_residuals
from lofcli.engine.fit.model import Fit
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.partition import Partition
from lofcli.engine.summary import Summary
from lofcli.workers.executors import Executor

# Rounds of fitting each way's effects to what the other's leave. A balanced table needs one.
BACKFITS = 5
# Signs for fewer clusters cost power, so they take the rest only if their design effect exceeds 1 by this
# many standard errors.
SWAP_FROM = 1.0


@dataclass(frozen=True)
class TwoWay(ErrorModel):
    """A wild bootstrap with a sign for each cluster of either way (after Menzel, 2021).

    The clusters of the second way share an effect, which takes their sign. All the rest of the residuals
    takes the sign of the first way, within which any correlation is thus allowed for.
    """

    rest: Clustered
    effects: Clustered

    @classmethod
    def of(
        cls, scaled: Scaled, ways: Sequence[Partition], axes: Sequence[Axis], seed: int, is_large: bool
    ) -> "TwoWay":
        """`ways` has the one with more clusters first, which is kept unless the other shows more need."""
        fit, kind = scaled.fit, Buckets if is_large else Clustered
        splits = [split_effects(fit.residuals, scaled.root_weights, *order) for order in (ways, ways[::-1])]
        left = splits[0][0] + splits[1][0] - fit.residuals
        more, fewer = (design_effect(left, way, axes) for way in ways)
        is_swapped = fewer > max(more, 1 + SWAP_FROM * (2 / ways[1].size) ** 0.5)
        parts = zip(splits[is_swapped], ways[::-1] if is_swapped else ways, (seed, seed + 1), strict=True)
        return cls(*(kind.of(replace(fit, residuals=part), way, own) for part, way, own in parts))

    def errors(self, draws: range) -> Floats:
        return self.rest.errors(draws) + self.effects.errors(draws)

    def shortcut(self, fit: Fit, count: int, executor: Executor) -> Callable[[Summary], Floats] | None:
        if not isinstance(self.rest, Buckets):
            return None
        return partial(signed_sums, (self.rest, self.effects), fit.jacobian_basis, count, executor)


def design_effect(values: Floats, way: Partition, axes: Sequence[Axis]) -> float:
    """By what factor correlation within these clusters inflates the variance of slopes along the axes."""
    products = np.array([(axis.z[axis.codes] - 0.5) * values for axis in axes]).T
    return float(np.sum(way.sum(products) ** 2) / (np.sum(products**2) or 1.0))


def split_effects(
    residuals: Floats, root_weights: Floats, first: Partition, second: Partition
) -> tuple[Floats, Floats]:
    """The weighted residuals without the effects of the second way, and those effects.

    A cluster's mean is shared out so that the effects have their own variance, and the rest keeps the
    scatter that chance gives to a mean (Fuller and Battese, 1974).
    """
    predicted = [np.zeros(len(residuals))] * 2
    for _ in range(BACKFITS):
        for own, way in enumerate((first, second)):
            means, real = _means(residuals - predicted[1 - own], root_weights, way)
            predicted[own] = real * means
    return residuals - (1 - np.sqrt(1 - real)) * means, np.sqrt(real) * means


def _means(values: Floats, root_weights: Floats, way: Partition) -> tuple[Floats, Floats]:
    """In each row, its cluster's weighted mean, and the share of such a mean's variance that is an effect."""
    weights = root_weights / root_weights.max()
    mass = way.weighted(weights**2).totals()
    sums = way.weighted(weights * values).totals()
    between = float(sums**2 @ (1 / mass))
    within = max(float(values @ values) - between, 1e-12 * between) / max(len(values) - way.size, 1)
    of_effects = max(between - way.size * within, 0.0) / mass.sum()
    real = of_effects / (of_effects + within / mass) if of_effects else np.zeros(way.size)
    return (sums / mass)[way.codes] * weights, real[way.codes]


def two_way_spread(fit: Fit, first: Partition, second: Partition, directions: Floats) -> Floats:
    """The standard deviation of the errors' product with each column.

    It is Cameron, Gelbach and Miller's (2011), with CR2 residuals, and no less than that of either way.
    """
    cells = Partition.crossing([first.codes, second.codes], len(first.codes))
    weighted = (way.weighted(cr2_residuals(fit, way)) for way in (first, second, cells))
    one, other, both = (np.sum(way.sum(directions) ** 2, axis=0) for way in weighted)
    return np.asarray(np.sqrt(np.maximum(one + other - both, np.maximum(one, other))))
