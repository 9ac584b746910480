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


def read_outcome(request: Request, table: Table) -> tuple[Table, Outcome]:
    """The rows that have values and weight, and their outcome, whose mean is not yet fitted."""
    settings, table = request.settings, table.complete(request.needed_columns)
    family = replace(FAMILIES[settings.family], link=settings.link or FAMILIES[settings.family].link)
    prior, trials = _weights(request, table), None
    if request.spec.counts and family.name == "binomial":
        successes, failures = counts_of(request.spec, table)
        _refuse((successes < 0) | (failures < 0), "The counts in cbind() are negative", table)
        trials = successes + failures
        prior = trials if prior is None else prior * trials
    if prior is not None and not prior.all():
        return read_outcome(request, _without_weight(table, prior == 0))

    notices = list(_about_weights(request))
    if trials is not None:
        observed = successes / trials
    elif family.name == "binomial" and request.spec.left.kind == "name" and _is_text(request, table):
        observed = _yes_or_no(request.spec.response, table, notices)
    else:
        observed = response_of(request.spec, table)
    outcome = Outcome(family, observed, prior, observed)
    notices += _check_range(request, table, outcome)
    return replace(table, notices=(*table.notices, *notices)), outcome


def _refuse(is_wrong: Bools, fault: str, table: Table, remedy: str = "Correct those rows.") -> None:
    if is_wrong.any():
        raise LofError(f"{fault} in {table.describe_rows(np.flatnonzero(is_wrong))}. {remedy}")


def _weights(request: Request, table: Table) -> Floats | None:
    if (text := request.settings.weights) is None:
        return None
    if text not in table.columns:
        weights = evaluate_expression(text, table)
    elif table.columns[text].kind in ("factor", "time"):
        raise LofError(f"--weights needs numbers, and {text} holds text or dates. Name a numeric column.")
    else:
        weights = table.columns[text].values
    remedy = "Correct them, or make them 0 to leave the rows out."
    _refuse(weights < 0, f"Weights cannot be negative, and {text} is negative", table, remedy)
    return weights


def _without_weight(table: Table, is_zero: Bools) -> Table:
    count, where = int(is_zero.sum()), table.describe_rows(np.flatnonzero(is_zero))
    notice = Notice(
        "rows_dropped", f"Dropped {count:,} of {len(table):,} rows with no weight or no trials: {where}."
    )
    if is_zero.all():
        raise LofError(f"No row is left to test. {notice.message}")
    kept = table.take(np.flatnonzero(~is_zero))
    return replace(kept, rows_dropped=table.rows_dropped + count, notices=(*table.notices, notice))


def _about_weights(request: Request) -> list[Notice]:
    if request.settings.family != "gaussian" or not request.spec.left.columns <= {*request.weight_columns}:
        return []
    message = (
        "The weights depend on the response, so they favour its low or high errors and bias the fit. In a "
        "large table that alone can cause a rejection. Weight by a covariate instead."
    )
    return [Notice("weights_use_response", message)]


def _is_text(request: Request, table: Table) -> bool:
    return table.columns[request.spec.response].kind == "factor"


def _yes_or_no(name: str, table: Table, notices: list[Notice]) -> Floats:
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
    if len(codes) == 2:
        notices.append(
            Notice("success_label", f"The probability is that of {name} = {column.label(codes[1])}.")
        )
    return np.asarray(column.values == codes[-1], dtype=float)


def _check_range(request: Request, table: Table, outcome: Outcome) -> list[Notice]:
    y, family, name = outcome.observed, outcome.family.name, request.spec.response
    is_whole = bool((y == np.rint(y)).all())
    if family == "gaussian":
        if not is_whole or y.min() != 0 or not 0 < y.mean() < COUNTS_UP_TO_MEAN or request.predicted:
            return []
        kind, better = ("only 0 and 1", "binomial") if y.max() == 1 else ("counts", "poisson")
        message = f"{name} holds {kind}, and is fitted by least squares. Consider --family {better}."
        return [Notice("family_hint", message)]
    if family == "gamma":
        _refuse(
            y <= 0, f"--family gamma needs amounts above 0, and {name} is not", table, "Try --family poisson."
        )
        return []
    if family != "binomial":
        _refuse(
            y < 0,
            f"Counts cannot be negative, and {name} is negative",
            table,
            "Correct them, or name their code with --na.",
        )
    else:
        remedy = "Give 0 and 1, two labels, or cbind(successes, failures)."
        _refuse((y < 0) | (y > 1), f"With --family binomial, {name} is outside 0 to 1", table, remedy)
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
