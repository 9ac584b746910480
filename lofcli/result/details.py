"""The arrays behind a result, for pictures and the per-row table. They are no part of the JSON."""

from dataclasses import dataclass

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
    standardized: Floats
    weights: Floats
    band_draws: int
    is_binned: bool  # among so many rows, or two stripes of them, only means in bins show anything

    @property
    def is_binary(self) -> bool:
        return self.spread is None


@dataclass(frozen=True)
class Details:
    """Per-row arrays are in the response's units, and in the order of `rows`, the source's row numbers."""

    response_name: str
    rows: Ints
    fitted: Floats
    residuals: Floats
    departure: Floats
    draws: Floats  # of the strongest view's statistic
    profile: Profile  # of `departure`, along the covariate at fault or the fitted values
    pictures: PictureData | None
