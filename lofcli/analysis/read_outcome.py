"""The response and its weights, checked against the family."""

import shlex
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from lofcli.analysis.forecast import NEAR_CERTAIN, Forecast, VarianceFloor, about_certain_misses
from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Floats
from lofcli.data.table import Column, Table
from lofcli.engine.fit.families import FAMILIES, Family
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, Note, Notice, did_you_mean, quote
from lofcli.formula import counts_of, evaluate_expression, response_of
from lofcli.options.kinds import comma_list

# Whole numbers look like counts if they are small, and a zero is among them.
COUNTS_UP_TO_MEAN = 20
# A probability that was summed in single precision can pass 0 or 1 by a few times 1e-7.
ROUNDING = 1e-6
# Rows without a mix of outcomes are no accident if binomial counts would be so in under 1 table in 1,000.
BY_CHANCE = 1e-3
LABELS_SHOWN = 5
NO_WEIGHT = "no weight or no trials"


def read_outcome(request: Request, table: Table) -> tuple[Table, Outcome]:
    """The rows that have values and weight, and their outcome, whose mean is not yet fitted."""
    table = table.complete(request.needed_columns)
    prior = prior_weights(request, table)
    if prior is not None and not prior.all():
        return read_outcome(request, table.without(prior == 0, NO_WEIGHT))
    outcome = observe(request, table, prior)
    notices = [*_about_weights(request), *_about_labels(request, table), *_about_range(request, outcome)]
    if request.spec.counts and outcome.is_binary and not request.settings.cluster:
        notices += _about_unmixed_counts(request, table, outcome)
    if isinstance(outcome, Forecast):
        notices += about_certain_misses(outcome, table, str(request.predicted))
    return replace(table, notices=(*table.notices, *notices)), outcome


def prior_weights(request: Request, table: Table) -> Floats | None:
    """Each row's weight from --weights, times any binomial trials; None if there is neither."""
    prior = _weights(request, table)
    if not (request.spec.counts and request.settings.family == "binomial"):
        return prior
    successes, failures = counts_of(request.spec, table, request.transforms)
    _refuse((successes < 0) | (failures < 0), "The counts in cbind() are negative", table)
    return successes + failures if prior is None else prior * (successes + failures)


def observe(request: Request, table: Table, prior: Floats | None) -> Outcome:
    """The checked response of rows that all have values and weight. They may be one chunk of a table."""
    settings, spec = request.settings, request.spec
    family = replace(FAMILIES[settings.family], link=settings.link or FAMILIES[settings.family].link)
    if request.negbin_alpha is not None:
        family = replace(family, square=request.negbin_alpha, estimates_square=False)
    if settings.event is not None and spec.left.kind != "name":
        raise LofError(
            f"--event names a label of one column, and {spec.response} is none. Leave --event out."
        )
    if spec.counts and family.name == "binomial":
        successes, failures = counts_of(spec, table, request.transforms)
        observed = successes / (successes + failures)
    elif _is_labelled(request, table):
        column = table.columns[spec.response]
        is_event = column.values == request.transforms.cached("success", lambda: _event(request, table))
        if settings.other_code is not None:  # the sample of a large table can miss a third value
            remedy = "Name the class with --event, or the kind of outcome with --family."
            is_third = ~is_event & (column.values != settings.other_code)
            _refuse(is_third, f"{column.name} was taken as yes/no, and has a third value", table, remedy)
        observed = np.asarray(is_event, dtype=float)
    else:
        observed = response_of(spec, table, request.transforms)
    _check_range(observed, family.name, spec.response, table)
    outcome = Outcome(family, observed, prior, observed)
    if not (request.predicted and family.has_fixed_scale):
        return outcome
    predicted = predictions(family, table, request.predicted)
    floor = request.transforms.cached("floor", lambda: VarianceFloor.of(outcome, predicted))
    return Forecast(family, observed, prior, observed, floor=floor)


def predictions(family: Family, table: Table, name: str) -> Floats:
    """The predictions of an audit, checked against the family's range and moved just inside it."""
    mean, slack = table.columns[name].values, ROUNDING * family.has_fixed_scale
    is_wrong = (
        (mean < family.low - slack) | (mean > family.high + slack) | ((mean == family.low) & (not slack))
    )
    fault, remedy = f"The predictions must be above 0, and {name} is not", "Try --family gaussian."
    if family.high == 1:
        fault = f"The predictions must be probabilities from 0 to 1, and {name} is not"
        remedy = "Convert scores first: log-odds by 1/(1 + exp(-score)), and percentages by /100."
    _refuse(is_wrong, fault, table, remedy)
    return mean.clip(family.low + NEAR_CERTAIN, family.high - NEAR_CERTAIN) if slack else mean


def _refuse(is_wrong: Bools, fault: str, table: Table, remedy: str = "Correct those rows.") -> None:
    if is_wrong.any():
        raise LofError(f"{fault} in {table.describe_rows(np.flatnonzero(is_wrong))}. {remedy}")


