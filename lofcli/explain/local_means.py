"""Curves for pictures: the local means of per-row values along one covariate."""

from dataclasses import replace

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.engine.axes import BOUNDARY_SLACK, Axis
from lofcli.engine.partition import Partition
from lofcli.engine.summary import tiles_of
from lofcli.result.details import Profile

Along = tuple[Axis, Column]

MOST_CURVES = 6
# About as many points as a panel can show apart.
CELLS = 100
# So few values, each with so many rows, need no smoothing: their means are drawn as dots.
FEW_VALUES, REPLICATES = 12, 3
# A log axis helps only where the values span well over one decade.
LEAST_LOG_RANGE = 15


class LocalMeans:
    """Weighted means in cells of a covariate, apart for each level of `by`. Rows that lack it do not count.

    With a `width`, a share of the axis, a local polynomial runs through the means. Unlike a local average, it
    keeps its slope where the rows thin out. `is_binned` asks for `count` cells of equal size.
    """

    def __init__(
        self,
        along: Along,
        weights: Floats,
        by: Column | None = None,
        count: int = CELLS,
        width: float = 0.0,
        degree: int = 1,
        is_binned: bool = False,
    ) -> None:
        axis, self.column = along
        self.by, self.log_from = by, log_from(along)
        is_known = ~np.isnan(self.column.values)
        is_design = axis.size <= (FEW_VALUES if not width or len(is_known) >= REPLICATES * axis.size else 4)
        self.is_continuous = not (axis.is_factor or is_design or (is_binned and not width))
        cells = fine_cells(along, count, 0 if is_binned else min(count, CELLS))
        counts = np.maximum(cells.weighted(is_known * 1.0).totals(), 1)
        self.positions, z = (
            cells.weighted(is_known * values[axis.codes]).totals() / counts
            for values in (axis.values, axis.z)
        )
        self.shape = (1 if by is None else len(by.levels), cells.size)
        codes = cells.codes if by is None else by.values.astype(np.intp) * cells.size + cells.codes
        self.cells = Partition(codes, self.shape[0] * cells.size, weights * is_known)
        self.mass = self.cells.totals().reshape(self.shape)
        self.is_drawn, self.smoothing = self.mass > 0, None
        if width and self.is_continuous:
            x = self.positions if self.log_from is None else np.log(self.positions + self.log_from)
            self.smoothing = _local_polynomials(x, z, self.mass, max(width, 2 / len(codes)), degree)
            # A curve spans the gaps between its own rows, and goes no further.
            since_first = np.maximum.accumulate(self.is_drawn, axis=1)
            self.is_drawn = since_first & np.maximum.accumulate(self.is_drawn[:, ::-1], axis=1)[:, ::-1]

    def of(self, block: Floats) -> Floats:
        """The curves of each column of a block, as levels × positions × columns."""
        sums = np.zeros((self.cells.size, block.shape[1]))
        for rows, tile in tiles_of(block):
            self.cells.add(sums, rows, tile)
        means = sums.reshape(*self.shape, -1) / np.where(self.mass, self.mass, 1)[..., None]
        return np.where(
            self.is_drawn[..., None], means if self.smoothing is None else self.smoothing @ means, np.nan
        )

    def profile(self, values: Floats, band: Floats | None = None) -> Profile:
        curves = self.of(values[:, None])[..., 0]
        return Profile(self.column, self.by, self.positions, curves, self.is_continuous, self.log_from, band)


