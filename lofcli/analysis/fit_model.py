"""Fit the user's model to the complete rows of a table, in canonical order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from lofcli.analysis.audit import as_predicted, with_tied_predictions
from lofcli.analysis.group_rows import Clusters, group_rows
from lofcli.analysis.read_outcome import read_outcome
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Column, RowsDropped, Table
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.draws.autoregression import Timeline
from lofcli.engine.fit import Fit, Problem, fit
from lofcli.engine.fit.generalized import Outcome, first_guess, fit_generalized
from lofcli.engine.fit.problem import places_of
from lofcli.engine.ordering import canonical_order
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.ties import RoundingTies
from lofcli.errors import LofError, Notice
from lofcli.formula import bind

# With one residual degree of freedom, all residual vectors are multiples of each other, and show no pattern.
SPARE_ROWS = 2


@dataclass(frozen=True, kw_only=True)
class Totals:
    """Sums of the user's fit over all tested rows. `events` is the sum of the response."""

    rows: int
    rank: int
    rss: float
    deviance: float
    events: float
    zeros: Floats  # see `zero_counts`

    @property
    def free(self) -> int:
        """The residual degrees of freedom."""
        return self.rows - self.rank

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom; for least squares, the error variance."""
        return self.rss / self.free


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """The user's model fitted to all rows of `table`, which are in canonical order.

    Misfit is sought along `axes`, and the error variance may depend on any of `covariates`. `problem` and
    `fit` are on the link's scale, and `outcome` is in the response's units.
    """

    table: Table
    axes: tuple[Axis, ...]
    covariates: tuple[Axis, ...]
    problem: Problem
    fit: Fit
    outcome: Outcome
    clusters: Clusters | None
    timeline: Timeline | None
    warnings: tuple[Notice, ...]

    @property
    def cluster_partition(self) -> Partition | None:
        """The rows of each cluster. Of two ways, it is the one that has more."""
        return self.clusters.partition if self.clusters else None

    @cached_property
    def totals(self) -> Totals:
        return Totals(
            rows=len(self.table),
            rank=self.fit.rank,
            rss=self.fit.rss,
            deviance=self.outcome.deviance,
            events=float(self.outcome.observed.sum()),
            zeros=zero_counts(self.outcome),
        )


def zero_counts(outcome: Outcome) -> Floats:
    """The observed and expected numbers of zeros, which add up over chunks. NaN if these are no counts.

    A weight is taken as the exposure of a rate, so that a rate times its weight must be a count.
    """
    family, weights = outcome.family, outcome.weights
    counts, means = outcome.observed * weights, outcome.mean * weights
    if family.name not in ("poisson", "negbin") or not np.allclose(counts, np.rint(counts), 0, 1e-6):
        return np.full(2, np.nan)
    # Whole counts with whole weights may be frequencies instead, which expect other zeros.
    if (weights != 1).any() and (outcome.observed == np.rint(outcome.observed)).all():
        return np.full(2, np.nan)
    a = family.square / weights
    chances = np.exp(-np.log1p(a * means) / a) if family.square else np.exp(-means)
    return np.array([np.count_nonzero(counts == 0), chances.sum()])


def fit_model(
    request: Request, table: Table, simulated: Floats | None = None, is_tested: bool = True
) -> FittedModel:
    """Fit the model to the complete rows. A `simulated` response for those rows replaces the table's.

    A fit that is not to be tested may leave no misfit to seek, and its rows are not sorted or grouped.
    """
    settings = request.settings
    table, outcome = read_outcome(request, table)
    observed, prior = outcome.observed if simulated is None else simulated, outcome.prior
    if name := request.predicted:
        table = with_tied_predictions(name, RoundingTies.of(table.columns[name].values, observed), table)
    names = dict.fromkeys([*request.covariates, *request.roles, *chain(*request.spec.absorbed)])
    ranked = [
        Axis.ranked(c.name, _filled(c), c.kind == "factor") for c in map(table.columns.__getitem__, names)
    ]
    if prior is not None and request.spec.counts:
        ranked.append(Axis.ranked("", prior))
    varying = [axis for axis in ranked if axis.size > 1]
    along = [axis for axis in varying if axis.name in settings.on]
    if is_tested:
        order = canonical_order(
            observed, varying, along[0] if len(along) == 1 and not along[0].is_factor else None
        )
        table, varying = table.take(order), [axis.take(order) for axis in varying]
        observed, prior = observed[order], None if prior is None else prior[order]
    outcome = replace(outcome, observed=observed, prior=prior, mean=observed)
    covariates = tuple(axis for axis in varying if axis.name in request.covariates)
    axes = tuple(axis for axis in covariates if axis.name in settings.on)
    problem = _problem(request, table, outcome, varying)
    if not axes:
        raise LofError(
            f"Every row has the same value of {', '.join(settings.on)}, so there is nothing to look for "
            "misfit along. Name a column that varies with --on."
        )
    problem, fitted, outcome = _solved(request, table, problem, outcome)
    if is_tested:
        _require_something_to_test(problem, fitted, axes)

    warnings = [*table.notices, *fitted.notices]
    if constant := [name for name in settings.on if name not in {axis.name for axis in axes}]:
        message = f"No misfit was sought along {', '.join(constant)}, where every row has the same value."
        warnings.append(Notice("constant_covariate", message))
    clusters, timeline, notices = (
        group_rows(request, table, varying, outcome, fitted) if is_tested else (None, None, [])
    )
    return FittedModel(
        table=table,
        axes=axes,
        covariates=covariates,
        problem=problem,
        fit=fitted,
        outcome=outcome,
        clusters=clusters,
        timeline=timeline,
        warnings=(*warnings, *notices),
    )


def _filled(column: Column) -> Floats:
    """A column's values with the missing ones placed together below the rest, as an audit needs."""
    values = column.values
    if not (is_missing := np.isnan(values)).any():
        return values
    known = values[~is_missing] if not is_missing.all() else np.zeros(1)
    return np.where(is_missing, known.min() - (1 if column.kind == "factor" else known.std() or 1.0), values)


