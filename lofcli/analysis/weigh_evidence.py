"""The statistic of each view, in the data and in every bootstrap draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lofcli.analysis.choose_views import Plan
from lofcli.analysis.model_errors import ErrorAssumption
from lofcli.arrays import Floats
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.smoothers.base import Ladder
from lofcli.engine.smoothers.joint import TAPERED_VIEWS
from lofcli.engine.statistic.procedure import Procedure
from lofcli.engine.statistic.pvalues import bootstrap_p_value, normal_p_value
from lofcli.engine.statistic.selection import Levels
from lofcli.result import Errors


@dataclass(frozen=True)
class Finding:
    """One ladder's result in the data: the selected h, and T_h and the statistic there."""

    ladder: Ladder
    levels: Levels
    gamma: float

    @cached_property
    def level(self) -> int:
        return int(self.levels.selected(self.gamma)[0])

    @cached_property
    def h(self) -> float:
        return self.ladder.smoother.h[self.level]

    @cached_property
    def t(self) -> float:
        return float(self.levels.t[self.level, 0])

    @cached_property
    def criterion(self) -> float:
        return float(self.levels.criterion(self.gamma)[self.level, 0])

    @cached_property
    def statistic(self) -> float:
        return float(self.levels.statistic(self.gamma)[0])


@dataclass(frozen=True)
class ViewEvidence:
    """One view's findings. `statistics` (1 + draws) holds its statistic in the data and then in each draw."""

    name: str
    findings: tuple[Finding, ...]
    statistics: Floats

    @cached_property
    def best(self) -> Finding:
        return max(self.findings, key=lambda finding: finding.statistic)

    @cached_property
    def p_normal(self) -> float:
        return min(sum(f.ladder.tests for f in self.findings) * normal_p_value(self.statistics[0]), 1.0)

    @cached_property
    def p_bootstrap(self) -> float | None:
        return bootstrap_p_value(self.statistics) if len(self.statistics) > 1 else None


@dataclass(frozen=True, kw_only=True)
class CombinedEvidence:
    """The views combined by a weighted min-p test (Westfall and Young, 1993), on the same draws."""

    plan: Plan
    errors: Errors
    unit: float  # T_h and v_h are reported multiplied by this
    gamma: float
    views: tuple[ViewEvidence, ...]
    refits_failed: int = 0
    least_p: float = 0.0  # the p-value of another way to draw the errors, which must reject too

    @cached_property
    def strongest(self) -> ViewEvidence:
        """The view with the smallest p-value, which the result describes."""

        def weakness(view: ViewEvidence) -> list[float]:
            # At the bootstrap's floor views tie, and the one that explains most is the most useful.
            p_value, best = view.p_bootstrap or view.p_normal, view.best
            # A taper understates the misfit, and pays no penalty that its rivals do.
            gives_way = view.name in TAPERED_VIEWS and any(
                (v.p_bootstrap or v.p_normal) <= p_value and v.best.t > best.t for v in self.views
            )
            keys = (p_value, gives_way, -best.criterion)
            # Two views can hold the same projection, and then rounding must not choose between them.
            return [float(f"{key:.6g}") for key in keys]

        return min(self.views, key=weakness)

    @cached_property
    def p_normal(self) -> float:
        """Bonferroni's bound over all ladders."""
        largest = max(view.statistics[0] for view in self.views)
        return min(sum(ladder.tests for ladder in self.plan.ladders) * normal_p_value(largest), 1.0)

    @cached_property
    def p_bootstrap(self) -> float | None:
        statistics = np.array([view.statistics for view in self.views])
        weights = [view.weight for view in self.plan.views]
        return max(bootstrap_p_value(statistics, weights), self.least_p) if self.plan.settings.boot else None

    @cached_property
    def p_value(self) -> float:
        return self.p_bootstrap or self.p_normal


@dataclass(frozen=True, kw_only=True)
class Evidence(CombinedEvidence):
    """The evidence of a table that is tested row by row, with the means to make further draws."""

    assumption: ErrorAssumption
    procedure: Procedure
    rivals: dict[str, Floats]  # the statistics of --compare on the first view's ladders

    @property
    def scaled(self) -> Scaled:
        return self.assumption.scaled
