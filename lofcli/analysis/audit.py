"""An audit of predictions, posed as the test of a model with no parameters whose mean is the prediction."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from lofcli.analysis.audit_outcome import settle_outcome
from lofcli.analysis.claims import with_claim
from lofcli.analysis.claims.base import ClaimRequest
from lofcli.analysis.names import words_of
from lofcli.analysis.read_outcome import predictions
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.raw import clean_name
from lofcli.data.source import Source
from lofcli.data.table import Column, Table, TimeAsDays
from lofcli.engine.fit.families import LINKS
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import Fit
from lofcli.engine.fit.problem import Problem
from lofcli.engine.fit.solve import refit
from lofcli.engine.ties import RoundingTies
from lofcli.errors import LofError, Note, Notice
from lofcli.formula import expression_columns
from lofcli.formula.models import LinearModel
from lofcli.formula.syntax import quote
from lofcli.options.audited import Audited
from lofcli.options.kinds import NAMES, Expected
from lofcli.options.settings import NOT_FOR_AUDITS, Settings

# Labels that average more words than this read as sentences, and not as names of categories.
PROSE_WORDS = 5
# Not "index", "key" or "row", which end the names of features too.
_ID_WORDS = {"id", "uuid", "rownames", "unnamed"}


def plan_audit(source: Source, audited: Audited, settings: Settings) -> tuple[Source, Request, list[str]]:
    """The source to read, the request, and the columns that may be features if --on names none.

    The rows later decide the audit's family and features.
    """
    if (settings.r_family, settings.link) == ("Gamma", "inverse"):  # that link came with the name
        settings = replace(settings, link=None)
    for name in NOT_FOR_AUDITS:
        if getattr(settings, name) and name != "refit":
            raise LofError(f"An audit fits nothing, so --{name} does not apply. Leave it out.")
    source, predicted = _predicted_columns(source, audited)
    observed, claimed = audited.observed, [*predicted, *filter(None, [audited.lower, audited.upper])]
    is_expression = observed not in source.columns and not set(observed).isdisjoint("(<=>")
    for name in expression_columns(observed, source.columns) if is_expression else [observed]:
        if name in claimed:
            option = {audited.lower: "lower", audited.upper: "upper"}.get(name, "predicted")
            raise LofError(
                f"--observed and --{option} both name {name}. Name the outcome and its prediction."
            )
    source.require(claimed if is_expression else [observed, *claimed])
    left, on = observed if is_expression else quote(observed), dict.fromkeys([claimed[0], *settings.on])
    request = Request.plan(
        source, f"{left} ~ 0 + offset({quote(claimed[0])})", replace(settings, on=tuple(on))
    )
    request = replace(request, predicted=claimed[0])
    if len(claimed) > 1 or audited.quantile:
        request = with_claim(request.changed(on=settings.on), audited, predicted)
    elif audited.classes:
        raise LofError("--classes is for several probabilities. Name the class of a single one with --event.")
    taken = {*request.columns, *settings.by} - {*request.time_columns}
    return source, request, [] if settings.on else [name for name in request.header if name not in taken]


def _predicted_columns(source: Source, audited: Audited) -> tuple[Source, tuple[str, ...]]:
    """The columns that --predicted names or, if it names one of lists, a source with their elements."""
    if (text := audited.predicted) is None:
        return source, ()
    if clean_name(text) in source.columns:
        return source.with_elements(text)
    with suppress(Expected):
        return source, NAMES.parse(text)
    return source, (text,)


def load_audit(source: Source, planned: Request, names: Sequence[str]) -> tuple[Request, Table]:
    """The settled request, and a table of the outcome, the prediction and the usable features in `names`."""
    source.prefetch([*planned.columns, *names])
    request, table = planned.read(source)
    features = {name: source.read_leniently(name) or "unreadable" for name in names}
    return settle_audit(request, table, features, len(table))


def settle_audit(
    request: Request, table: Table, features: Mapping[str, Column | str], rows: int
) -> tuple[Request, Table]:
    """Decide an audit's family and features from a table, which may be a sample of `rows` rows.

    A feature that could not be read is given as the reason why.
    """
    guesses = list[Notice]()
    if isinstance(request, ClaimRequest):
        claim = request.claim
        whole = table.complete(claim.spec.columns + claim.columns)
        request = replace(request, claim=claim.settled(whole, request.audited, request.settings.event))
    else:
        request, guesses = settle_outcome(request, table)
    usable, left_out = {}, []
    for name, column in features.items():
        is_time = name in request.time_columns
        if isinstance(column, Column) and not (reason := _why_unusable(column, rows, is_time)):
            usable[name] = column
        else:
            left_out.append(f"{name} ({column if isinstance(column, str) else reason})")
    notices = [notice for notice in table.notices if not isinstance(notice, TimeAsDays)] + guesses
    if left_out:
        notices.append(
            Note("columns_left_out", f"Left out: {', '.join(left_out)}. --on chooses the columns.")
        )
    on = tuple(dict.fromkeys([*request.settings.on, *usable]))
    table = replace(table, columns={**table.columns, **usable}, notices=tuple(notices))
    return request.changed(on=on), table


def _why_unusable(column: Column, rows: int, is_time: bool) -> str | None:
    """The reason why a column is no feature, such as that it is an identifier; None if it is one."""
    values = column.values[~np.isnan(column.values)]
    distinct = len(np.unique(values))
    if distinct + (len(values) < len(column.values)) < 2:
        return "constant"
    if column.kind == "factor":
        if np.mean([len(level.split()) for level in column.levels[:1_000]]) > PROSE_WORDS and distinct > 20:
            return "free text"
        return "an identifier" if distinct > max(len(values) / 2, 10) else None
    if is_time or column.kind != "number" or (values != np.rint(values)).any() or distinct < len(values):
        return None
    # A number that is kept in error costs a little power, and one that is dropped can hide the misfit.
    counts_rows = np.ptp(values) + 1 in (distinct, rows) and (np.diff(values) > 0).all()
    last_word = [word for word in words_of(column.name) if not word.isdigit()][-1:]
    return "an identifier" if counts_rows or _ID_WORDS.intersection(last_word) else None


def with_tied_predictions(name: str, ties: RoundingTies, table: Table) -> Table:
    column = table.columns[name]
    return replace(
        table, columns={**table.columns, name: replace(column, values=ties.applied(column.values))}
    )


def predictor_of(outcome: Outcome, table: Table, name: str) -> Floats:
    """The predictions on the link's scale."""
    return LINKS[outcome.family.link].of_mean(predictions(outcome.family, table, name))


def as_predicted(problem: Problem, outcome: Outcome, table: Table, name: str) -> tuple[Problem, Fit, Outcome]:
    """The working problem, fit and outcome of a generalized fit that ended at these predictions."""
    eta = predictor_of(outcome, table, name)
    outcome = outcome.at(eta)
    model = cast(LinearModel, problem.model)
    working = outcome.linearized(replace(problem, model=replace(model, data={name: eta})), eta)
    return working, refit(working, np.empty(0)), outcome
