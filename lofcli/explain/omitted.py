"""The warning about an omitted covariate: an unused column whose few levels have different means."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.names import words_of
from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Floats
from lofcli.data.table import Column
from lofcli.engine.fit.generalized import fit_generalized
from lofcli.engine.fit.solve import refit
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, Notice
from lofcli.explain.design import groups_of
from lofcli.formula.syntax import quote

# In a survey nearly every column has some effect. One that removes less than this is not worth a warning.
LEAST_SHARE = 0.02
# Only the likeliest columns are refitted, which bounds the time.
MOST_REFITS = 3
# An event is ruled out if chance would give it in this many rows, and it has under this share of those. The
# share allows for errors of entry.
EXPECTED_ROWS, EXCEPTIONS = 8, 0.05


def offer_covariate(
    request: Request, model: FittedModel, candidates: Sequence[Column], total_rows: int
) -> list[Notice]:
    """A warning that names the candidate whose addition gains most, if any does. The likeliest come first."""
    eligible = (column for column in candidates if not _comes_from_response(column, request, model))
    gains = [(_share_removed(model, groups_of(column)), column) for column in islice(eligible, MOST_REFITS)]
    share, column = max(gains, key=lambda gain: gain[0], default=(0.0, None))
    if column is None or share < LEAST_SHARE:
        return []
    term = f"C({quote(column.name)})" if column.kind in ("number", "time") else quote(column.name)
    added = term if request.spec.terms else "a constant for each"
    sample = f" in a sample of {len(model.table):,} rows" if len(model.table) < total_rows else ""
    message = (
        f"The residuals differ between the {groups_of(column).size} values of {column.name}, which the "
        f"model leaves out. Adding {added} removes {share:.1%} of the squared residuals{sample}, though "
        "the model may still be rejected. Add it, unless it is a consequence of the response."
    )
    return [Notice("omitted_covariate", message)]


def _share_removed(model: FittedModel, levels: Partition) -> float:
    """The share of the plain squared residuals that a refit with a constant for each level removes."""
    outcome = model.outcome
    problem = replace(model.problem, absorbed=(*(model.problem.absorbed or ()), levels.by_first_row()))
    solve = partial(refit, theta=model.fit.theta)
    try:
        mean = solve(problem).fitted if outcome.is_plain else fit_generalized(problem, outcome, solve)[2].mean
    except LofError:
        return 0.0
    before, after = (outcome.weights @ (outcome.observed - fitted) ** 2 for fitted in (outcome.mean, mean))
    return float(1 - after / before)


def _comes_from_response(column: Column, request: Request, model: FittedModel) -> bool:
    """Whether a column of few levels looks like a part of the response, or like bands computed from it."""
    levels, words = groups_of(column), set(words_of(column.name))
    covariates = [model.table.columns[axis.name].values for axis in model.covariates if axis.is_graded]
    recorded = [model.table.columns[name] for name in request.spec.left.columns]
    return (
        any(set(words_of(response.name)) <= words for response in recorded)
        or any(_is_part(column, levels, response.values) for response in recorded)
        or _are_bands(levels, model.outcome.observed)
        or any(_are_bands(levels, v) for response in recorded for v in _derived(response.values, covariates))
    )


def _derived(response: Floats, covariates: Sequence[Floats]) -> Iterator[Floats]:
    """The response, and what is commonly computed from it: a change, a rate, and an index such as the BMI."""
    yield response
    for covariate in covariates:
        yield response - covariate
        if covariate.all():
            yield from (response / covariate, response / covariate**2)


def _is_part(column: Column, levels: Partition, response: Floats) -> bool:
    """Whether one of the column and the response bounds the other, as a part and its total do."""
    is_lowest = response == response.min()
    # Felonies rule out a total of no arrests, and no arrests rule out any felony.
    if any(
        _rules_out(levels.codes == level, event)
        for level in range(levels.size)
        for event in (is_lowest, ~is_lowest)
        if is_lowest.sum() >= EXPECTED_ROWS
    ):
        return True
    if column.kind != "number" or min(column.values.min(), response.min()) < 0:
        return False
    return any(
        _is_far_below_chance(np.sum(part > total), np.searchsorted(np.sort(total), part).mean())
        for part, total in ((column.values, response), (response, column.values))
    )


def _rules_out(condition: Bools, event: Bools) -> bool:
    return _is_far_below_chance(np.sum(condition & event), condition.sum() * event.mean())


def _is_far_below_chance(count: np.integer, expected: np.floating) -> bool:
    return bool(expected >= EXPECTED_ROWS and count < EXCEPTIONS * expected)


def _are_bands(levels: Partition, values: Floats) -> bool:
    """Whether the levels cut the values into ranges that touch. A real effect leaves overlaps or gaps."""
    order = np.argsort(values)
    if np.count_nonzero(is_edge := np.diff(levels.codes[order])) >= levels.size:
        return False
    gaps = np.diff(values[order])
    spread = np.std(levels.centred(values))
    # Whole numbers touch if they are one step apart.
    return bool(np.median(gaps[is_edge != 0]) <= max(spread, gaps[gaps > 0].min(initial=np.inf)))
