"""The arrays behind a result, for pictures and the per-row table. They are not part of the JSON."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column

# More dots than this blot each other out, so they are drawn as a density or as means in bins.
MOST_DOTS = 5_000


@dataclass(frozen=True)
class Profile:
    """Curves along one column, with one curve for each level of `by`, or a single one without it."""

    column: Column
    by: Column | None
    positions: Floats  # (points,)
    values: Floats  # (curves, points); NaN where a level has no rows
    is_continuous: bool  # whether the positions may be joined by a line
    log_from: float | None = None  # the least positive value, where the column calls for a log axis
    band: Floats | None = None  # (2, curves, points): the ends of the pointwise 95% bootstrap band

    @property
    def labels(self) -> tuple[str, ...]:
        """The legend's name for each curve."""
        if self.by is None:
            return ("",)
        return tuple(f"{self.by.name} {'' if ' to ' in level else '= '}{level}" for level in self.by.levels)


@dataclass(frozen=True, kw_only=True)
class PictureData:
    """The curves and per-row values that only pictures need."""

    model: Profile | None  # the fit, where it is a curve in one covariate, or one for each of a few levels
    reliability: Profile  # mean residuals in bins of the fitted values
    pair: Profile | None  # the departure in cells of the two covariates at fault
    covariates: tuple[Profile, ...]  # residual trends along the others, strongest first
    covariates_left_out: int
    covariates_matched: tuple[str, ...]  # those for whose every level the model has a mean
    spread: Profile | None  # the trend of √|standardized|; None for a yes/no response
    residuals: Mapping[str, Floats]  # by covariate: the residual of each row, as its panel shows it
    standardized: Floats
    weights: Floats
    band_draws: int  # the number of bootstrap draws behind the bands
    is_binned: bool  # whether to draw means in bins: for many rows, or a yes/no response

    @property
    def is_binary(self) -> bool:
        return self.spread is None


class PerRow(NamedTuple):
    """Values for each row, in the response's units. `rows` has the source's row numbers, counted from 1."""

    rows: Ints
    fitted: Floats
    residuals: Floats
    departure: Floats


EveryRow = Callable[[], Iterator[PerRow]]


@dataclass(frozen=True)
class Details:
    """The per-row values of a result, and the data for its pictures.

    Pictures are made from the rows `shown`. For a large table those are a sample, and `every_row` reads
    the table again to yield all rows in chunks.
    """

    response_name: str
    predicted_name: str | None  # in an audit
    shown: PerRow
    every_row: EveryRow | None
    draws: Floats  # the bootstrap draws of the strongest view's statistic
    profile: Profile  # of the departure, along the covariate at fault or the fitted values
    pictures: PictureData | None

    @cached_property
    def whole(self) -> PerRow:
        """The values of all tested rows, computed on first use."""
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
