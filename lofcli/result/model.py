"""What a result says of the fitted model and of its errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lofcli.engine.fit.model import Defect


@dataclass(frozen=True)
class Parameter:
    """An estimate and its standard error, which is None if the parameter is at a bound or not identified."""

    estimate: float
    std_error: float | None


@dataclass(frozen=True)
class Zeros:
    """How many counts are zero, and how many the fitted family expects to be."""

    observed: int
    expected: float


@dataclass(frozen=True)
class FitSummary:
    """The fit as the user asked for it, before any standardizing."""

    parameters: Mapping[str, Parameter]
    rss: float
    converged: bool = True
    family: str = "gaussian"
    link: str = "identity"
    deviance: float | None = None
    dispersion: float | None = None
    negbin_alpha: float | None = None  # the variance is μ + alpha μ²
    zeros: Zeros | None = None
    defects: frozenset[Defect] = field(default=frozenset(), compare=False, repr=False)


class ClusterKind(Enum):
    """Why the rows of a cluster are kept together in the bootstrap."""

    DECLARED = auto()  # by --cluster
    ABSORBED_LEVELS = auto()  # of the widest absorbed effect
    BLOCKS = auto()  # of the map, by --space
    COPIES = auto()  # rows that agree in every column in use


@dataclass(frozen=True, kw_only=True)
class Way:
    """One way of clustering: its columns, and the number of clusters or blocks that they make."""

    columns: tuple[str, ...]
    clusters: int
    kind: ClusterKind = field(compare=False, repr=False)
    in_degrees: bool = field(default=False, compare=False, repr=False)


@dataclass(frozen=True)
class Wave:
    """A fixed wave in the residuals: its period in the time's unit, and its share of their squares."""

    period: float
    share: float


@dataclass(frozen=True)
class Errors:
    """The error model: `independent`, `clustered`, `two_way`, `spatial`, `serial` or `normal`.

    `clusters` counts those of the way that has fewest. `order` is that of a serial model. `noise` is the
    shape of the spread, where a tiny table's errors are taken as normal.
    """

    model: str
    clusters: int | None = None
    order: int | None = None
    noise: str | None = None
    ways: tuple[Way, ...] = ()
    season: int | None = None  # the lag, in steps, of a seasonal correlation
    waves: tuple[Wave, ...] = ()
    exchanged: bool = False  # whether the test was also run with skewed amounts exchanged among the rows
    are_waves_misfit: bool = field(default=False, compare=False, repr=False)
    # Whether the correlation could hide a bend as large as all the residuals.
    is_blind: bool = field(default=False, compare=False, repr=False)
    # The sum of the autoregression's coefficients, where that makes the draws.
    persistence: float | None = field(default=None, compare=False, repr=False)
