"""The default smoother's views, each built on the margins that it needs, and their evidence."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lofcli.analysis.choose_views import Plan, require_views, resolve_grid
from lofcli.analysis.model_errors import Assumption
from lofcli.analysis.weigh_evidence import Finding, Ranking, ViewEvidence
from lofcli.arrays import Floats
from lofcli.engine.axes import FITTED
from lofcli.engine.draws.buckets import with_signs
from lofcli.engine.smoothers.auto import AutoViews, auto_grid
from lofcli.engine.smoothers.base import Ladder, View
from lofcli.engine.smoothers.grid import Grid
from lofcli.engine.statistic.selection import Levels, penalty_weight
from lofcli.large.margins import Margin
from lofcli.workers.executors import Executor

ORDER = ("additive", "trend", "index", "pairs", "surface", "cells")
# These look at all covariates or pairs at once. Their T_h is the sum of those of the margins.
JOINT = ("trend", "pairs")


class Part(NamedTuple):
    """A ladder on one margin, and its T_h in the data and the draws."""

    margin: Margin
    ladder: Ladder
    t: Floats

    def level(self, of_whole: int) -> int:
        return min(of_whole, len(self.t) - 1)


@dataclass(frozen=True)
class SummedEvidence(Ranking):
    """`suspects` are the findings along one covariate, two, or the fit, among which the blame is laid."""

    parts: Mapping[Ladder, Sequence[Part]]
    suspects: Sequence[Finding]


def weigh(
    plan: Plan, assumption: Assumption, margins: Sequence[Margin], signs: Floats, executor: Executor
) -> SummedEvidence:
    settings, (buckets, count) = plan.settings, signs.shape
    along = [margin for margin in margins if len(margin.axes) == 1 and margin.axes[0].name != FITTED]
    default = auto_grid([m.axes[0] for m in along], along[0].frame, settings.h0 or 0.5, settings.ratio)
    # The data are a bucket of their own, which only the first column of signs takes.
    signs = np.block([[1.0, np.zeros(count)], [np.zeros((buckets, 1)), signs]])
    by_view: dict[str, list[Part]] = defaultdict(list)
    shared = resolve_grid(plan, default), signs
    for found in executor.map(_parts_on, shared, margins, "Bootstrap"):
        for name, part in found:
            by_view[name].append(part)

    parts: dict[Ladder, Sequence[Part]] = {p.ladder: [p] for found in by_view.values() for p in found}
    for name in sorted(by_view, key=ORDER.index):
        ladders = [part.ladder for part in by_view[name]]
        if name in JOINT:
            longest = max(ladders, key=lambda ladder: len(ladder.smoother.h))
            names = dict.fromkeys(name for ladder in ladders for name in ladder.along)
            ladders = [replace(longest, along=tuple(names))]
            parts[ladders[0]] = by_view[name]
        plan.views.append(View(name, tuple(ladders)))
    require_views(plan, along[0].frame.observations)
    gamma = penalty_weight(settings.penalty or 0.0, plan.views) if settings.gamma is None else settings.gamma

    def levels(ladder: Ladder) -> Levels:
        every = range(len(ladder.smoother.h))
        return Levels.calibrated(np.sum([p.t[list(map(p.level, every))] for p in parts[ladder]], axis=0))

    def finding(ladder: Ladder) -> Finding:
        return Finding(ladder, levels(ladder).of_data(), gamma)

    def evidence(view: View) -> ViewEvidence:
        statistics = np.max([levels(ladder).statistic(gamma) for ladder in view.ladders], axis=0)
        return ViewEvidence(view.name, tuple(map(finding, view.ladders)), statistics)

    suspects = [finding(ladder) for ladder, own in parts.items() if len(own) == 1 and len(ladder.along) <= 2]
    return SummedEvidence(plan, assumption, gamma, tuple(map(evidence, plan.views)), {}, 0, parts, suspects)


def _parts_on(shared: tuple[Grid, Floats], margin: Margin) -> list[tuple[str, Part]]:
    grid, signs = shared
    first = margin.axes[0]
    auto = AutoViews(margin.axes, margin.frame, first.values[first.codes], grid)
    if first.name == FITTED:
        ladders = [("index", ladder) for ladder in [auto.index()] if ladder]
    else:
        names = {1: ("additive", "trend"), 2: ("pairs", "surface")}.get(len(margin.axes), ("cells",))
        ladders = [
            (view.name, ladder) for view in auto.build(Executor().call_all, names) for ladder in view.ladders
        ]
    block, found = np.column_stack([margin.residuals, margin.buckets]), []
    for name, ladder in ladders:
        sums = ladder.smoother.start(block.shape[1])
        ladder.smoother.add(sums, slice(0, len(block)), block, None)
        found.append((name, Part(margin, ladder, with_signs(ladder.smoother, sums, signs))))
    return found
