"""Fit the user's model to the complete rows of a table, in canonical order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.group_rows import group_rows
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.fit import Fit, Problem, fit
from lofcli.engine.ordering import canonical_order
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.frame import Frame
from lofcli.errors import LofError, Notice
from lofcli.formula import bind, response_of

SPARE_ROWS = 2


@dataclass(frozen=True)
class Sample:
    """Misfit is sought along `axes`; the error variance may depend on any of `covariates`.

    `clusters` are those of --cluster, or rows that are copies of each other.
    """

    table: Table
    axes: tuple[Axis, ...]
    covariates: tuple[Axis, ...]
    problem: Problem
    fit: Fit
    clusters: Partition | None
    timeline: Timeline | None
    warnings: tuple[Notice, ...]


def fit_model(request: Request, table: Table, simulated: Floats | None = None) -> Sample:
    """A `simulated` response, one value for each complete row, takes the place of the formula's left side."""
    settings = request.settings
    table = table.complete(request.columns)
    response = response_of(request.spec, table) if simulated is None else simulated
    weights = None if settings.weights is None else _weights(table, settings.weights)
    names = [*request.covariates, *filter(None, [settings.weights, settings.time, *settings.cluster])]
    ranked = (
        Axis.ranked(name, table.columns[name].values, table.columns[name].kind == "factor")
        for name in dict.fromkeys(names)
    )
    varying = [axis for axis in ranked if axis.size > 1]
    along = [axis for axis in varying if axis.name in settings.on]
    lead = along[0] if len(along) == 1 and not along[0].is_factor else None
    order = canonical_order(response, varying, lead)

    table, response = table.take(order), response[order]
    varying = [axis.take(order) for axis in varying]
    covariates = tuple(axis for axis in varying if axis.name in request.covariates)
    axes = tuple(axis for axis in covariates if axis.name in settings.on)
    model = bind(request.spec, table, response)
    _require_enough_rows(request, table, len(model.names))
    if not axes:
        raise LofError(
            f"Every row has the same value of {', '.join(settings.on)}, so there is nothing to look for "
            "misfit along. Name a column that varies with --on."
        )
    problem = Problem(model, response, None if weights is None else np.sqrt(weights[order]), settings.bounds)
    fitted = fit(problem, settings.start, table.describe_rows)
    _require_something_to_test(problem, fitted, axes)

    warnings = [*table.notices, *fitted.notices]
    if constant := [name for name in settings.on if name not in {axis.name for axis in axes}]:
        message = f"No misfit was sought along {', '.join(constant)}, where every row has the same value."
        warnings.append(Notice("constant_covariate", message))
    clusters, timeline, copied = group_rows(request, table, varying, response, response - fitted.fitted)
    return Sample(table, axes, covariates, problem, fitted, clusters, timeline, (*warnings, *copied))


def _require_enough_rows(request: Request, table: Table, parameters: int) -> None:
    if len(table) >= parameters + SPARE_ROWS:
        return
    message = (
        f"There are too few rows: {len(table):,}, where a model with {parameters:,} "
        f"parameter{'' if parameters == 1 else 's'} needs at least {parameters + SPARE_ROWS:,}."
    )
    for column in (table.columns[name] for name in request.spec.covariates):
        if column.kind == "factor" and (levels := len(np.unique(column.values))) > len(table) / 2:
            message += f" {column.name} is read as a factor, with {levels:,} levels."
    dropped = [notice.message for notice in table.notices if notice.code == "rows_dropped"]
    raise LofError(" ".join([message, *dropped, "Add data, or simplify the model."]))


def _weights(table: Table, name: str) -> Floats:
    column = table.columns[name]
    if column.kind in ("factor", "time"):
        raise LofError(f"--weights needs numbers, and {name} holds text or dates. Name a numeric column.")
    if len(invalid := np.flatnonzero(column.values <= 0)):
        raise LofError(
            f"Weights must be positive, and {name} is zero or negative in {table.describe_rows(invalid)}. "
            "Correct them, or leave those cells empty to drop the rows."
        )
    return column.values


def _require_something_to_test(problem: Problem, fitted: Fit, axes: Sequence[Axis]) -> None:
    rank = fitted.tangent.shape[1]
    if max(axis.size for axis in axes) <= rank:
        cells = distinct_rows(axes, len(fitted.residuals))
        frame = Frame(fitted.tangent, problem.weighted(np.ones(len(fitted.residuals))))
        if frame.spans_means_of(cells):
            raise LofError(
                f"There is nothing to test: the model has a parameter for each of the {cells.size:,} "
                f"distinct values of {', '.join(axis.name for axis in axes)}, so it matches every mean "
                "exactly. Use fewer parameters, or name another column with --on."
            )
    if fitted.exact:
        raise LofError(
            "The model fits exactly: its residuals are zero but for rounding, so there is no error to test "
            "against. Check that the response is measured, and not computed from the covariates."
        )
