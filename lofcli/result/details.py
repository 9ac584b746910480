"""The arrays behind a result, for pictures and the per-row table. They are no part of the JSON."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column

MOST_DOTS = 5_000


@dataclass(frozen=True)
class Profile:
    """Curves along a column: one row of `values` for each level of `by`, NaN where that has no rows."""

    column: Column
    by: Column | None
    positions: Floats
    values: Floats
    is_continuous: bool  # whether a line between the positions is true to it
    log_from: float | None = None  # the least positive value, where the column calls for a log axis
    band: Floats | None = None  # the lower and upper ends of 95% of the draws

    @property
    def labels(self) -> tuple[str, ...]:
        if self.by is None:
            return ("",)
        return tuple(f"{self.by.name} {'' if ' to ' in level else '= '}{level}" for level in self.by.levels)


@dataclass(frozen=True)
class PictureData:
    """What only pictures need."""

    model: Profile | None  # the fit, where it is a curve in one covariate, or one for each of a few levels
    reliability: Profile  # mean residuals in bins of the fitted values
    pair: Profile | None  # the departure in cells of the two covariates at fault
    covariates: tuple[Profile, ...]  # residual trends along the others, strongest first
    covariates_left_out: int
    covariates_matched: tuple[str, ...]  # the model has a mean for each of their values
    spread: Profile | None  # of the root of the size of `standardized`; None for a yes/no response
    residuals: Mapping[str, Floats]  # for each covariate with a panel, the values to take means of in bins
    standardized: Floats
    weights: Floats
    band_draws: int
    is_binned: bool  # among so many rows, or two stripes of them, only means in bins show anything

    @property
    def is_binary(self) -> bool:
        return self.spread is None


class PerRow(NamedTuple):
    """Values in the response's units, and in the order of `rows`, the source's row numbers."""

    rows: Ints
    fitted: Floats
    residuals: Floats
    departure: Floats


EveryRow = Callable[[], Iterator[PerRow]]


@dataclass(frozen=True)
class Details:
    """Pictures are made from the rows `shown`. Where those are a sample, `every_row` goes through all."""

    response_name: str
    shown: PerRow
    every_row: EveryRow | None
    draws: Floats  # of the strongest view's statistic
    profile: Profile  # of the departure, along the covariate at fault or the fitted values
    pictures: PictureData | None

    @cached_property
    def whole(self) -> PerRow:
        if self.every_row is None:
            return self.shown
        return PerRow(*map(np.concatenate, zip(*self.every_row(), strict=True)))

    @property
    def rows(self) -> Ints:
        return self.whole.rows

    @property
    def fitted(self) -> Floats:
        return self.whole.fitted

    @property
    def residuals(self) -> Floats:
        return self.whole.residuals

    @property
    def departure(self) -> Floats:
        return self.whole.departure
