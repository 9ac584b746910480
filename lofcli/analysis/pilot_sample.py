"""A large table's pilot sample, which has a type of its own so that it cannot be taken for the table."""

from dataclasses import dataclass

from lofcli.analysis.fit_model import FittedModel, Totals
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.engine.axes import Axis
from lofcli.engine.fit import Problem
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import Defect, hc2_residuals
from lofcli.errors import Notice


@dataclass(frozen=True, kw_only=True)
class FitInSample:
    """The whole table's fit, evaluated in the pilot sample. Unlike a `Fit`, it has no sums over rows."""

    theta: Floats
    defects: frozenset[Defect]
    fitted: Floats  # on the link's scale
    residuals: Floats  # multiplied by the root weights
    leverages: Floats  # within the sample

    def residual_variances(self) -> Floats:
        return hc2_residuals(self.residuals, self.leverages) ** 2


@dataclass(frozen=True, kw_only=True)
class PilotSample:
    """Some rows of a large table, to look up columns and levels in, and to draw pictures from.

    Rare levels and extremes are over-represented, so a sum or mean over these rows is not the table's.
    `totals` and `warnings` are those of the whole table. The other fields are as in `FittedModel`.
    """

    table: Table
    axes: tuple[Axis, ...]
    covariates: tuple[Axis, ...]
    problem: Problem
    fit: FitInSample
    outcome: Outcome
    totals: Totals
    warnings: tuple[Notice, ...]


# The rows that a result shows. Code that sums or averages over rows must ask for a FittedModel instead.
ShownRows = FittedModel | PilotSample
