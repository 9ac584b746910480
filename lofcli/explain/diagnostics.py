"""What an explanation asks of a tested table. This file answers for one in memory, and large/ from passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.own_fit import standard_errors
from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import CombinedEvidence, Evidence
from lofcli.arrays import Floats
from lofcli.departure.rows import Rows, Total
from lofcli.departure.sampling import Sampler
from lofcli.engine.axes import FITTED
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.ties import RoundingTies
from lofcli.errors import Notice
from lofcli.explain.bands import residual_bands
from lofcli.explain.dependence import check_dependence
from lofcli.explain.local_means import LocalMeans
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.plain_rows import PlainScale, independent_buckets
from lofcli.explain.residual_totals import ResidualTotals
from lofcli.result import Retest
from lofcli.result.details import EveryRow
from lofcli.workers.executors import Executor


class Diagnostics(Protocol):
    """A tested table. `sample` holds the rows that pictures show, all of them unless it is large."""

    @property
    def sample(self) -> ShownRows: ...

    @property
    def evidence(self) -> CombinedEvidence: ...

    @property
    def residual_space(self) -> ResidualSpace: ...

    @property
    def residual_totals(self) -> ResidualTotals: ...

    @property
    def shown_rows(self) -> Rows:
        """The rows of `sample`, as the departure sees them."""

    @property
    def total(self) -> Total | None:
        """A way to sum over all rows in one pass, or None if `sample` has them all."""

    def plain_rows(self, is_worth_passes: bool) -> tuple[Rows, Total | None]:
        """All rows; or a weighted sample of them and, if that is worth more passes, a way to sum over all."""

    def standard_errors(self) -> Floats: ...

    def dependence_check(self, others: OtherColumns | None) -> tuple[list[Notice], Retest | None]: ...

    def residuals_along(self, name: str) -> Floats:
        """Values for the rows of `sample` whose local means along this column are those of all residuals."""

    def residual_bands(self, curves: Sequence[LocalMeans]) -> dict[LocalMeans, Floats]:
        """The ends of the pointwise 95% band that chance gives each of these curves of the residuals."""

    def every_row(self, departure_at: Callable[[Rows], Floats]) -> EveryRow | None:
        """A way through all rows with their departure, or None if `sample` has them all."""


@dataclass(frozen=True)
class RowByRow:
    """The diagnostics of a table whose rows are all at hand."""

    request: Request
    sample: FittedModel
    evidence: Evidence
    executor: Executor

    @property
    def residual_space(self) -> ResidualSpace:
        return self.evidence.assumption.residual_space

    @cached_property
    def residual_totals(self) -> ResidualTotals:
        return ResidualTotals.of(self.sample.table, self.sample.outcome, self.evidence.scaled.fit.residuals)

    @cached_property
    def shown_rows(self) -> Rows:
        model, effects = self.sample, self.sample.fit.effects
        rows = PlainScale.of(model, self.residual_totals, self.request.predicted).rows(
            model.table,
            model.outcome,
            jacobian=model.fit.jacobian_basis / model.problem.full_root_weights[:, None],
            tested_root_weights=self.evidence.scaled.root_weights,
            buckets=independent_buckets(model),
            are_clustered=model.clusters is not None or model.timeline is not None,
            absorbed=effects.wide[0].weighted(None) if effects else None,
        )
        # IRLS starts from the response, and a trace of that start stays in the last bits of the mean.
        fitted = RoundingTies.of(rows.columns[FITTED], rows.observed).applied(rows.columns[FITTED])
        return replace(rows, columns={**rows.columns, FITTED: fitted})

    @property
    def total(self) -> None:
        return None

    def plain_rows(self, is_worth_passes: bool) -> tuple[Rows, Total | None]:
        rows, sampler = self.shown_rows, Sampler.of(self.sample.axes, len(self.sample.table))
        if sampler.rate >= 1:
            return rows, None
        return sampler.draw(rows), (lambda label, measure, merge: measure(rows)) if is_worth_passes else None

    def standard_errors(self) -> Floats:
        return standard_errors(self.sample, self.evidence)

    def dependence_check(self, others: OtherColumns | None) -> tuple[list[Notice], Retest | None]:
        return check_dependence(
            self.request, self.sample, self.evidence, self.executor, others, len(self.sample.table)
        )

    def residuals_along(self, name: str) -> Floats:
        return self.sample.outcome.observed - self.sample.outcome.mean

    def residual_bands(self, curves: Sequence[LocalMeans]) -> dict[LocalMeans, Floats]:
        return residual_bands(curves, self.sample, self.evidence, self.executor)

    def every_row(self, departure_at: Callable[[Rows], Floats]) -> None:
        return None