def _local_polynomials(x: Floats, z: Floats, mass: Floats, width: float, degree: int) -> Floats:
    """For each level, the matrix that takes the cells' means to the fit at each cell."""
    x = (x - x[0]) / (np.ptp(x) or 1.0)
    # By rank alone, a long tail would only continue the slope of the crowd next to it.
    places = (x + z) / 2
    kernel = np.exp(-0.5 * np.minimum(((places[:, None] - places) / width) ** 2, 400)) * mass[:, None]
    kernel /= np.maximum(kernel.sum(axis=2, keepdims=True), 1e-300)
    offsets = x - x[:, None]
    offsets = offsets / np.sqrt((kernel * offsets**2).sum(axis=2, keepdims=True) + (width / 100) ** 2)
    powers = np.stack([np.ones_like(offsets), offsets, offsets * offsets][: degree + 1], axis=2)
    weighted = powers * kernel[:, :, None]
    # The ridge lets a cell with no neighbours keep its own mean.
    moments = weighted @ powers.swapaxes(2, 3) + np.diag([1e-12, 1e-5, 1e-5][: degree + 1])
    return np.asarray((np.linalg.inv(moments)[:, :, :1] @ weighted)[:, :, 0])


def coarse_cells(axis: Axis, count: int) -> Partition:
    """At most `count` cells of about equal size, in order; a factor keeps its levels."""
    cells = axis.narrow_cells(count, slack=BOUNDARY_SLACK)
    return Partition(cells.codes[axis.codes], cells.size)


def fine_cells(along: Along, in_rank: int, in_value: int) -> Partition:
    """Cells that are narrow both in rank and in value, so that a row far out in a tail stands alone."""
    axis, column = along
    values = np.maximum(axis.values, np.nanmin(column.values))
    z = np.maximum(axis.z, axis.z[values == values[0]].max())  # missing values join the lowest one
    cells = replace(axis, values=values, z=z).narrow_cells(in_rank, in_value)
    return Partition(cells.codes[axis.codes], cells.size)


def log_from(along: Along) -> float | None:
    """The least positive value of a geometric design, or of a covariate so skewed that it looks like one."""
    axis, column = along
    positive = axis.values[axis.values > 0]
    if column.kind != "number" or np.nanmin(column.values) < 0 or len(positive) < 4:
        return None
    low, middle, high = positive[0], np.exp(np.median(np.log(positive))), positive[-1]
    place, log_place = (middle - low) / (high - low), np.log(middle / low) / np.log(high / low)
    is_crowded = place < (0.22 if axis.size <= 2 * FEW_VALUES else 0.08)
    return float(low) if high >= LEAST_LOG_RANGE * low and is_crowded and log_place < 0.75 else None


def in_parts(along: Along, count: int, most_levels: int = MOST_CURVES) -> Column:
    """A covariate as a factor: `count` ranges of about equal size, or its commonest levels and the rest."""
    axis, column = along
    if axis.is_factor and axis.size > most_levels:
        common = np.argsort(-np.bincount(axis.codes), kind="stable")[: most_levels - 1]
        place = np.full(axis.size, len(common), dtype=float)
        place[common] = np.arange(len(common))
        return Column(
            axis.name, place[axis.codes], "factor", (*_labels(column, axis.values[common]), "others")
        )
    cells = coarse_cells(axis, count)
    lasts = np.zeros(cells.size, np.intp)
    np.maximum.at(lasts, cells.codes, axis.codes)
    lows, highs = (_labels(column, axis.values[ends]) for ends in (np.r_[0, lasts[:-1] + 1], lasts))
    labels = tuple(low if low == high else f"{low} to {high}" for low, high in zip(lows, highs, strict=True))
    return Column(axis.name, cells.codes.astype(float), "factor", labels)


def _labels(column: Column, values: Floats) -> list[str]:
    """With digits enough to tell them apart."""
    gap, least = np.abs(np.diff(values)).min(initial=np.inf), np.nanmin(column.values)
    decimals = 1 - int(np.floor(np.log10(gap))) if np.isfinite(gap) else 3
    shown = np.round(values, max(decimals, 0)) if column.kind == "number" else values
    if column.kind == "time" and gap >= 1:
        shown = np.floor(values)
    return [
        "missing" if value < least else column.label(near) for value, near in zip(values, shown, strict=True)
    ]
