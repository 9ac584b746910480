"""A model's gain: the share of the rejected model's squared residuals that it removes."""

import numpy as np

from lofcli.analysis.read_outcome import prior_weights
from lofcli.analysis.request import Request
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Table
from lofcli.formula.evaluation import Scope
from lofcli.formula.parser import parse_expression
from lofcli.formula.syntax import Node
from lofcli.result.details import PerRow
from lofcli.suggest.rows import positions
from lofcli.suggest.shapes import scale_of


def gain_of(before: Floats, after: Floats, weights: Floats | None) -> float:
    """The gain, given the residuals before and after a change, in the response's units."""
    old, new = (np.average(residuals**2, weights=weights) for residuals in (before, after))
    return float(1 - new / old)


def gain_over(request: Request, table: Table, own: PerRow, rows: Ints, fitted: Floats) -> float:
    """The gain over the user's fit, `own`, of fitted values for these rows of the source, within `table`."""
    table = table.take(np.flatnonzero(np.isin(table.rows, rows) & np.isin(table.rows, own.rows)))
    at_own, at_fitted = positions(own.rows, table.rows), positions(rows, table.rows)
    before = own.residuals[at_own]
    return gain_of(before, before + own.fitted[at_own] - fitted[at_fitted], prior_weights(request, table))


def on_scale_of(wanted: Node, left: Node, fitted: Floats) -> Floats | None:
    """Fitted values of the response `left`, converted to the scale of `wanted`; None if they cannot be."""
    if left == wanted:
        return fitted
    (name,) = left.columns
    response: Floats = Scope({"x": fitted}).value(parse_expression(scale_of(left).inverse))
    return Scope({name: response}).value(wanted) if ((response > 0) & np.isfinite(response)).all() else None
