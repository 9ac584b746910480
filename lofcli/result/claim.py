"""What a result says of an audited quantile, interval or set of class probabilities."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class ClassResult:
    """One of the tests behind an audit of classes, with the mean probability and the share that happened.

    `kind` is `class` for the class `label`, `likeliest` for each row's likeliest class, and `others` for the
    rarest of very many classes together. `p_adjusted` allows for the number of these tests.
    """

    kind: Literal["class", "likeliest", "others"]
    label: str | None
    column: str | None
    rows: int  # in which it happened
    predicted: float
    observed: float
    p_adjusted: float | None  # None for a class that had no test of its own
    draws: int = field(default=0, compare=False)  # so many would give `p_adjusted` its floor

    @property
    def name(self) -> str:
        return {"likeliest": "the likeliest class", "others": "the rarest classes"}.get(
            self.kind, f"class {self.label}"
        )


@dataclass(frozen=True, kw_only=True)
class ClaimResult:
    """How a claim fares over all rows.

    A quantile or an interval has the `claimed` and the `observed` coverage, and the shares of the rows that
    lie `below` and `above` it. With `allows_ties`, coverage that a discrete outcome explains was no fault.
    Of `classes`, the one at the index `leading` is that whose size and terms the result's `misfit` gives.
    """

    kind: Literal["quantile", "interval", "classes"]
    claimed: float | None = None
    observed: float | None = None
    below: float | None = None
    above: float | None = None
    allows_ties: bool = False
    classes: tuple[ClassResult, ...] = ()
    leading: int | None = None
    draws: int = field(default=0, compare=False)  # so many would give the p-value its floor
