"""The test of a large table. A sample gives the start, weights and cells; all rows give the evidence."""

from dataclasses import replace

import numpy as np

from lofcli import large
from lofcli.analysis import examine
from lofcli.analysis.choose_views import Plan
from lofcli.analysis.even_variances import FAILED, Evening, even_variances
from lofcli.analysis.fit_model import Sample, fit_model
from lofcli.analysis.group_rows import about_copies
from lofcli.analysis.model_errors import Assumption, check_clusters, tiny_units
from lofcli.analysis.read_outcome import read_outcome
from lofcli.analysis.request import Request
from lofcli.arrays import Bools, Ints
from lofcli.data.chunks import CHUNK_ROWS
from lofcli.data.files import ReadFailure
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.engine.axes import FITTED
from lofcli.engine.draws.buckets import BUCKET_DRAWS
from lofcli.engine.draws.clustered import multipliers_for
from lofcli.engine.fit.standardize import Scaled
from lofcli.errors import LofError, Notice
from lofcli.explain.inquiry import Inquiry, RowByRow
from lofcli.large.cells import Layout
from lofcli.large.census import take_census
from lofcli.large.dealer import Dealer, Unshrunk
from lofcli.large.explanation import Summed
from lofcli.large.fit import Linearized, Posing, Solution, solve
from lofcli.large.margins import tally
from lofcli.large.passes import FaultInRows, Passes
from lofcli.large.remembered import Remembered
from lofcli.large.views import weigh
from lofcli.result import Errors

MOST_PARAMETERS = 400
# Rows times parameters in one chunk.
CHUNK_ENTRIES = 2**21
# A sample can be separated where the table is not, unless its outcomes are drawn this far towards their mean.
SHRINKAGE = 1e-3


