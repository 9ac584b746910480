"""The response and its weights, checked against the family."""

from dataclasses import replace

import numpy as np

from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Floats
from lofcli.data.table import Table
from lofcli.engine.fit.families import FAMILIES
from lofcli.engine.fit.generalized import Outcome
from lofcli.errors import LofError, Notice, quote
from lofcli.formula import counts_of, evaluate_expression, response_of

# Whole numbers look like counts if they are small, and a zero is among them.
COUNTS_UP_TO_MEAN = 20
NO_WEIGHT = "no weight or no trials"


def read_outcome(request: Request, table: Table) -> tuple[Table, Outcome]:
    """The rows that have values and weight, and their outcome, whose mean is not yet fitted."""
    table = table.complete(request.needed_columns)
    prior = prior_weights(request, table)
    if prior is not None and not prior.all():
        return read_outcome(request, table.without(prior == 0, NO_WEIGHT))
    outcome = observe(request, table, prior)
    notices = [*_about_weights(request), *_about_labels(request, table), *_about_range(request, outcome)]
    return replace(table, notices=(*table.notices, *notices)), outcome


def prior_weights(request: Request, table: Table) -> Floats | None:
    """Those of --weights, times any trials."""
    prior = _weights(request, table)
    if not (request.spec.counts and request.settings.family == "binomial"):
        return prior
    successes, failures = counts_of(request.spec, table, request.overall)
    _refuse((successes < 0) | (failures < 0), "The counts in cbind() are negative", table)
    return successes + failures if prior is None else prior * (successes + failures)


def observe(request: Request, table: Table, prior: Floats | None) -> Outcome:
    """For any of the rows that have values and weight."""
    settings, spec = request.settings, request.spec
    family = replace(FAMILIES[settings.family], link=settings.link or FAMILIES[settings.family].link)
    if spec.counts and family.name == "binomial":
        successes, failures = counts_of(spec, table, request.overall)
        observed = successes / (successes + failures)
    elif _is_labelled(request, table):
        success = request.overall.evident("success", lambda: _two_labels(spec.response, table)[-1])
        observed = np.asarray(table.columns[spec.response].values == success, dtype=float)
    else:
        observed = response_of(spec, table, request.overall)
    _check_range(observed, family.name, spec.response, table)
    return Outcome(family, observed, prior, observed)


def _refuse(is_wrong: Bools, fault: str, table: Table, remedy: str = "Correct those rows.") -> None:
    if is_wrong.any():
        raise LofError(f"{fault} in {table.describe_rows(np.flatnonzero(is_wrong))}. {remedy}")


def _weights(request: Request, table: Table) -> Floats | None:
    if (text := request.settings.weights) is None:
        return None
    if text not in table.columns:
        weights = evaluate_expression(text, table, request.overall)
    elif table.columns[text].kind in ("factor", "time"):
        raise LofError(f"--weights needs numbers, and {text} holds text or dates. Name a numeric column.")
    else:
        weights = table.columns[text].values
    remedy = "Correct them, or make them 0 to leave the rows out."
    _refuse(weights < 0, f"Weights cannot be negative, and {text} is negative", table, remedy)
    return weights


def _about_weights(request: Request) -> list[Notice]:
    if request.settings.family != "gaussian" or not request.spec.left.columns <= {*request.weight_columns}:
        return []
    message = (
        "The weights depend on the response, so they favour its low or high errors and bias the fit. In a "
        "large table that alone can cause a rejection. Weight by a covariate instead."
    )
    return [Notice("weights_use_response", message)]


def _is_labelled(request: Request, table: Table) -> bool:
    is_column = request.settings.family == "binomial" and request.spec.left.kind == "name"
    return is_column and table.columns[request.spec.response].kind == "factor"


def _two_labels(name: str, table: Table) -> Floats:
    column = table.columns[name]
    codes, counts = np.unique(column.values, return_counts=True)
    if len(codes) > 2:
        first, second, third = (
            quote(column.label(code)) for code in codes[np.argsort(-counts, kind="stable")[:3]]
        )
        _refuse(
            column.values == codes[np.argsort(-counts, kind="stable")[2]],
            f"A yes/no response has two labels, and beside {first} and {second}, {name} has {third}",
            table,
            f'Correct it, name it with --na, or choose one label: ({name} == "...") ~ ...',
        )
    return np.asarray(codes)


def _about_labels(request: Request, table: Table) -> list[Notice]:
    name = request.spec.response
    if not _is_labelled(request, table) or len(codes := _two_labels(name, table)) < 2:
        return []
    return [
        Notice("success_label", f"The probability is that of {name} = {table.columns[name].label(codes[1])}.")
    ]


def _check_range(y: Floats, family: str, name: str, table: Table) -> None:
    if family == "gamma":
        _refuse(
            y <= 0, f"--family gamma needs amounts above 0, and {name} is not", table, "Try --family poisson."
        )
    elif family == "binomial":
        remedy = "Give 0 and 1, two labels, or cbind(successes, failures)."
        _refuse((y < 0) | (y > 1), f"With --family binomial, {name} is outside 0 to 1", table, remedy)
    elif family != "gaussian":
        remedy = "Correct them, or name their code with --na."
        _refuse(y < 0, f"Counts cannot be negative, and {name} is negative", table, remedy)


def _about_range(request: Request, outcome: Outcome) -> list[Notice]:
    y, family, name = outcome.observed, outcome.family.name, request.spec.response
    if family == "gaussian":
        if (
            y.min() != 0
            or not 0 < y.mean() < COUNTS_UP_TO_MEAN
            or request.predicted
            or (y != np.rint(y)).any()
        ):
            return []
        kind, better = ("only 0 and 1", "binomial") if y.max() == 1 else ("counts", "poisson")
        message = f"{name} holds {kind}, and is fitted by least squares. Consider --family {better}."
        return [Notice("family_hint", message)]
    if not request.predicted and y.min() == y.max() and (y[0] == 0 or (family == "binomial" and y[0] == 1)):
        raise LofError(f"{name} is the same in every row, which leaves nothing to fit. Add data.")
    weights = outcome.weights
    if (
        outcome.is_binary
        and not request.spec.counts
        and weights.max() > 1
        and (weights == np.rint(weights)).all()
    ):
        message = (
            "Each row counts as one outcome, whatever its weight. If the weights are numbers of cases, give "
            "one row for each group, with cbind(successes, failures)."
        )
        return [Notice("weights_not_counts", message)]
    return []
