"""Compact blocks of a map, which serve as clusters (Bester, Conley and Hansen, 2011)."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition

# The map is halved this often at least and at most. With under 16 blocks the test would find little, and
# over 256 would add no power.
FEWEST_HALVINGS, MOST_HALVINGS = 4, 8
# Along a covariate that follows the map, misfit is sought in patterns that span neighbouring blocks. So if 16
# blocks explain over this share of its ranks, the map is halved only this often. A coordinate has 0.94.
HALVINGS_IF_SMOOTH = {0.85: 2, 0.6: 3}
# A finer block is too narrow if the squared sums of coarser ones exceed those of its kind by this factor.
EXCESS = 1.15


def on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    """Points (3 × n) for degrees, as east, north and up from their centre, so no meridian splits them."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    lon = lon - np.arctan2(np.cos(lat) @ np.sin(lon), np.cos(lat) @ np.cos(lon))
    outward, east, north = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    tilt = np.arctan2(north.sum(), outward.sum())
    cos, sin = np.cos(tilt), np.sin(tilt)
    # Rounded to under a millimetre, so that the points of one parallel or meridian stay level.
    return np.round([east, cos * north - sin * outward, cos * outward + sin * north], 10)


def halvings(points: Floats) -> Iterator[Partition]:
    """Ever finer blocks of the points (coordinates × n), as in a k-d tree, until each is one place.

    Each block is cut across its widest coordinate, as near to its median as rows that are level allow.
    """
    blocks, rows = Partition(np.zeros(points.shape[1], dtype=np.intp), 1), np.arange(points.shape[1])
    while True:
        sizes = np.bincount(blocks.codes)
        starts = np.cumsum(sizes) - sizes
        grouped = points[:, np.argsort(blocks.codes, kind="stable")]
        widths = np.maximum.reduceat(grouped, starts, axis=1) - np.minimum.reduceat(grouped, starts, axis=1)
        if not widths.any():
            return
        # Of equal widths the first is taken, whatever the rounding.
        widest = np.argmax(widths >= widths.max(axis=0) * (1 - 1e-9), axis=0)
        along = points[widest[blocks.codes], rows]
        median = along[np.lexsort([along, blocks.codes])][starts + sizes // 2][blocks.codes]
        below, up_to = (np.bincount(blocks.codes, side) for side in (along < median, along <= median))
        is_cut_below = (below > 0) & (sizes - 2 * below <= 2 * up_to - sizes)
        is_upper = np.where(is_cut_below[blocks.codes], along >= median, along > median)
        blocks = Partition.of(2 * blocks.codes + is_upper)
        yield blocks


def spatial_blocks(
    points: Floats, residuals: Floats, axes: Sequence[Axis], has_level: bool = True
) -> Partition:
    """The finest blocks of about equal counts that are no narrower than the residuals' correlation.

    Correlation between blocks makes the sums of coarser blocks vary more than their parts' sums would imply.
    Misfit is to be sought along the `axes`, and in the overall level too unless the model `has_level` fitted.
    """
    levels = [Partition(np.zeros(len(residuals), dtype=np.intp), 1), *islice(halvings(points), MOST_HALVINGS)]
    if len(levels) <= FEWEST_HALVINGS + 1:
        return levels[-1]
    explained = max((_explained(axis, levels[FEWEST_HALVINGS], levels[-1]) for axis in axes), default=0.0)
    for share, count in HALVINGS_IF_SMOOTH.items():
        if explained > share:
            return levels[count]
    squares = [_squared_sums(blocks, residuals) for blocks in levels[FEWEST_HALVINGS:]]
    is_too_fine = np.maximum.accumulate(squares)[:-1] > EXCESS * np.array(squares[1:])
    count = FEWEST_HALVINGS + int(np.argmax([*is_too_fine, True]))
    # The level is the smoothest pattern of all, and needs blocks that are twice as wide.
    return levels[count if has_level else count - 2]


def _squared_sums(blocks: Partition, values: Floats) -> float:
    return float(np.sum(blocks.weighted(values).totals() ** 2))


def _explained(axis: Axis, blocks: Partition, places: Partition) -> float:
    """The R² of a covariate's ranks on the blocks, adjusted as if only the `places` were independent."""
    ranks = axis.z[axis.codes] - axis.z[axis.codes].mean()
    left = 1 - blocks.squares_between(ranks[:, None])[0] / (ranks @ ranks)
    return float(1 - left * (places.size - 1) / (places.size - blocks.size))


def nearness_order(points: Floats) -> Ints:
    """An order of the rows in which successive ones are mostly near each other."""
    places = np.zeros(points.shape[1], dtype=np.intp)
    for blocks in halvings(points):
        places = blocks.codes
    return np.argsort(places, kind="stable")
