"""Where residuals are one-sided: a scan over ranges of one covariate, or rectangles of two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.data.table import Column
from lofcli.engine.axes import BOUNDARY_SLACK, Axis
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.partition import Partition

MOST_REGIONS = 6
MOST_CELLS, CELLS_IN_PAIR = 2_048, 6
WIDE_SHARE = 0.08
# A further region is named if it stands out by itself, and is not small beside the first.
LEAST_Z, LEAST_RELATIVE_Z = 2.0, 0.35


@dataclass(frozen=True)
class Box:
    """The smallest and largest value inside, on each axis, and the mean residual there."""

    axes: Sequence[Axis]
    limits: tuple[tuple[float, float], ...]
    mean: float
    z: float  # the mean over its standard error, without sign

    def rows(self) -> Bools:
        pairs = zip(self.axes, self.limits, strict=True)
        inside = [((low <= axis.values) & (axis.values <= high))[axis.codes] for axis, (low, high) in pairs]
        return np.asarray(np.logical_and.reduce(inside))


@dataclass(frozen=True)
class BinnedResiduals:
    """What is scanned: rows, or cells that stand for `counts` rows each, along one covariate or two."""

    axes: Sequence[Axis]
    columns: Sequence[Column]
    residuals: Floats  # of the user's fit, on the link's scale
    precision: Floats
    outcome: Outcome
    counts: Floats
    noise: float  # a row's mean squared residual, times its precision
    chance: Floats | None  # where errors are correlated, the weighted residuals of some draws

    def could_be_chance(self, box: Box) -> bool:
        """The scan takes rows as independent. Correlated errors are one-sided over longer stretches."""
        if self.chance is None:
            return False
        weights = np.sqrt(self.precision) * box.rows()
        means = weights @ self.chance / (weights @ weights)
        return bool(abs(box.mean) < LEAST_Z * np.sqrt(np.mean(means**2)))


def coarse_cells(axis: Axis, count: int) -> Partition:
    """At most `count` cells of about equal size, in order; a factor keeps its levels."""
    cells = axis.narrow_cells(count, slack=BOUNDARY_SLACK)
    return Partition(cells.codes[axis.codes], cells.size)


def cells_to_resolve(h: float) -> int:
    return int(np.clip(4 / h, 100, MOST_CELLS))


def find_regions(
    ground: BinnedResiduals, h: float, most: int = MOST_REGIONS, in_pair: int = CELLS_IN_PAIR
) -> list[Box]:
    """Disjoint boxes in which the precision-weighted mean residual is farthest from zero, strongest first."""
    axes, residuals, precision = ground.axes, ground.residuals, ground.precision
    count = cells_to_resolve(h) if len(axes) == 1 else in_pair
    cells = [coarse_cells(axis, count) for axis in axes]
    shape = tuple(partition.size for partition in cells)
    codes = np.ravel_multi_index([partition.codes for partition in cells], shape)
    sums, mass = (
        np.bincount(codes, values, int(np.prod(shape))).reshape(shape).astype(float)
        for values in (precision * residuals, precision)
    )
    ranges = [_ranges(size, axis.is_factor) for size, axis in zip(shape, axes, strict=True)]
    sums, mass = _range_sums(sums, ranges), _range_sums(mass, ranges)
    z = np.abs(sums) / np.sqrt(ground.noise * np.maximum(mass, 1e-12 * mass.max()))

    if len(axes) == 1 and not axes[0].is_factor:
        # A range much narrower than h would be a cluster of noise, not what the test found.
        counts = cells[0].weighted(ground.counts).totals()
        z[_range_sums(counts, ranges) < min(h / 4, WIDE_SHARE) * counts.sum()] = 0.0

    boxes: list[Box] = []
    threshold = max(LEAST_Z, LEAST_RELATIVE_Z * z.max())
    while len(boxes) < most and (not boxes or z.max() > threshold):
        best = np.unravel_index(z.argmax(), z.shape)
        limits = []
        overlaps: list[Bools] = []
        for axis, partition, (starts, stops), index in zip(axes, cells, ranges, best, strict=True):
            inside = axis.codes[(starts[index] <= partition.codes) & (partition.codes < stops[index])]
            limits.append((float(axis.values[inside.min()]), float(axis.values[inside.max()])))
            overlaps.append((starts < stops[index]) & (starts[index] < stops))
        boxes.append(Box(axes, tuple(limits), float(sums[best] / (mass[best] or 1.0)), float(z[best])))
        z[np.ix_(*overlaps)] = 0.0
    return boxes


def _ranges(size: int, is_factor: bool) -> tuple[Ints, Ints]:
    """Every run of cells; a factor's levels have no order, so each stands alone."""
    if is_factor:
        return np.arange(size), np.arange(1, size + 1)
    starts, stops = np.triu_indices(size + 1, 1)
    return starts, stops


def _range_sums(table: Floats, ranges: Sequence[tuple[Ints, Ints]]) -> Floats:
    for dimension, (starts, stops) in enumerate(ranges):
        running = np.insert(np.cumsum(table, axis=dimension), 0, 0.0, axis=dimension)
        table = running.take(stops, axis=dimension) - running.take(starts, axis=dimension)
    return table
