"""A large table's answers to what an explanation asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lofcli.analysis import examine
from lofcli.analysis.pilot_sample import PilotSample
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import Finding
from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.draws.clustered import multipliers_for
from lofcli.engine.draws.multipliers import GROUP
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import LofError, Notice
from lofcli.explain.bands import band_draws, ends_of
from lofcli.explain.dependence import check_dependence
from lofcli.explain.how_much import Departure, attribute, in_response_units
from lofcli.explain.local_means import Along, LocalMeans
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.scan import BinnedResiduals, Box
from lofcli.large.binned_residuals import bin_residuals
from lofcli.large.buckets import BucketAssignment, CR2Adjustment
from lofcli.large.cells import BinLayout, BinnedRows, bins_in
from lofcli.large.departure import Estimate, smoothed
from lofcli.large.fit import Linearized, Solution
from lofcli.large.margins import MarginalSums, MarginalTable, sum_margins
from lofcli.large.passes import Passes
from lofcli.large.views import SummedEvidence
from lofcli.result import Retest
from lofcli.result.details import EveryRow

# Correlation shows among neighbours in the file, of which a random sample has few.
RUNS, RUN_ROWS, RUN_DRAWS = 64, 256, 99


@dataclass(frozen=True, kw_only=True)
class SummedDiagnostics:
    """`own` is the user's fit and `tested` the standardized one, whose residuals `sums` holds."""

    request: Request
    sample: PilotSample
    residual_space: ResidualSpace
    evidence: SummedEvidence
    passes: Passes
    own: Solution
    tested: Solution
    assignment: BucketAssignment
    own_cr2: CR2Adjustment | None
    layout: BinLayout
    sums: MarginalSums

    @cached_property
    def rows(self) -> Linearized:
        return self.tested.at(self.sample.table)

    @cached_property
    def estimate(self) -> Estimate:
        finding = self.evidence.strongest.best
        return Estimate.of(
            self.tested, self.evidence.parts_of(finding), finding.h, self.sample.table, self.rows
        )

    def rss_shares(self) -> Floats:
        return self.rows.residuals**2 / self.tested.totals.rows

    def standard_errors(self) -> Floats:
        return (self.own_cr2 or self.own).std_errors

    def share(self, finding: Finding) -> float:
        overlap = self.estimate.overlap if len(self.evidence.parts[finding.ladder]) > 1 else 1.0
        return float(np.clip(finding.t / overlap / self.tested.totals.rss, 0.0, 1.0))

    def departure(self) -> Departure:
        finding, values = self.evidence.strongest.best, self.estimate.at(self.sample.table).departure
        explained = sum(part.at(finding.h)[0] for part in self.evidence.parts_of(finding))
        signal = np.clip(finding.t / explained, 0.0, 1.0) if explained > 0 else 0.0
        return Departure(values, self.share(finding), float(np.sqrt(signal * np.mean(values**2))), 0 * values)

    def attribute(self) -> tuple[dict[str, float], Finding]:
        return attribute(self.sample.axes, self.evidence.strongest.best, self.evidence.suspects, self.share)

    def binned_residuals(
        self, alongs: Sequence[Sequence[Along]], corrected: Sequence[Box] = ()
    ) -> list[BinnedResiduals]:
        return bin_residuals(
            self.passes, self.tested, self.assignment, self.sample.outcome, alongs, corrected
        )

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

    def every_row(self) -> EveryRow:
        return partial(self.estimate.along, self.passes.reader)

    @cached_property
    def own_sums(self) -> MarginalSums:
        """Pictures show the residuals of the user's fit, under its weights."""
        crossings = [(bins,) for bins in self.layout.fine.values()]
        return sum_margins(self.passes, self.own, self.assignment, self.own_cr2, crossings)

    @cached_property
    def _own_margins(self) -> dict[str, tuple[MarginalTable, Ints]]:
        cut = BinnedRows(self.sample.table, self.rows.own, list(self.layout.fine.values()))
        return {margin.axes[0].name: (margin, margin.rows_of(cut)) for margin in self.own_sums.margins}

    def _spread(self, name: str, block: Floats) -> Floats:
        """Each row of the sample gets its cell's mean, in the response's units."""
        margin, rows = self._own_margins[name]
        means = block / margin.root_mass[:, None]
        return np.asarray(means[rows] * np.reshape(self.sample.outcome.slope, (-1, 1)))

    def residuals_along(self, name: str) -> Floats:
        if name not in self.layout.fine:  # a sum of covariates, whose panel shows the sample's own
            return self.sample.outcome.observed - self.sample.outcome.mean
        return self._spread(name, self._own_margins[name][0].residuals[:, None])[:, 0]

    def bands(
        self, of_departure: Sequence[LocalMeans], of_residuals: Sequence[LocalMeans]
    ) -> dict[LocalMeans, Floats]:
        finding, count = self.evidence.strongest.best, band_draws(self.evidence, len(self.sample.table))
        parts, estimate = self.evidence.parts_of(finding), self.estimate
        cut = BinnedRows(self.sample.table, self.rows.own, bins_in(estimate.crossings))
        places = [part.margin.rows_of(cut) for part in parts]

        def curves(signs: Floats) -> Floats:
            departures = self.rows.slopes.T @ ((self.sums.moves - self.own_sums.moves) @ signs)
            for part, rows in zip(parts, places, strict=True):
                departures += smoothed(part, finding.h, part.margin.buckets @ signs)[rows] / estimate.overlap
            departures = in_response_units(departures.T, self.sample.outcome).T
            found = [means.of(departures) for means in of_departure]
            for means in of_residuals:
                name = means.column.name
                found.append(means.of(self._spread(name, self._own_margins[name][0].buckets @ signs)))
            return np.vstack([curve.reshape(-1, signs.shape[1]) for curve in found])

        signs = multipliers_for(self.assignment.buckets, self.request.settings.seed).first(count)
        draws = np.hstack([curves(signs[:, at : at + 5 * GROUP]) for at in range(0, count, 5 * GROUP)])
        return ends_of(draws, [*of_departure, *of_residuals])


def _is_in_run(period: int, places: Ints) -> Bools:
    return places % period < RUN_ROWS
