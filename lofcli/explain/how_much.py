"""How large the misfit is, and which covariates carry it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lofcli.analysis.choose_views import auto_views
from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.weigh_evidence import Evidence, Finding
from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.smoothers.base import Ladder
from lofcli.engine.smoothers.interactions import TRIPLE_DEGREE
from lofcli.workers.executors import Executor, executor_for_rows

# A simpler account of the misfit is preferred unless the wider one explains this many times as much.
MARGIN = 1.25


@dataclass(frozen=True)
class Departure:
    """The strongest view's estimate of the true mean minus the user's fit, in the response's units.

    `contributions` are each row's terms of T_h̃.
    """

    values: Floats
    share: float
    rms: float
    contributions: Floats


def estimate_departure(sample: FittedModel, evidence: Evidence) -> Departure:
    finding, scaled = evidence.strongest.best, evidence.scaled
    residuals, share = scaled.fit.residuals, evidence.share(finding)
    neighbours, leverages = finding.ladder.smoother.smooth(finding.level, residuals[:, None])
    smoothed = neighbours[:, 0] + leverages * residuals
    explained = max(float(residuals @ smoothed), 0.0)
    # The factor is 1 for a projection; other matrices have a scale of their own.
    smoothed *= explained / (float(smoothed @ smoothed) or 1.0)
    values = scaled.fit.fitted - sample.fit.fitted + smoothed / scaled.root_weights
    values = in_response_units(values, sample.outcome)
    signal = min(share * scaled.fit.rss / explained, 1.0) if explained else 0.0
    rms = float(np.sqrt(signal * np.mean(values**2)))
    return Departure(values, share, rms, residuals * neighbours[:, 0])


def in_response_units(on_link: Floats, outcome: Outcome) -> Floats:
    """One scoring step, which on the link's scale can overshoot far; but not out of the mean's range."""
    if outcome.is_plain:
        return on_link
    return (
        np.clip(outcome.mean + on_link * outcome.slope, outcome.family.low, outcome.family.high)
        - outcome.mean
    )


def attribute(
    axes: Sequence[Axis], strongest: Finding, findings: Sequence[Finding], share: Callable[[Finding], float]
) -> tuple[dict[str, float], Finding]:
    """Each covariate's share of the squared residuals, and the simplest ladder that explains them."""
    if len(axes) == 1:
        return {axes[0].name: share(strongest)}, strongest
    shares = dict.fromkeys((axis.name for axis in axes), 0.0)
    alone = dict(shares)
    for finding in findings:
        if len(along := finding.ladder.along) == 1:
            shares[along[0]] = max(shares[along[0]], share(finding))
            alone[along[0]] = max(alone[along[0]], finding.t)

    def weight(finding: Finding) -> float:
        along = finding.ladder.along
        # Less one deviation, so that noise in a ladder with many columns does not win.
        explained = finding.t - finding.sd
        # A surface also holds each covariate's own bend, and two bends are no interaction.
        if len(along) > 1 and explained <= MARGIN * sum(alone[name] for name in along):
            return -np.inf
        return explained if len(along) == 1 else explained / MARGIN ** (1 + (len(along) > 2))

    if all(axis.is_factor or axis.size == 2 for axis in axes):
        # The fitted values are then only a name for the cells, and a pair says which.
        findings = [finding for finding in findings if finding.ladder.along]
    culprit = max(findings, key=weight, default=strongest)
    for name in culprit.ladder.along:
        shares[name] = max(shares[name], share(culprit))
    return shares, culprit


def candidates(sample: FittedModel, evidence: Evidence, executor: Executor) -> list[Finding]:
    """The default ladders along one covariate, two, a sum or product of more, or the fitted values."""
    if len(sample.axes) == 1:
        return []
    executor = executor_for_rows(executor, len(sample.table))
    auto = auto_views(sample.axes, sample, evidence.assumption)
    findings: list[Finding] = []
    ladders: Sequence[Ladder | None] = executor.call_all([partial(auto.trend, [axis]) for axis in auto.axes])
    if evidence.views[0].name == "custom" or evidence.plan.settings.smoother != "auto":
        ladders = [*ladders, *(ladder for view in auto.build(executor.call_all) for ladder in view.ladders)]
    else:
        findings = [finding for view in evidence.views if view.name != "trend" for finding in view.findings]
    for ladder in filter(None, ladders):
        levels = evidence.procedure.observe(ladder.smoother)
        findings.append(Finding(ladder, levels, evidence.gamma))
    narrow = [finding for finding in findings if len(finding.ladder.along) <= 2 or finding.ladder.slopes]
    if any(view.name == "pairs" and view.best.h == 1 / TRIPLE_DEGREE for view in evidence.views):
        for ladder in filter(None, executor.call_all(auto.triples())):
            narrow.append(Finding(ladder, evidence.procedure.observe(ladder.smoother), evidence.gamma))
    return narrow
