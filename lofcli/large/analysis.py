"""The test of a large table. A pilot sample gives the start, weights and cells; all rows are tested."""

from dataclasses import replace
from functools import partial

from lofcli import large
from lofcli.analysis import examine
from lofcli.analysis.audit import with_tied_predictions
from lofcli.analysis.choose_views import Plan
from lofcli.analysis.even_variances import FAILED, VarianceWeights, even_variances
from lofcli.analysis.fit_model import FittedModel, fit_model
from lofcli.analysis.group_rows import DuplicateRows, about_copies
from lofcli.analysis.model_errors import check_clusters, describe_errors, tiny_units
from lofcli.analysis.pilot_sample import FitInSample, PilotSample
from lofcli.analysis.read_outcome import read_outcome
from lofcli.analysis.request import Request
from lofcli.analysis.skewed_amounts import are_skewed
from lofcli.data.chunks import CHUNK_ROWS
from lofcli.data.files import ReadFailure
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.engine.axes import FITTED
from lofcli.engine.draws.buckets import BUCKET_DRAWS
from lofcli.engine.draws.clustered import multipliers_for
from lofcli.engine.fit.model import Defect, FitNotice
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.ties import RoundingTies
from lofcli.errors import Approximation, LofError, Notice
from lofcli.explain.diagnostics import Diagnostics, RowByRow
from lofcli.large import support
from lofcli.large.buckets import BucketAssignment, CR2Adjustment
from lofcli.large.cells import BinLayout
from lofcli.large.explanation import SummedDiagnostics
from lofcli.large.fit import Solution, WorkingModel, solve
from lofcli.large.margins import sum_margins
from lofcli.large.passes import FaultInRows, Passes
from lofcli.large.pilot import draw_pilot_sample
from lofcli.large.transforms import StreamedTransformState
from lofcli.large.views import weigh_views
from lofcli.result import ClusterKind

# Each cell and bucket holds a sum for each parameter, so the summaries grow with this.
MOST_PARAMETERS = 400
# Rows times parameters in one chunk, which keeps its Jacobian to 16 MB.
CHUNK_ENTRIES = 2**21
# A sample can be separated where the table is not, unless its outcomes are drawn this far towards their mean.
SHRINKAGE = 1e-3


