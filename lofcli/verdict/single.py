"""The result of one test: its evidence, and what explains it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lofcli import large
from lofcli.analysis import examine
from lofcli.analysis.audit_outcome import about_other_class
from lofcli.analysis.claims.base import ClaimRequest
from lofcli.analysis.compare_tests import compare
from lofcli.analysis.rare_events import FEW_EVENTS, needs_slice
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import CombinedEvidence, ViewEvidence
from lofcli.data.chunks import InMemoryChunks
from lofcli.data.table import Table
from lofcli.engine.statistic.pvalues import critical_value, is_significant
from lofcli.errors import LofError, Note
from lofcli.explain import cautions
from lofcli.explain.details import details
from lofcli.explain.diagnostics import Diagnostics, RowByRow
from lofcli.explain.leaks import find_leaks
from lofcli.explain.meaning_of_h import meaning_of_h
from lofcli.explain.misfit import explain_misfit
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.repeated_rows import with_repeats_compared
from lofcli.formula.reading import notes_on, warnings_about_bar
from lofcli.large.support import limit_on_sums
from lofcli.result import Level, Result, ViewResult
from lofcli.result.tolerance import Tolerance
from lofcli.tolerance import Bounded, bound_misfit
from lofcli.verdict.claims import Asking, describe_claim
from lofcli.verdict.draws import is_resolved, stages
from lofcli.verdict.fit_summary import fit_summary
from lofcli.workers.executors import Executor

if TYPE_CHECKING:
    from lofcli.large.passes import Passes


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What goes into a result's explanation, and has no bearing on its verdict."""

    other_columns: OtherColumns | None = None  # searched for clusters or a time after a rejection
    with_pictures: bool = False  # their bands take another pass of the bootstrap
    explains: bool = True  # whether to seek terms and dependent errors that the verdict does not need


NO_EXTRAS = Extras()


def analyse_table(
    request: Request, table: "Table | Passes", executor: Executor, extras: Extras = NO_EXTRAS
) -> Result:
    """The result of a test that stands alone, with the warnings that a family of tests would adjust."""
    result, settings = describe(request, table, executor, extras), request.settings
    boot = result.settings["boot"]
    warnings = [
        *settings.unused(),
        *cautions.too_few_draws(boot, settings.alpha),
        *([] if result.tolerance else cautions.near_alpha(result.p_value, boot, settings.alpha)),
    ]
    return replace(result, warnings=(*result.warnings, *warnings))


def describe(
    request: Request, table: "Table | Passes", executor: Executor, extras: Extras = NO_EXTRAS
) -> Result:
    """Run one test, with more draws if its p-value is unresolved, and explain what it found."""
    if isinstance(request, ClaimRequest):
        return describe_claim(request, table, partial(_describe, executor, extras), extras.with_pictures)
    asking = Asking(stages(request.settings, request.family_size), extras.with_pictures)
    return _describe(executor, extras, request, table, asking)[0]


