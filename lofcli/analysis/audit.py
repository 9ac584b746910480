"""An audit is the test of a model with no parameters: the mean is the prediction."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from lofcli.analysis.other_columns import OtherColumns
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.source import Source
from lofcli.data.table import Column, Table
from lofcli.engine.fit.families import LINKS
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import Fit
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.solve import refit
from lofcli.errors import LofError, Notice
from lofcli.formula.models import LinearModel
from lofcli.formula.syntax import quote
from lofcli.options.settings import NOT_FOR_AUDITS, Settings

# A prediction of exactly 0 or 1 is weighted as one this far from it.
NEAR_CERTAIN = 1e-9
PROSE_WORDS = 5
_NAMED_AS_ID = re.compile(r"(?i:(^|[\W_])(id|uuid|key|index|row|rownames)$|^id[\W_]|^unnamed)|[a-z]I[dD]$")


def plan_audit(source: Source, observed: str, predicted: str, settings: Settings) -> Request:
    """Before any row is read, so without the family and the features that the rows may decide."""
    for name in NOT_FOR_AUDITS:
        if getattr(settings, name) and name != "refit":
            raise LofError(f"An audit fits nothing, so --{name} does not apply. Leave it out.")
    if observed == predicted:
        raise LofError(
            f"--observed and --predicted both name {observed}. Name the outcome and its prediction."
        )
    source.require([observed, predicted])
    on = tuple(dict.fromkeys([predicted, *settings.on]))
    request = Request.plan(
        source, f"{quote(observed)} ~ 0 + offset({quote(predicted)})", replace(settings, on=on)
    )
    return replace(request, predicted=predicted)


def possible_features(request: Request, settings: Settings) -> list[str]:
    """`settings` are as the user gave them."""
    taken = {*request.columns, *settings.by} - {settings.time}
    return [] if settings.on else [name for name in request.header if name not in taken]


def load_audit(source: Source, observed: str, predicted: str, settings: Settings) -> tuple[Request, Table]:
    planned = plan_audit(source, observed, predicted, settings)
    names = possible_features(planned, settings)
    source.prefetch([*planned.columns, *names])
    request, table = Request.load(source, planned.spec.text, planned.settings)
    features = {name: source.read_leniently(name) or "unreadable" for name in names}
    request, table = settle_audit(replace(request, predicted=predicted), table, features, len(table))
    return replace(request, other_columns=OtherColumns(source, table)), table


def settle_audit(
    request: Request, table: Table, features: Mapping[str, Column | str], rows: int
) -> tuple[Request, Table]:
    """The table may be a sample of that many rows. A feature that could not be read comes as the reason."""
    (observed,), prediction = request.spec.left.columns, table.columns[str(request.predicted)]
    if prediction.kind in ("factor", "time"):
        raise LofError(
            f"--predicted needs numbers, such as probabilities, and {prediction.name} holds text or dates."
        )
    family = request.settings.family
    family = _family(table.columns[observed], prediction) if family == "gaussian" else family
    usable, left_out = {}, []
    for name, column in features.items():
        if isinstance(column, Column) and not (reason := _why_unusable(column, rows)):
            usable[name] = column
        else:
            left_out.append(f"{name} ({column if isinstance(column, str) else reason})")
    notices = [notice for notice in table.notices if notice.code != "time_as_days"]
    if left_out:
        notices.append(
            Notice("columns_left_out", f"Left out: {', '.join(left_out)}. --on chooses the columns.")
        )
    on = tuple(dict.fromkeys([*request.settings.on, *usable]))
    table = replace(table, columns={**table.columns, **usable}, notices=tuple(notices))
    return request.changed(on=on, family=family), table


def _family(outcome: Column, prediction: Column) -> str:
    y, p = (column.values[~np.isnan(column.values)] for column in (outcome, prediction))
    if outcome.kind in ("factor", "boolean") or (np.isin(y, (0, 1)).all() and ((p >= 0) & (p <= 1)).all()):
        return "binomial"
    return "poisson" if ((y >= 0) & (y == np.rint(y))).all() and (p > 0).all() else "gaussian"


def _why_unusable(column: Column, rows: int) -> str | None:
    values = column.values[~np.isnan(column.values)]
    distinct = len(np.unique(values))
    if distinct + (len(values) < len(column.values)) < 2:
        return "constant"
    if column.kind == "factor":
        if np.mean([len(level.split()) for level in column.levels[:1_000]]) > PROSE_WORDS and distinct > 20:
            return "free text"
        return "an identifier" if distinct > max(len(values) / 2, 10) else None
    if column.kind != "number" or (values != np.rint(values)).any() or distinct <= len(values) / 2:
        return None
    counts_rows = distinct == len(values) and np.ptp(values) + 1 in (distinct, rows)
    return "an identifier" if counts_rows or _NAMED_AS_ID.search(column.name) else None


def predictor_of(outcome: Outcome, table: Table, name: str) -> Floats:
    """The predictions on the link's scale."""
    family, mean = outcome.family, table.columns[name].values
    if len(wrong := np.flatnonzero((mean < family.low) | (mean > family.high) | (mean + family.linear == 0))):
        wanted = "probabilities from 0 to 1, not scores or percentages" if family.high == 1 else "above 0"
        raise LofError(
            f"The predictions must be {wanted}, and {name} is not in {table.describe_rows(wrong)}."
        )
    if family.has_fixed_scale:
        mean = mean.clip(family.low + NEAR_CERTAIN, family.high - NEAR_CERTAIN)
    return LINKS[family.link].of_mean(mean)


def as_predicted(problem: Problem, outcome: Outcome, table: Table, name: str) -> tuple[Problem, Fit, Outcome]:
    """What a generalized fit would give if it ended at these predictions."""
    eta = predictor_of(outcome, table, name)
    outcome = outcome.at(eta)
    model = cast(LinearModel, problem.model)
    working = outcome.linearized(replace(problem, model=replace(model, data={name: eta})), eta)
    return working, refit(working, np.empty(0)), outcome
