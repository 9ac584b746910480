"""What an explanation asks of a large table, answered from its pilot sample and from passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lofcli.analysis import examine
from lofcli.analysis.pilot_sample import PilotSample
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import CombinedEvidence
from lofcli.arrays import Bools, Floats, Ints
from lofcli.departure.rows import Rows, Total
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import LofError, Notice
from lofcli.explain.bands import bands_from_signs
from lofcli.explain.dependence import check_dependence
from lofcli.explain.local_means import LocalMeans
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.plain_rows import PlainScale
from lofcli.explain.residual_totals import ResidualTotals
from lofcli.large.buckets import BucketAssignment, CR2Adjustment
from lofcli.large.cells import BinLayout, BinnedRows
from lofcli.large.fit import Solution
from lofcli.large.margins import MarginalTable, sum_margins
from lofcli.large.passes import Merge, Passes, Sum
from lofcli.large.plain_chunks import PlainChunks
from lofcli.result import Retest
from lofcli.result.details import EveryRow

# Correlation shows among neighbours in the file, of which a random sample has few.
RUNS, RUN_ROWS, RUN_DRAWS = 64, 256, 99


@dataclass(frozen=True, kw_only=True)
class SummedDiagnostics:
    """`own` is the user's fit and `tested` the standardized one, whose residuals the evidence is of."""

    request: Request
    sample: PilotSample
    residual_space: ResidualSpace
    evidence: CombinedEvidence
    passes: Passes
    own: Solution
    tested: Solution
    assignment: BucketAssignment
    own_cr2: CR2Adjustment | None
    layout: BinLayout
    residual_totals: ResidualTotals
    _own_margins: dict[str, tuple[MarginalTable, Ints]] = field(default_factory=dict)

    @cached_property
    def _plain(self) -> PlainChunks:
        scale = PlainScale.of(self.sample, self.residual_totals, self.request.predicted)
        return PlainChunks(scale=scale, own=self.own, tested=self.tested, assignment=self.assignment)

    @cached_property
    def shown_rows(self) -> Rows:
        return self._plain.in_pilot(self.sample)

    def total(self, label: str, measure: Callable[[Rows], Sum], merge: Merge[Sum]) -> Sum:
        return self.passes.total(label, partial(self._plain.measured, measure), merge)

    def plain_rows(self, is_worth_passes: bool) -> tuple[Rows, Total | None]:
        if not is_worth_passes:
            return self.shown_rows, None
        return self._plain.sampled(self.passes, self.sample), self.total

    def standard_errors(self) -> Floats:
        return (self.own_cr2 or self.own).std_errors

    def dependence_check(self, others: OtherColumns | None) -> tuple[list[Notice], Retest | None]:
        if self.assignment.names:
            return [], None
        runs = self.passes.gather("Checking the errors", partial(_is_in_run, self.passes.rows // RUNS + 1))
        request, executor = self.request.changed(boot=RUN_DRAWS), self.passes.executor.local()
        try:
            model, evidence = examine(request, runs, executor)
        except LofError:  # so few rows may not bear the model
            return [], None
        return check_dependence(request, model, evidence, executor, others, self.sample.totals.rows)

    def every_row(self, departure_at: Callable[[Rows], Floats]) -> EveryRow:
        return partial(self._plain.every_row, self.passes.reader, departure_at)

    def own_margin(self, name: str) -> tuple[MarginalTable, Ints]:
        """The residuals of the user's fit along a covariate, for pictures, and the cell of each shown row."""
        if not self._own_margins:
            fine = list(self.layout.fine.values())
            margins, _ = sum_margins(
                self.passes, self.own, self.assignment, self.own_cr2, [(b,) for b in fine]
            )
            cut = BinnedRows(self.sample.table, self.sample.fit.fitted, fine)
            self._own_margins.update({m.axes[0].name: (m, m.rows_of(cut)) for m in margins})
        return self._own_margins[name]

    def _spread(self, name: str, block: Floats) -> Floats:
        """Each row of the sample gets its cell's mean, in the response's units."""
        margin, rows = self.own_margin(name)
        means = block / margin.root_mass[:, None]
        return np.asarray(means[rows] * np.reshape(self.sample.outcome.slope, (-1, 1)))

    def residuals_along(self, name: str) -> Floats:
        return self._spread(name, self.own_margin(name)[0].residuals[:, None])[:, 0]

    def residual_bands(self, curves: Sequence[LocalMeans]) -> dict[LocalMeans, Floats]:
        def values(curve: LocalMeans, signs: Floats) -> Floats:
            return self._spread(curve.column.name, self.own_margin(curve.column.name)[0].buckets @ signs)

        rows, buckets = len(self.sample.table), self.assignment.buckets
        return bands_from_signs(curves, values, self.evidence, rows=rows, buckets=buckets)


def _is_in_run(period: int, places: Ints) -> Bools:
    return places % period < RUN_ROWS