def _describe(
    executor: Executor, extras: Extras, request: Request, table: "Table | Passes", asking: Asking
) -> tuple[Result, Diagnostics]:
    for boot in asking.draws:
        request = request.changed(boot=boot)
        executor.monitor.stage("Fitting and testing")
        diagnostics = _examine(request, table, executor)
        if is_resolved(diagnostics.evidence.p_value, boot):
            break
    shown, evidence = diagnostics.sample, diagnostics.evidence
    settings, strongest = evidence.plan.settings, evidence.strongest

    explains = extras.explains or settings.min_misfit > 0 or settings.tolerance is not None
    executor.monitor.stage("Explaining the result")
    explanation = explain_misfit(diagnostics, request.predicted, explains)
    bounded = Bounded(misfit=explanation.misfit)
    if explains or asking.side or needs_slice(request, shown, evidence):
        bounded = bound_misfit(request, diagnostics, explanation, asking.side)
    p_value = max(evidence.p_value, bounded.p_value)
    is_real = is_significant(p_value, settings.alpha)
    wild_row, about_row = cautions.find_wild_row(shown, evidence, diagnostics.residual_totals)
    about_audit = find_leaks(shown, request.predicted) if request.predicted and is_real else []
    if request.predicted and is_real and not isinstance(request, ClaimRequest):
        about_audit += about_other_class(shown.outcome, request.predicted)
    reject = rejects(p_value, bounded.misfit.share, bounded.tolerance, settings.to_dict())
    # Correlated errors that were not declared also make a bound too narrow.
    is_doubted = extras.explains and (is_real if bounded.tolerance else reject)
    doubts, overturned_by = diagnostics.dependence_check(extras.other_columns) if is_doubted else ([], None)
    comparisons, skipped = (
        compare(diagnostics.sample, diagnostics.evidence, executor)
        if settings.compare and isinstance(diagnostics, RowByRow)
        else ({}, {})
    )

    notices = (
        *warnings_about_bar(request.spec, shown.table, shown.outcome),
        *with_repeats_compared(shown.warnings, request, shown.table, extras.other_columns),
        *evidence.plan.warnings,
        *doubts,
        *about_audit,
        *cautions.advise(shown, evidence),
        *about_row,
        *bounded.warnings,
        *[FEW_EVENTS] * (max(evidence.least_p, bounded.p_value) > settings.alpha and not asking.side),
    )
    result = Result(
        formula=request.spec.text,
        n=shown.totals.rows,
        rows_dropped=shown.table.rows_dropped,
        fit=fit_summary(diagnostics),
        errors=evidence.errors,
        statistic=strongest.best.statistic,
        h_selected=strongest.best.h,
        h_meaning=meaning_of_h(shown, evidence),
        gamma=evidence.gamma,
        view=strongest.name,
        p_normal=max(evidence.p_normal, bounded.p_value),
        p_bootstrap=evidence.p_bootstrap and p_value,
        alpha=settings.alpha,
        reject=reject,
        overturned_by=overturned_by if reject else None,
        tolerance=bounded.tolerance,
        misfit=replace(bounded.misfit, wild_row=wild_row),
        views=tuple(_view_result(view, evidence) for view in evidence.views),
        refits_failed=evidence.refits_failed,
        comparisons=comparisons,
        comparisons_skipped=skipped,
        settings=request.echo(settings),
        warnings=tuple(notice for notice in notices if not isinstance(notice, Note)),
        notes=(
            *notes_on(request.spec, shown.table),
            *(notice for notice in notices if isinstance(notice, Note)),
            *evidence.plan.notes,
        ),
        details=details(request, diagnostics, explanation, asking.with_pictures),
    )
    return result, diagnostics


def _examine(request: Request, table: "Table | Passes", executor: Executor) -> Diagnostics:
    """Test a large table from sums where that is supported, and any other row by row."""
    if not isinstance(table, Table) or (len(table) > large.SUMMED_FROM_ROWS and not limit_on_sums(request)):
        from lofcli.large.analysis import examine_in_passes
        from lofcli.large.passes import ChunkReader, Passes

        if isinstance(table, Passes):
            return examine_in_passes(request, table)
        # With the table at hand, whatever the sums cannot do, or refuse, is left to the rows.
        with suppress(LofError):
            return examine_in_passes(request, Passes(ChunkReader(InMemoryChunks(table)), executor.local()))
    return RowByRow(request, *examine(request, table, executor), executor)


def rejects(p_value: float, share: float, tolerance: Tolerance | None, settings: Mapping[str, Any]) -> bool:
    """The verdict: that of any tolerance, or else whether a significant misfit reaches --min-misfit."""
    if tolerance is not None:
        return tolerance.outcome != "within" if settings["certify"] else tolerance.outcome == "beyond"
    return is_significant(p_value, settings["alpha"]) and bool(share >= settings["min_misfit"])


def _view_result(view: ViewEvidence, evidence: CombinedEvidence) -> ViewResult:
    best = view.best
    deviations = best.levels.deviations
    table = [best.levels.t, deviations.sd, deviations.sd_of_difference, best.levels.criterion(evidence.gamma)]
    rows = (np.hstack(table) * evidence.unit).tolist()
    return ViewResult(
        name=view.name,
        covariates=best.ladder.along,
        statistic=best.statistic,
        h_selected=best.h,
        p_normal=view.p_normal,
        p_bootstrap=view.p_bootstrap,
        critical_value=critical_value(view.statistics, evidence.plan.settings.alpha),
        levels=tuple(Level(h, *row) for h, row in zip(best.ladder.smoother.h, rows, strict=True)),
    )
