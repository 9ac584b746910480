"""The fitted formula as a curve, between the rows as well as at them."""

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column
from lofcli.engine.fit.families import LINKS
from lofcli.engine.partition import Partition
from lofcli.errors import LofError
from lofcli.explain.local_means import MOST_CURVES, LocalMeans, fine_cells, in_parts, log_from
from lofcli.formula import bind
from lofcli.formula.models import LinearModel
from lofcli.formula.specification import Specification
from lofcli.result.details import Profile

# Enough points for a curve to look smooth.
GRID = 400


def model_curve(spec: Specification, shown: ShownRows) -> Profile | None:
    """The fitted curve, if the model has one covariate and at most one more with a few values."""
    axes = [axis for axis in shown.covariates if axis.name in spec.covariates] or [*shown.axes[:1]]
    axes.sort(key=lambda axis: (axis.is_factor, -axis.size))
    if spec.absorbed or len(axes) > 2 or any(axis.size > MOST_CURVES for axis in axes[1:]):
        return None
    along, *others = ((axis, shown.table.columns[axis.name]) for axis in axes)
    (axis, column), by = along, in_parts(others[0], MOST_CURVES) if others else None
    if column.kind in ("number", "time") and axis.size > 2:
        grid, start = np.linspace(axis.values[0], axis.values[-1], GRID), log_from(along)
        if start is not None:
            grid = np.unique([*grid, *np.geomspace(start, grid[-1], GRID), *np.linspace(grid[0], start, 40)])
        levels = np.zeros(len(column.values), np.intp) if by is None else by.values.astype(np.intp)
        cells = Partition.crossing([levels, fine_cells(along, GRID, GRID).codes], len(levels))
        values = _evaluated(spec, shown, column, grid, Partition.of(levels).members(), cells.members())
        if values is not None:
            for level, curve in enumerate(values):
                own = column.values[levels == level]
                curve[(grid < own.min()) | (grid > own.max())] = np.nan
            return Profile(column, by, grid, values, True, start)
    return LocalMeans(along, shown.outcome.weights, by).profile(shown.outcome.mean)


@np.errstate(all="ignore")
def _evaluated(
    spec: Specification, shown: ShownRows, column: Column, grid: Floats, templates: Ints, known: Ints
) -> Floats | None:
    """The mean at copies of each template row that run along the grid.

    A term such as ns(x, 3) or C(x) is made from all the rows, and new ones change it. So the formula is bound
    to some `known` rows as well, and is believed only if it gives their fitted values again.
    """
    rows = np.concatenate([known, np.repeat(templates, len(grid))])
    table = shown.table.take(rows)
    table.columns[column.name].values[len(known) :] = np.tile(grid, len(templates))
    try:
        bound = bind(spec, table, shown.problem.response[rows])
    except LofError:
        return None
    if bound.names != shown.problem.model.names:
        return None
    fitted, values = shown.fit.fitted[known], bound.values(shown.fit.theta)
    if isinstance(bound, LinearModel) and len(known) > len(bound.names):
        # poly() and scale() span the same curves as before, with other coefficients.
        basis = bound.orthonormal_design.basis.T
        values = (
            values
            + basis @ np.linalg.lstsq(basis[: len(known)], fitted - values[: len(known)], rcond=None)[0]
        )
    if not np.abs(values[: len(known)] - fitted).max() <= 1e-6 * (np.ptp(fitted) or np.abs(fitted).max()):
        return None
    return LINKS[shown.outcome.family.link].mean(values[len(known) :]).reshape(len(templates), -1)
