"""What an explanation asks of the rows. A large table answers from sums; any other, from the rows at hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.own_fit import standard_errors
from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import CombinedEvidence, Evidence, Finding
from lofcli.arrays import Floats
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import Notice
from lofcli.explain.bands import bands
from lofcli.explain.dependence import check_dependence
from lofcli.explain.how_much import Departure, attribute, candidates, estimate_departure
from lofcli.explain.local_means import Along, LocalMeans
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.scan import BinnedResiduals, Box
from lofcli.result import Retest
from lofcli.result.details import EveryRow
from lofcli.workers.executors import Executor


class Diagnostics(Protocol):
    """Values for each row are those of `sample`."""

    @property
    def sample(self) -> ShownRows: ...

    @property
    def evidence(self) -> CombinedEvidence: ...

    @property
    def residual_space(self) -> ResidualSpace: ...

    def rss_shares(self) -> Floats:
        """Each row's share of the whole table's sum of squared residuals, under the test's weights."""

    def standard_errors(self) -> Floats: ...

    def departure(self) -> Departure: ...

    def attribute(self) -> tuple[dict[str, float], Finding]:
        """Each covariate's share of the squared residuals, and the simplest ladder that explains them."""

    def binned_residuals(
        self, alongs: Sequence[Sequence[Along]], corrected: Sequence[Box] = ()
    ) -> list[BinnedResiduals]:
        """The residuals along each covariate or pair, less the means of boxes that were found before."""

    def dependence_check(self, others: OtherColumns | None) -> tuple[list[Notice], Retest | None]: ...

    def residuals_along(self, name: str) -> Floats:
        """Values whose local means along this covariate are those of all residuals."""

    def bands(
        self, of_departure: Sequence[LocalMeans], of_residuals: Sequence[LocalMeans]
    ) -> dict[LocalMeans, Floats]: ...

    def every_row(self) -> EveryRow | None:
        """None if the sample has them all."""


@dataclass(frozen=True)
class RowByRow:
    request: Request
    sample: FittedModel
    evidence: Evidence
    executor: Executor

    @property
    def residual_space(self) -> ResidualSpace:
        return self.evidence.assumption.residual_space

    def rss_shares(self) -> Floats:
        return self.evidence.scaled.fit.residuals**2 / self.evidence.scaled.fit.rss

    def standard_errors(self) -> Floats:
        return standard_errors(self.sample, self.evidence)

    def departure(self) -> Departure:
        return estimate_departure(self.sample, self.evidence)

    def attribute(self) -> tuple[dict[str, float], Finding]:
        findings = candidates(self.sample, self.evidence, self.executor)
        return attribute(self.sample.axes, self.evidence.strongest.best, findings, self.evidence.share)

    def binned_residuals(
        self, alongs: Sequence[Sequence[Along]], corrected: Sequence[Box] = ()
    ) -> list[BinnedResiduals]:
        residuals, precision = (
            self.sample.problem.response - self.sample.fit.fitted,
            self.evidence.scaled.root_weights**2,
        )
        for box in corrected:
            residuals -= box.mean * box.rows()
        noise, counts = float(np.mean(precision * residuals**2)), np.ones(len(residuals))
        rest = residuals, precision, self.sample.outcome, counts, noise, self.evidence.noise
        return [
            BinnedResiduals([axis for axis, _ in along], [column for _, column in along], *rest)
            for along in alongs
        ]

    def dependence_check(self, others: OtherColumns | None) -> tuple[list[Notice], Retest | None]:
        return check_dependence(
            self.request, self.sample, self.evidence, self.executor, others, len(self.sample.table)
        )

    def residuals_along(self, name: str) -> Floats:
        return self.sample.outcome.observed - self.sample.outcome.mean

    def bands(
        self, of_departure: Sequence[LocalMeans], of_residuals: Sequence[LocalMeans]
    ) -> dict[LocalMeans, Floats]:
        return bands(of_departure, of_residuals, self.sample, self.evidence, self.executor)

    def every_row(self) -> None:
        return None
