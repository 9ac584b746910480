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
    defects: frozenset[Defect] = field(default=frozenset(), compare=False, repr=False)


class ClusterKind(Enum):
    """Why the rows of a cluster are kept together in the bootstrap."""

    DECLARED = auto()  # by --cluster
    ABSORBED_LEVELS = auto()  # of the widest absorbed effect
    COPIES = auto()  # rows that agree in every column in use


@dataclass(frozen=True)
class Errors:
    """How the errors were modelled: as `independent`, `clustered`, `serial` or `normal`.

    `order` is that of a serial model. `noise` is the shape of the spread, where a tiny table's errors are
    taken as normal.
    """

    model: str
    clusters: int | None = None
    order: int | None = None
    noise: str | None = None
    cluster_kind: ClusterKind | None = field(default=None, compare=False, repr=False)
    # The sum of the autoregression's coefficients, where that makes the draws.
    persistence: float | None = field(default=None, compare=False, repr=False)