def inquire(request: Request, passes: Passes) -> Inquiry:
    # Workers are sent the request, and have no use for the other columns.
    asked, request = request, replace(request, overall=Remembered(), other_columns=None)
    drawn = take_census(request, passes)
    passes = passes.along(sieve=request if drawn.rows_dropped else None)
    if passes.rows - drawn.rows_dropped <= large.SUMMED_FROM_ROWS:
        table = replace(
            passes.gather("Reading", _is_any), rows_dropped=drawn.rows_dropped, notices=drawn.notices
        )
        return RowByRow(asked, *examine(asked, table, passes.executor), passes.executor)

    request, sample = _fit_sample(request, drawn, passes)
    settings = request.settings
    passes = passes.along(stride=min(CHUNK_ROWS, CHUNK_ENTRIES // (len(sample.fit.theta) + 1)))
    dealer = _dealer(request, sample, passes)
    about_clusters = check_clusters(settings, dealer.clusters, passes.rows - drawn.rows_dropped)
    own = solve(passes, Posing(request), sample, sample.fit.theta)
    scaled, tested, warnings = _standardized(passes, sample, own)
    own_unshrunk = unshrunk = None
    if dealer.names:
        own_unshrunk, unshrunk = (Unshrunk.of(passes, solution, dealer) for solution in (own, tested))

    sample = _at_own_fit(request, sample, own, dealer)
    layout = Layout.of(sample.axes, sample.table, sample.fit.fitted, own.totals.rank)
    sums = tally(passes, tested, dealer, unshrunk, list(layout.views))

    plan = Plan(replace(settings, refit="linear"), sample.axes)
    plan.warnings += [*warnings, *about_clusters, *layout.warnings]
    plan.notes += _notes(layout, dealer)
    unit = 1.0 if settings.standardize else tested.posing.scale**2
    errors = Errors("clustered" if dealer.names else "independent", dealer.clusters)
    assumption = Assumption(_scaled(scaled, tested.at(sample.table), unit), errors)
    signs = multipliers_for(dealer.buckets, settings.seed).first(settings.boot)
    evidence = weigh(plan, assumption, layout, sums.margins, signs, passes.executor.local())
    request = replace(request, other_columns=asked.other_columns)
    return Summed(request, sample, evidence, passes, own, tested, dealer, own_unshrunk, layout, sums)


def _is_any(places: Ints) -> Bools:
    return places >= 0


def _fit_sample(request: Request, drawn: Table, passes: Passes) -> tuple[Request, Sample]:
    """The request then knows what the formula takes from all rows."""
    overall = Remembered(passes)
    learning = replace(request, overall=overall)
    try:
        outcome = read_outcome(learning, drawn)[1]
        y = outcome.observed
        is_shrunk = outcome.family.has_fixed_scale and not request.predicted
        sample = fit_model(learning, drawn, y + SHRINKAGE * (y.mean() - y) if is_shrunk else None)
        is_tiny = tiny_units(request.settings, sample) is not None
    except (NeedsWholeTable, ReadFailure, FaultInRows):
        raise
    except LofError as error:
        raise LofError(f"{error} (This showed in a sample of {len(drawn):,} rows.)") from None
    if len(sample.fit.theta) > MOST_PARAMETERS:
        raise NeedsWholeTable(f"a model with over {MOST_PARAMETERS} parameters")
    if is_tiny:
        raise NeedsWholeTable("a test of so few clusters, with the covariates constant in each")
    if any(notice.code == "step_location" for notice in sample.fit.notices):
        raise NeedsWholeTable("a model with a step at an unknown place")
    return replace(request, overall=overall.for_chunks()), sample


def _standardized(
    passes: Passes, sample: Sample, own: Solution
) -> tuple[Scaled, Solution, tuple[Notice, ...]]:
    """The fit under test: in the sample, which gives its weights, and in the whole table."""
    request = own.posing.request
    scaled, evening, warnings = even_variances(request.settings, sample)
    try:
        tested = (
            own
            if evening == Evening()
            else solve(passes, Posing(request, own.theta, evening), sample, own.theta)
        )
    except NeedsWholeTable:
        return Scaled.of(sample.problem, sample.fit), own.normalized(), (FAILED,)
    return scaled, tested.normalized(), warnings


def _dealer(request: Request, sample: Sample, passes: Passes) -> Dealer:
    """Without --cluster, any clusters in the sample are rows that copy each other."""
    if sample.clusters is None:
        return Dealer()
    return Dealer.of_clusters(passes, request.settings.cluster or request.columns)


def _at_own_fit(request: Request, sample: Sample, own: Solution, dealer: Dealer) -> Sample:
    """The sample's rows, with the fit and the warnings of the whole table."""
    rows, total = own.at(sample.table), own.totals.rows
    warnings = [w for w in sample.warnings if w not in sample.fit.notices and w.code != "duplicate_rows"]
    if sample.clusters is not None and dealer.clusters and not request.settings.cluster:
        repeats = np.flatnonzero(sample.clusters.totals()[sample.clusters.codes] > 1)
        where = sample.table.describe_rows(repeats[np.argsort(sample.clusters.codes[repeats])[:2]])
        warnings.append(about_copies(max(total - dealer.clusters, 1), total, f"for instance {where}"))
    return replace(
        sample,
        problem=replace(sample.problem, response=rows.response, root_weights=rows.root_weights),
        fit=replace(sample.fit, theta=own.theta, fitted=rows.fitted, residuals=rows.residuals),
        outcome=rows.outcome,
        warnings=(*warnings, *own.notices),
        whole=own.totals,
    )


def _scaled(scaled: Scaled, rows: Linearized, unit: float) -> Scaled:
    return replace(scaled, fit=replace(scaled.fit, fitted=rows.fitted, residuals=rows.residuals), unit=unit)


def _notes(layout: Layout, dealer: Dealer) -> list[Notice]:
    finest = max(len(cutter.edges) for name, cutter in layout.fine.items() if name != FITTED)
    message = (
        f"At this size all rows are summed, a chunk at a time, in up to {finest:,} cells of each covariate."
    )
    notes = [Notice("summed_in_cells", message)]
    if dealer.buckets != dealer.clusters:
        notes.append(BUCKET_DRAWS)
    if dealer.is_estimated:
        notes.append(Notice("clusters_estimated", "So many clusters are counted to about 0.1%."))
    return notes
