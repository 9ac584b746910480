"""A slice of the rows in which the model is off."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Extent:
    """A range of one covariate, or one `level` of a factor."""

    covariate: str
    low: float | None = None
    high: float | None = None
    level: str | None = None
    slopes: Mapping[str, float] | None = field(default=None, compare=False, repr=False)  # if it is a sum


@dataclass(frozen=True)
class Region:
    """A slice in which the model is `too_low` or `too_high`, by `size` on average in the response's units.

    `low` and `high` bound that size, allowing for the search. If `low` is under 0, the direction is in doubt.
    In the audit of a quantile or an interval, `below` and `above` are the shares of the rows that it misses.
    In that of classes, the slice is of the class `label`, and another class may make up for it.
    """

    direction: str
    size: float
    extents: tuple[Extent, ...]
    description: str
    rows: int = 0
    predicted: float | None = None  # the means there
    observed: float | None = None
    low: float | None = None
    high: float | None = None
    where: str = field(default="", compare=False)  # the part of `description` that names the rows
    amount: str = field(default="", compare=False)  # and the part that gives the size
    below: float | None = None
    above: float | None = None
    label: str | None = None
    confused_with: str | None = None