def examine_in_passes(request: Request, passes: Passes) -> Diagnostics:
    """Fit and test a table in passes over its chunks. If few of its rows are complete, test those singly."""
    asked, request = request, replace(request, transforms=StreamedTransformState())
    drawn = draw_pilot_sample(request, passes)
    passes = passes.reading(tested_by=request if drawn.rows_dropped else None)
    if passes.rows - drawn.rows_dropped <= large.SUMMED_FROM_ROWS:
        table = passes.gather("Reading")
        table = replace(table, rows_dropped=drawn.rows_dropped, notices=drawn.notices)
        return RowByRow(asked, *examine(asked, table, passes.executor), passes.executor)

    request, pilot = _fit_sample(request, drawn, passes)
    settings = request.settings
    passes = passes.reading(stride=min(CHUNK_ROWS, CHUNK_ENTRIES // (len(pilot.fit.theta) + 1)))
    if name := request.predicted:
        ties = RoundingTies.of(drawn.columns[name].values, pilot.outcome.observed)
        passes = passes.reading(prepare=partial(with_tied_predictions, name, ties))
    assignment = _assign_buckets(request, pilot, passes)
    about_clusters = check_clusters(settings, assignment.clusters, passes.rows - drawn.rows_dropped)
    own = solve(passes, WorkingModel(request), pilot, pilot.fit.theta)
    scaled, tested, warnings = _standardized(passes, pilot, own)
    own_cr2 = cr2 = None
    if assignment.names:
        own_cr2, cr2 = (CR2Adjustment.of(passes, solution, assignment) for solution in (own, tested))

    sample = _pilot_sample(pilot, own, assignment)
    layout = BinLayout.of(sample.axes, sample.table, sample.fit.fitted, own.totals.rank)
    margins, residual_totals = sum_margins(passes, tested, assignment, cr2, list(layout.views))

    plan = Plan(replace(settings, refit="linear"), pilot.axes)
    plan.warnings += [*warnings, *about_clusters, *layout.warnings]
    plan.notes += _notes(layout, assignment)
    unit = 1.0 if settings.standardize else tested.working_model.scale**2
    errors = describe_errors(pilot.clusters, assignment.clusters)
    signs = multipliers_for(assignment.buckets, settings.seed).first(settings.boot)
    return SummedDiagnostics(
        request=request,
        sample=sample,
        residual_space=ResidualSpace(scaled.fit.jacobian_basis, scaled.root_weights),
        evidence=weigh_views(plan, errors, unit, layout, margins, signs, passes.executor.local()),
        passes=passes,
        own=own,
        tested=tested,
        assignment=assignment,
        own_cr2=own_cr2,
        layout=layout,
        residual_totals=residual_totals,
    )


def _fit_sample(request: Request, drawn: Table, passes: Passes) -> tuple[Request, FittedModel]:
    """Fit the model to the pilot sample, and refuse one that sums cannot test.

    The request that is returned holds the whole table's means, knots and levels.
    """
    transforms = StreamedTransformState(passes)
    learning = replace(request, transforms=transforms)
    try:
        outcome = read_outcome(learning, drawn)[1]
        y = outcome.observed
        is_shrunk = outcome.family.has_fixed_scale and not request.predicted
        pilot = fit_model(learning, drawn, y + SHRINKAGE * (y.mean() - y) if is_shrunk else None)
        is_tiny = tiny_units(request.settings, pilot) is not None
    except (NeedsWholeTable, ReadFailure, FaultInRows):
        raise
    except LofError as error:
        raise LofError(f"{error} (This showed in a sample of {len(drawn):,} rows.)") from None
    if len(pilot.fit.theta) > MOST_PARAMETERS:
        raise support.MANY_PARAMETERS.error(most=MOST_PARAMETERS)
    if is_tiny:
        raise support.FEW_CLUSTERS.error()
    if are_skewed(pilot, passes.rows - drawn.rows_dropped):
        raise support.SKEWED_AMOUNTS.error()
    if Defect.STEP in pilot.fit.defects:
        raise support.STEP.error()
    return replace(request, transforms=transforms.for_chunks()), pilot


def _standardized(
    passes: Passes, pilot: FittedModel, own: Solution
) -> tuple[Scaled, Solution, tuple[Notice, ...]]:
    """The fit with standardizing weights: in the pilot sample, which gives them, and in the whole table."""
    request = own.working_model.request
    scaled, variance_weights, warnings = even_variances(request.settings, pilot)
    tested = own
    try:
        if variance_weights != VarianceWeights():
            tested = solve(passes, WorkingModel(request, own.theta, variance_weights), pilot, own.theta)
    except NeedsWholeTable:
        return Scaled.of(pilot.problem, pilot.fit), own.normalized(), (FAILED,)
    return scaled, tested.normalized(), warnings


def _assign_buckets(request: Request, pilot: FittedModel, passes: Passes) -> BucketAssignment:
    """Keep the rows of a cluster together, or else copied rows if the pilot sample has them."""
    if pilot.clusters is None:
        return BucketAssignment()
    are_copies = pilot.clusters.kind is ClusterKind.COPIES
    return BucketAssignment.of_clusters(passes, request.columns if are_copies else request.settings.cluster)


def _pilot_sample(pilot: FittedModel, own: Solution, assignment: BucketAssignment) -> PilotSample:
    """The pilot's rows, with the fit and the warnings of the whole table in place of its own."""
    rows, total = own.at(pilot.table), own.totals.rows
    warnings = [w for w in pilot.warnings if not isinstance(w, FitNotice | DuplicateRows)]
    if pilot.clusters is not None and pilot.clusters.kind is ClusterKind.COPIES and assignment.clusters:
        repeats = max(total - assignment.clusters, 1)
        warnings.append(about_copies(repeats, total, pilot.table, pilot.clusters.partition))
    fit = FitInSample(
        theta=own.theta,
        defects=frozenset(notice.defect for notice in own.notices),
        fitted=rows.fitted,
        residuals=rows.residuals,
        leverages=pilot.fit.leverages,
    )
    return PilotSample(
        table=pilot.table,
        axes=pilot.axes,
        covariates=pilot.covariates,
        problem=replace(pilot.problem, response=rows.response, root_weights=rows.root_weights),
        fit=fit,
        outcome=rows.outcome,
        totals=own.totals,
        warnings=(*warnings, *own.notices),
    )


def _notes(layout: BinLayout, assignment: BucketAssignment) -> list[Notice]:
    finest = max(len(bins.edges) for name, bins in layout.fine.items() if name != FITTED)
    message = (
        f"At this size all rows are summed, a chunk at a time, in up to {finest:,} cells of each covariate."
    )
    notes: list[Notice] = [Approximation("summed_in_cells", message)]
    if assignment.buckets != assignment.clusters:
        notes.append(BUCKET_DRAWS)
    if assignment.is_estimated:
        notes.append(Approximation("clusters_estimated", "So many clusters are counted to about 0.1%."))
    return notes
