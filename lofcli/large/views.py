"""The default smoother's views, built on a large table's marginal tables, and their evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from lofcli.engine.statistic.selection import Levels, penalty_weight
from lofcli.large.cells import FEWEST_ALONE, BinLayout
from lofcli.large.margins import MarginalTable
from lofcli.result import Errors
from lofcli.workers.executors import Executor

ORDER = ("additive", "trend", "plateau", "waves", "index", "pairs", "surface", "nearby", "ridges", "cells")
# These have one ladder for all covariates or pairs, of at most so many levels. Its T_h sums the margins'.
ADDED_UP = {"trend": 2, "pairs": None}


class MarginalLadder(NamedTuple):
    """A ladder on one marginal table. `t` is its T_h, as levels × (1 + draws) with the data first."""

    margin: MarginalTable
    ladder: Ladder
    t: Floats

    def levels_to(self, h: float) -> int:
        return sum(own >= h for own in self.ladder.smoother.h)

    def at(self, h: float) -> Floats:
        """T_h at its finest level that is no finer than h, or zeros if it has none."""
        return np.asarray(self.t[count - 1] if (count := self.levels_to(h)) else 0 * self.t[0])


@dataclass(frozen=True, kw_only=True)
class SummedEvidence(CombinedEvidence):
    """A large table's evidence. `parts` has the marginal ladders that add up to each ladder."""

    parts: Mapping[Ladder, Sequence[MarginalLadder]]


def weigh_views(
    plan: Plan,
    errors: Errors,
    unit: float,
    layout: BinLayout,
    margins: Sequence[MarginalTable],
    signs: Floats,
    executor: Executor,
) -> SummedEvidence:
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

    parts: dict[Ladder, Sequence[MarginalLadder]] = {part.ladder: [part] for _, part in found}
    for name in ORDER:
        own = [part for view, part in found if view == name]
        ladders = [part.ladder for part in own]
        if name in ADDED_UP and len(own) > 1:
            ladders = [_label(ladders, ADDED_UP[name])]
            parts[ladders[0]] = own
        if ladders:
            plan.views.append(View(name, tuple(ladders), view_weight(name, len(plan.axes))))
    require_views(plan, rows := margins[0].space.observations)
    gamma = penalty_weight(settings.penalty or 0.0, plan.views) if settings.gamma is None else settings.gamma
    levels = {
        ladder: Levels.calibrated(
            np.array([sum(p.at(h) for p in own) for h in ladder.smoother.h]), rows, ladder.smoother
        )
        for ladder, own in parts.items()
    }
    findings = {ladder: Finding(ladder, levels[ladder].of_data(), gamma) for ladder in parts}

    def evidence(view: View) -> ViewEvidence:
        statistics = np.max([levels[ladder].statistic(gamma) for ladder in view.ladders], axis=0)
        return ViewEvidence(view.name, tuple(findings[ladder] for ladder in view.ladders), statistics)

    return SummedEvidence(
        plan=plan,
        errors=errors,
        unit=unit,
        gamma=gamma,
        views=tuple(map(evidence, plan.views)),
        parts=parts,
    )


def _label(ladders: Sequence[Ladder], most: int | None) -> Ladder:
    """A ladder with no functions, which carries only the levels and covariates of a sum of ladders."""
    grid = sorted({h for ladder in ladders for h in ladder.smoother.h}, reverse=True)[:most]
    along = dict.fromkeys(name for ladder in ladders for name in ladder.along)
    return Ladder(Projection(grid, np.empty((0, 0)), [slice(0)] * len(grid)), tuple(along))


def _parts_on(
    shared: tuple[BinLayout, Grid, Floats], margin: MarginalTable
) -> list[tuple[str, MarginalLadder]]:
    """Build the ladders on one marginal table, and compute their T_h. Each comes with its view's name."""
    layout, grid, signs = shared
    first, names = margin.axes[0], layout.views[margin.crossing]
    auto = AutoViews(margin.axes, margin.space, first.values[first.codes], grid)
    ladders: list[tuple[str, Ladder | None]] = [("index", auto.index())] if "index" in names else []
    ladders += [
        (view.name, ladder) for view in auto.build(Executor().call_all, names) for ladder in view.ladders
    ]
    ladders += [("pairs", build()) for build in auto.triples()] if "triples" in names else []
    block, found = np.column_stack([margin.residuals, margin.buckets]), []
    for name, ladder in ladders:
        if ladder is not None:
            sums = ladder.smoother.start(block.shape[1])
            ladder.smoother.add(sums, slice(0, len(block)), block, None)
            found.append(
                (name, MarginalLadder(margin, ladder, with_signs(ladder.smoother, sums, signs, Executor())))
            )
    return found
