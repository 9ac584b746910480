"""The test of a large table. A sample gives the start, weights and cells; all rows give the evidence."""

from dataclasses import replace

import numpy as np

from lofcli import large
from lofcli.analysis import examine
from lofcli.analysis.choose_views import Plan
from lofcli.analysis.even_variances import FAILED, VarianceWeights, even_variances
from lofcli.analysis.fit_model import FittedModel, fit_model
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
from lofcli.explain.diagnostics import Diagnostics, RowByRow
from lofcli.large.buckets import BucketAssignment, CR2Adjustment
from lofcli.large.cells import BinLayout
from lofcli.large.explanation import Summed
from lofcli.large.fit import Linearized, Solution, WorkingModel, solve
from lofcli.large.margins import tally
from lofcli.large.passes import FaultInRows, Passes
from lofcli.large.pilot import draw_pilot_sample
from lofcli.large.transforms import StreamedTransformState
from lofcli.large.views import weigh
from lofcli.result import Errors

MOST_PARAMETERS = 400
# Rows times parameters in one chunk.
CHUNK_ENTRIES = 2**21
# A sample can be separated where the table is not, unless its outcomes are drawn this far towards their mean.
SHRINKAGE = 1e-3


def inquire(request: Request, passes: Passes) -> Diagnostics:
    # Workers are sent the request, and have no use for the other columns.
    asked, request = request, replace(request, transforms=StreamedTransformState(), other_columns=None)
    drawn = draw_pilot_sample(request, passes)
    passes = passes.along(sieve=request if drawn.rows_dropped else None)
    if passes.rows - drawn.rows_dropped <= large.SUMMED_FROM_ROWS:
        table = replace(
            passes.gather("Reading", _is_any), rows_dropped=drawn.rows_dropped, notices=drawn.notices
        )
        return RowByRow(asked, *examine(asked, table, passes.executor), passes.executor)

    request, sample = _fit_sample(request, drawn, passes)
    settings = request.settings
    passes = passes.along(stride=min(CHUNK_ROWS, CHUNK_ENTRIES // (len(sample.fit.theta) + 1)))
    assignment = _dealer(request, sample, passes)
    about_clusters = check_clusters(settings, assignment.clusters, passes.rows - drawn.rows_dropped)
    own = solve(passes, WorkingModel(request), sample, sample.fit.theta)
    scaled, tested, warnings = _standardized(passes, sample, own)
    own_cr2 = cr2 = None
    if assignment.names:
        own_cr2, cr2 = (CR2Adjustment.of(passes, solution, assignment) for solution in (own, tested))

    sample = _at_own_fit(request, sample, own, assignment)
    layout = BinLayout.of(sample.axes, sample.table, sample.fit.fitted, own.totals.rank)
    sums = tally(passes, tested, assignment, cr2, list(layout.views))

    plan = Plan(replace(settings, refit="linear"), sample.axes)
    plan.warnings += [*warnings, *about_clusters, *layout.warnings]
    plan.notes += _notes(layout, assignment)
    unit = 1.0 if settings.standardize else tested.working_model.scale**2
    errors = Errors("clustered" if assignment.names else "independent", assignment.clusters)
    assumption = Assumption(_scaled(scaled, tested.at(sample.table), unit), errors)
    signs = multipliers_for(assignment.buckets, settings.seed).first(settings.boot)
    evidence = weigh(plan, assumption, layout, sums.margins, signs, passes.executor.local())
    request = replace(request, other_columns=asked.other_columns)
    return Summed(request, sample, evidence, passes, own, tested, assignment, own_cr2, layout, sums)


def _is_any(places: Ints) -> Bools:
    return places >= 0


def _fit_sample(request: Request, drawn: Table, passes: Passes) -> tuple[Request, FittedModel]:
    """The request then knows what the formula takes from all rows."""
    transforms = StreamedTransformState(passes)
    learning = replace(request, transforms=transforms)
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
    return replace(request, transforms=transforms.for_chunks()), sample


def _standardized(
    passes: Passes, sample: FittedModel, own: Solution
) -> tuple[Scaled, Solution, tuple[Notice, ...]]:
    """The fit under test: in the sample, which gives its weights, and in the whole table."""
    request = own.working_model.request
    scaled, variance_weights, warnings = even_variances(request.settings, sample)
    try:
        tested = (
            own
            if variance_weights == VarianceWeights()
            else solve(passes, WorkingModel(request, own.theta, variance_weights), sample, own.theta)
        )
    except NeedsWholeTable:
        return Scaled.of(sample.problem, sample.fit), own.normalized(), (FAILED,)
    return scaled, tested.normalized(), warnings


def _dealer(request: Request, sample: FittedModel, passes: Passes) -> BucketAssignment:
    """Without --cluster, any clusters in the sample are rows that copy each other."""
    if sample.clusters is None:
        return BucketAssignment()
    return BucketAssignment.of_clusters(passes, request.settings.cluster or request.columns)


def _at_own_fit(
    request: Request, sample: FittedModel, own: Solution, assignment: BucketAssignment
) -> FittedModel:
    """The sample's rows, with the fit and the warnings of the whole table."""
    rows, total = own.at(sample.table), own.totals.rows
    warnings = [w for w in sample.warnings if w not in sample.fit.notices and w.code != "duplicate_rows"]
    if sample.clusters is not None and assignment.clusters and not request.settings.cluster:
        repeats = np.flatnonzero(sample.clusters.totals()[sample.clusters.codes] > 1)
        where = sample.table.describe_rows(repeats[np.argsort(sample.clusters.codes[repeats])[:2]])
        warnings.append(about_copies(max(total - assignment.clusters, 1), total, f"for instance {where}"))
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


def _notes(layout: BinLayout, assignment: BucketAssignment) -> list[Notice]:
    finest = max(len(bins.edges) for name, bins in layout.fine.items() if name != FITTED)
    message = (
        f"At this size all rows are summed, a chunk at a time, in up to {finest:,} cells of each covariate."
    )
    notes = [Notice("summed_in_cells", message)]
    if assignment.buckets != assignment.clusters:
        notes.append(BUCKET_DRAWS)
    if assignment.is_estimated:
        notes.append(Notice("clusters_estimated", "So many clusters are counted to about 0.1%."))
    return notes
