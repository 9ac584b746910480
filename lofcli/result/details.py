"""The arrays behind a result, for pictures and the per-row table. They are no part of the JSON."""

from dataclasses import dataclass

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column


@dataclass(frozen=True)
class Curve:
    """The local mean residual at the profile's positions, and where 95% of bootstrap draws put it."""

    label: str
    mean: Floats
    band: tuple[Floats, Floats] | None


@dataclass(frozen=True)
class Details:
    """Per-row arrays are in the response's units, and in the order of `rows`, the source's row numbers."""

    response_name: str
    rows: Ints
    fitted: Floats
    residuals: Floats
    departure: Floats
    covariate: Column  # the one at fault, or the fitted values
    fit_is_curve: bool  # whether the model depends on nothing else
    positions: Floats
    curves: tuple[Curve, ...]
    draws: Floats  # of the strongest view's statistic