def _weights(request: Request, table: Table) -> Floats | None:
    if (text := request.settings.weights) is None:
        return None
    if text not in table.columns:
        weights = evaluate_expression(text, table, request.transforms)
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
    """Whether the response is a column of classes, one of which is the event."""
    settings = request.settings
    is_column = settings.family == "binomial" and request.spec.left.kind == "name"
    return is_column and (settings.event is not None or table.columns[request.spec.response].kind == "factor")


def _event(request: Request, table: Table) -> float:
    column, event = table.columns[request.spec.response], request.settings.event
    if event is None:
        return float(two_labels(column, table)[-1])
    return event_code(column, event, must_occur=not request.predicted)


def event_code(column: Column, event: str, must_occur: bool) -> float:
    """The value that stands for the label of --event. It is NaN for text that the column lacks."""
    code = {"true": 1.0, "false": 0.0}.get(event.casefold(), np.nan)
    with suppress(ValueError):
        code = float(event)
    if column.kind == "factor":
        code = column.levels.index(event) if event in column.levels else np.nan
    # In an audit the event may never happen, if one other label is all there is.
    if must_occur and code not in column.values and len(codes := np.unique(column.values)) > 1:
        raise LofError(
            f"--event {quote(event)} is not a value of {column.name}.{did_you_mean(event, column.levels)} "
            f"Its values are {_listed(column, codes)}."
        )
    return code


def two_labels(column: Column, table: Table) -> Floats:
    """The codes of a column's labels, in order. More than two are refused."""
    codes, counts = np.unique(column.values, return_counts=True)
    if len(codes) > 2:
        commonest = codes[np.argsort(-counts, kind="stable")[:3]]
        first, second, third = (quote(column.label(code)) for code in commonest)
        _refuse(
            column.values == commonest[2],
            f"A yes/no response has two labels, and beside {first} and {second}, {column.name} has {third}",
            table,
            "Correct it, name it with --na, or set one class against the others with --event.",
        )
    return np.asarray(codes)


def _listed(column: Column, codes: Floats) -> str:
    shown = ", ".join(quote(column.label(code)) for code in codes[:LABELS_SHOWN])
    return shown + (f" and {len(codes) - LABELS_SHOWN:,} more" if len(codes) > LABELS_SHOWN else "")


def _about_labels(request: Request, table: Table) -> list[Notice]:
    if not _is_labelled(request, table):
        return []
    column, event = table.columns[request.spec.response], _event(request, table)
    others = np.unique(column.values[column.values != event])
    against = f", against {_listed(column, others)}" if len(others) > 1 else ""
    label = request.settings.event or column.label(event)
    return [Note("success_label", f"The probability is that of {column.name} = {label}{against}.")]


def _about_unmixed_counts(request: Request, table: Table, outcome: Outcome) -> list[Notice]:
    """Rows of cbind() that hold only successes or only failures count as one outcome each.

    If two such rows are the halves of one group, that would throw its counts away, and so is refused.
    """
    trials = np.add(*counts_of(request.spec, table, request.transforms))
    y, is_many = outcome.observed, trials > 1
    share = np.average(y, weights=trials)
    if np.prod(share ** trials[is_many] + (1 - share) ** trials[is_many]) > BY_CHANCE:
        return []
    names = list(dict.fromkeys([*request.covariates, *chain(*request.spec.absorbed)]))
    labelings = (np.unique(table.columns[name].values, return_inverse=True)[1] for name in names)
    cells = Partition.crossing(labelings, len(table))
    successes = np.bincount(cells.codes, y)
    found = f"Each row of {request.spec.response} has only successes or only failures"
    if (is_split := (successes > 0) & (successes < cells.totals())).any():
        raise LofError(
            f"{found}, and a group seems to be split over "
            f"{table.describe_rows(np.flatnonzero(cells.codes == is_split.argmax()))}. Add them up to one "
            f"row for each group, or keep them together with --cluster {shlex.quote(comma_list(names))}."
        )
    return [Notice("weights_not_counts", f"{found}, and counts as one outcome. Give one row for each group.")]


def _check_range(y: Floats, family: str, name: str, table: Table) -> None:
    if family == "gamma":
        _refuse(
            y <= 0, f"--family gamma needs amounts above 0, and {name} is not", table, "Try --family poisson."
        )
    elif family == "binomial":
        remedy = "Give 0 and 1, two labels, or cbind(successes, failures), or name a class with --event."
        _refuse((y < 0) | (y > 1), f"With --family binomial, {name} is outside 0 to 1", table, remedy)
    elif family != "gaussian":
        remedy = "Correct them, or name their code with --na."
        _refuse(y < 0, f"Counts cannot be negative, and {name} is negative", table, remedy)


def _about_range(request: Request, outcome: Outcome) -> list[Notice]:
    """Hints that the response suits another family. A constant count or yes/no response is refused."""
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