def _problem(request: Request, table: Table, outcome: Outcome, varying: Sequence[Axis]) -> Problem:
    """The least-squares problem: the formula bound to the rows, with weights, bounds and absorbed effects."""
    settings, spec = request.settings, request.spec
    function = bind(
        spec, table, outcome.observed if outcome.is_plain else first_guess(outcome), request.transforms
    )
    fixed = {place for name in settings.fix for place in places_of(name, function.names, "--fix")}
    _require_enough_rows(request, table, len(function.names) - len(fixed))
    bounds = {**settings.bounds, **{name: (value, value) for name, value in settings.fix.items()}}
    absorbed = tuple(
        distinct_rows([axis for axis in varying if axis.name in names], len(table)).by_first_row()
        for names in spec.absorbed
    )
    root_weights = None if outcome.prior is None else np.sqrt(outcome.prior)
    return Problem(function, outcome.observed, root_weights, bounds, absorbed or None)


def _solved(
    request: Request, table: Table, problem: Problem, outcome: Outcome
) -> tuple[Problem, Fit, Outcome]:
    """Solve the problem by least squares or IRLS. An audit takes its predictions as the solution."""
    start = {
        name: value for name, value in request.settings.start.items() if name not in request.settings.fix
    }
    search = partial(fit, start=start, describe_rows=table.describe_rows)
    if outcome.is_plain:
        fitted = search(problem)
        return problem, fitted, replace(outcome, mean=fitted.fitted)
    if request.predicted:
        return as_predicted(problem, outcome, table, request.predicted)
    return fit_generalized(problem, outcome, search)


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
    dropped = [notice.message for notice in table.notices if isinstance(notice, RowsDropped)]
    raise LofError(" ".join([message, *dropped, "Add data, or simplify the model."]))


def _require_something_to_test(problem: Problem, fitted: Fit, axes: Sequence[Axis]) -> None:
    """Refuse a model that is saturated or fits exactly."""
    if len(fitted.residuals) < fitted.rank + SPARE_ROWS:
        raise LofError(
            f"There are too few rows: {len(fitted.residuals):,}, where a model with these absorbed effects "
            f"needs at least {fitted.rank + SPARE_ROWS:,}. Add data, or absorb fewer levels. "
            "After '|' come groups, not instruments or a part for zeros."
        )
    if max(axis.size for axis in axes) <= fitted.rank:
        cells = distinct_rows(axes, len(fitted.residuals))
        space = ResidualSpace(fitted.jacobian_basis, problem.full_root_weights, effects=fitted.effects)
        if space.spans_means_of(cells):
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
