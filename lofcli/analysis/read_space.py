"""The places of the rows under --space, and the columns of a table that look like coordinates."""

from collections.abc import Sequence

import numpy as np

from lofcli.analysis.names import words_of
from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.engine.draws.blocks import on_sphere
from lofcli.errors import LofError

_LONGITUDE, _LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}
_EAST, _NORTH = {"x", "east", "easting", "xcoord", "utmx"}, {"y", "north", "northing", "ycoord", "utmy"}
# Words that may stand beside those of a planar coordinate, as in utm_x.
_QUALIFIERS = {"coord", "coords", "coordinate", "utm", "km", "m", "pos", "centroid"}
# Columns x and y whose ranks correlate more than this measure one thing, as a gem's length and width do.
MOST_ALIKE = 0.9


def points_of(columns: Sequence[Column]) -> Floats:
    """The rows' places (coordinates × n). Longitude and latitude are put on a sphere."""
    for column in columns:
        if column.kind == "time" or (column.kind == "factor" and not column.codes):
            raise LofError(
                f"--space needs numbers, and {column.name} holds text or dates. Name the coordinates, or "
                "give regions to --cluster."
            )
    if degrees := in_degrees(columns):
        return on_sphere(*(column.numbers for column in degrees))
    return np.array([column.numbers for column in columns])


def in_degrees(columns: Sequence[Column]) -> tuple[Column, Column] | None:
    """The longitude and the latitude, if two columns have those names and ranges."""
    for east, north in (columns, columns[::-1]) if len(columns) == 2 else ():
        is_named = _LONGITUDE & {*words_of(east.name)} and _LATITUDE & {*words_of(north.name)}
        if is_named and np.abs(east.numbers).max() <= 360 and np.abs(north.numbers).max() <= 90:
            return east, north
    return None


def likely_coordinates(columns: Sequence[Column]) -> list[tuple[Column, Column]]:
    """The pairs of numeric columns that are named like coordinates, and alike in the rest of their names."""

    def rest(column: Column, on_globe: set[str], on_plane: set[str]) -> tuple[str, ...] | None:
        words = set(words_of(column.name))
        if words & on_globe:
            return ("globe", *sorted(words - on_globe))
        return (
            tuple(sorted(words - on_plane)) if words & on_plane and words <= on_plane | _QUALIFIERS else None
        )

    numeric = [column for column in columns if column.kind == "number"]
    easts = {rest(column, _LONGITUDE, _EAST): column for column in numeric}
    norths = {rest(column, _LATITUDE, _NORTH): column for column in numeric}
    return [
        (east, norths[key])
        for key, east in easts.items()
        if key is not None and key in norths and not _are_sizes(east, norths[key])
    ]


def _are_sizes(east: Column, north: Column) -> bool:
    """Whether columns that are called just x and y rise together, so that they make no map."""
    if (east.name.lower(), north.name.lower()) != ("x", "y"):
        return False
    axes = [Axis.ranked(column.name, column.values) for column in (east, north)]
    first, second = (axis.z[axis.codes] - 0.5 for axis in axes)
    return bool(first @ second > MOST_ALIKE * np.linalg.norm(first) * np.linalg.norm(second))
