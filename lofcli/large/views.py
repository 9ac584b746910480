"""The default smoother's views, built on a large table's marginal tables, and their evidence."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from lofcli.analysis.choose_views import Plan, require_views, resolve_grid
from lofcli.analysis.weigh_evidence import CombinedEvidence, Finding, ViewEvidence
from lofcli.arrays import Floats
from lofcli.engine.draws.buckets import with_signs
from lofcli.engine.smoothers.auto import AutoViews, auto_grid, view_weight
from lofcli.engine.smoothers.base import Ladder, View
from lofcli.engine.smoothers.grid import Grid
from lofcli.engine.smoothers.projection import Projection
from lofcli.engine.statistic.selection import Levels
from lofcli.large.cells import FEWEST_ALONE, BinLayout
from lofcli.large.margins import MarginalTable
from lofcli.result import Errors
from lofcli.workers.executors import Executor

ORDER = ("additive", "trend", "plateau", "waves", "index", "pairs", "surface", "nearby", "ridges", "cells")
# These have one ladder for all covariates or pairs, of at most so many levels. Its T_h sums the margins'.
ADDED_UP = {"trend": 2, "pairs": None}


class ScoredLadder(NamedTuple):
    """A ladder of the named view. `t` is its T_h, as levels × (1 + draws) with the data first."""

    view: str
    ladder: Ladder
    t: Floats

    def at(self, h: float) -> Floats:
        """T_h at its finest level that is no finer than h, or zeros if it has none."""
        count = sum(own >= h for own in self.ladder.smoother.h)
        return np.asarray(self.t[count - 1] if count else 0 * self.t[0])


def weigh_views(
    plan: Plan,
    errors: Errors,
    unit: float,
    layout: BinLayout,
    margins: Sequence[MarginalTable],
    signs: Floats,
    executor: Executor,
) -> CombinedEvidence:
    """Build the views on the marginal tables, and score the data and the `signs` (buckets × draws)."""
    settings, (buckets, count) = plan.settings, signs.shape
    alone = [margin.axes[0] for margin in margins if "additive" in layout.views[margin.crossing]]
    grid = auto_grid(alone, margins[0].space, settings.h0 or 0.5, settings.ratio)
    if (cells := max(axis.size for axis in alone)) > FEWEST_ALONE:
        # A level finer than the cells would only repeat the one before it.
        grid = replace(grid, levels=max(sum(h * cells >= 1 for h in grid.h), 1))
    grid = resolve_grid(plan, grid)
    # The data are a bucket of their own, which only the first column of signs takes.
    signs = np.block([[1.0, np.zeros(count)], [np.zeros((buckets, 1)), signs]])
    found = list(chain(*executor.map(_parts_on, (layout, grid, signs), margins, "Bootstrap")))

    rows, levels = margins[0].space.observations, dict[Ladder, Levels]()
    for name in ORDER:
        own = [part for part in found if part.view == name]
        if name in ADDED_UP and len(own) > 1:
            own = [_added_up(name, own)]
        if own:
            plan.views.append(View(name, tuple(p.ladder for p in own), view_weight(name, len(plan.axes))))
            levels |= {p.ladder: Levels.calibrated(p.t, rows, p.ladder.smoother) for p in own}
    require_views(plan, rows)
    gamma = plan.gamma

    def evidence(view: View) -> ViewEvidence:
        findings = tuple(Finding(ladder, levels[ladder].of_data(), gamma) for ladder in view.ladders)
        statistics = np.max([levels[ladder].statistic(gamma) for ladder in view.ladders], axis=0)
        return ViewEvidence(view.name, findings, statistics)

    views = tuple(map(evidence, plan.views))
    return CombinedEvidence(plan=plan, errors=errors, unit=unit, gamma=gamma, views=views)


def _added_up(view: str, parts: Sequence[ScoredLadder]) -> ScoredLadder:
    """The sum of some ladders. It has no functions, and carries only their levels and covariates."""
    grid = sorted({h for part in parts for h in part.ladder.smoother.h}, reverse=True)[: ADDED_UP[view]]
    along = dict.fromkeys(name for part in parts for name in part.ladder.along)
    ladder = Ladder(Projection(grid, np.empty((0, 0)), [slice(0)] * len(grid)), tuple(along))
    return ScoredLadder(view, ladder, np.array([sum(part.at(h) for part in parts) for h in grid]))


def _parts_on(shared: tuple[BinLayout, Grid, Floats], margin: MarginalTable) -> list[ScoredLadder]:
    """Build the ladders on one marginal table, and compute their T_h."""
    layout, grid, signs = shared
    first, names = margin.axes[0], layout.views[margin.crossing]
    auto = AutoViews(margin.axes, margin.space, first.values[first.codes], grid)
    ladders: list[tuple[str, Ladder | None]] = [("index", auto.index())] if "index" in names else []
    for view in auto.build(Executor().call_all, names):
        ladders += [(view.name, ladder) for ladder in view.ladders]
    ladders += [("pairs", build()) for build in auto.triples()] if "triples" in names else []
    block, found = np.column_stack([margin.residuals, margin.buckets]), []
    for name, ladder in ladders:
        if ladder is not None:
            sums = ladder.smoother.start(block.shape[1])
            ladder.smoother.add(sums, slice(0, len(block)), block, None)
            found.append(ScoredLadder(name, ladder, with_signs(ladder.smoother, sums, signs, Executor())))
    return found
