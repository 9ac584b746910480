"""The answer to --tolerance."""

from dataclasses import dataclass
from typing import Literal

from lofcli.result.region import Extent, Region

Answer = Literal["within", "beyond", "undecided"]


@dataclass(frozen=True, kw_only=True)
class Deviation:
    """A slice's observed less its predicted mean. `low` and `high` are one-sided bounds at 1 − alpha."""

    where: str
    extents: tuple[Extent, ...]
    rows: int
    predicted: float
    deviation: float
    low: float
    high: float
    allowed: float  # the tolerance there, in the response's units
    outcome: Answer
    of: str | None = None  # in the audit of a claim, the coverage or the class that is meant


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """Whether every slice is shown to be within `value`, or one to be beyond it.

    A `relative` value is a share of each slice's mean prediction. `slices` are those shown to be beyond,
    `closest` is the one whose interval reaches farthest past or nearest to its tolerance, and `levels` has
    each level of a replicated design. `rows_needed` is about how many rows in all would end `undecided`.
    """

    value: float
    relative: bool
    outcome: Answer
    rows_needed: int | None
    closest: Deviation
    slices: tuple[Region, ...]
    levels: tuple[Deviation, ...]
