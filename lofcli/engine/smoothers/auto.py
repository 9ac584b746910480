"""The default smoother: several views, each aimed at one kind of misfit. docs/method.md describes them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.base import Ladder, View
from lofcli.engine.smoothers.bins import Regressogram
from lofcli.engine.smoothers.grid import MAX_DEGREE, Grid, most_cells
from lofcli.engine.smoothers.interactions import Interactions
from lofcli.engine.smoothers.joint import TAPERED_VIEWS, Joint
from lofcli.engine.smoothers.projection import Projection
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.smoothers.series import degree_of
from lofcli.errors import Notice

# Rows times columns of the dense cosine bases; finer levels than that allows come from bins.
COSINE_BUDGET = 20_000_000
TREND_BUDGET = 100_000_000
MAX_TREND_DEGREE = 16
# A baseline with less than this much of one dimension outside the model would be blind.
LEAST_NEW_DIMENSION = 0.25

Builder = Callable[[], Ladder | None]
RunAll = Callable[[Sequence[Builder]], list[Ladder | None]]


def auto_grid(axes: Sequence[Axis], frame: ResidualSpace, h0: float = 0.5, ratio: float = 2.0) -> Grid:
    """The grid of the additive view."""
    distinct = max((axis.size for axis in axes if not axis.is_factor), default=0)
    finest = min(frame.room, max(most_cells(frame.observations) / len(axes), MAX_DEGREE))
    return Grid.growing(
        h0, ratio, lambda h: degree_of(h) < finest and degree_of(h * ratio) < distinct - 1, at_least=2
    )


def view_weight(view: str, covariates: int) -> float:
    """The likeliest shapes pay least for the search. Among many covariates, few rows are near each other."""
    nearby = 8 / covariates if covariates > 1 else 0.5
    return {"trend": 1.5, "index": 1.5, "plateau": 0.5, "nearby": nearby}.get(view, 1.0)


class AutoViews:
    """Plans the views for one fit; `warnings` and `notes` say where the size of the data limited them."""

    def __init__(self, axes: Sequence[Axis], frame: ResidualSpace, fitted: Floats, grid: Grid) -> None:
        self.axes, self.frame, self.fitted, self.grid = axes, frame, fitted, grid.h
        self.dense_degree = max(min(MAX_DEGREE, COSINE_BUDGET // (frame.rows * len(axes)) - 1), 2)
        self.warnings: list[Notice] = []
        self.notes: list[Notice] = []
        if self.dense_degree < min(degree_of(self.grid[-1]), max(axis.size for axis in axes) - 1, MAX_DEGREE):
            message = (
                f"At this size the additive view uses bins, not cosines, above degree {self.dense_degree}."
            )
            self.notes.append(Notice("basis_capped", message))

    def build(self, run_all: RunAll, only: Collection[str] | None = None) -> list[View]:
        """All views, or those that `only` names."""
        graded = [axis for axis in self.axes if axis.is_graded]
        plans: dict[str, list[Builder]] = {
            "additive": [partial(self._one_covariate, axis) for axis in self.axes],
            "trend": [partial(self.trend, self.axes)],
            "plateau": [partial(self._plateau, axis) for axis in graded],
        }
        if len(self.axes) > 1:
            interactions = Interactions(self.axes, self.frame, self.fitted)
            self.warnings += interactions.warnings
            self.notes += interactions.notes
            plans["index"] = [self.index]
            plans["pairs"] = [interactions.all_pairs]
            plans["surface"] = [partial(interactions.surface, *pair) for pair in interactions.pairs]
            plans["surface"] += [partial(interactions.cells, *pair) for pair in interactions.wide_pairs]
        # Along one covariate the kernel adds only a middle scale, which a tiny table cannot show.
        is_joint = len(graded) > 1 or (len(self.axes) == 1 and self.frame.means is None)
        if is_joint and (only is None or {*TAPERED_VIEWS} & {*only}):
            joint = Joint(graded, self.frame)
            self.notes += joint.notes
            plans["nearby"] = [joint.nearby]
            plans["ridges"] = [partial(joint.ridge, signs) for signs in joint.directions]
        plans = {name: plan for name, plan in plans.items() if only is None or name in only}
        built = iter(run_all([builder for builders in plans.values() for builder in builders]))
        views = [
            View(name, tuple(filter(None, [next(built) for _ in plan])), view_weight(name, len(self.axes)))
            for name, plan in plans.items()
        ]
        views = [view for view in views if view.ladders]
        wants_cells = len(self.axes) > 2 or not views if only is None else "cells" in only
        if wants_cells and (cells := self._repeated_rows(is_last_resort=not views)):
            views.append(View("cells", (cells,)))
        return views

    def _one_covariate(self, axis: Axis) -> Ladder | None:
        if axis.is_factor:
            return self._cell_means(Partition(axis.codes, axis.size), (axis.name,))
        coarse = self._cosines(axis, [h for h in self.grid if degree_of(h) <= self.dense_degree])
        fine_grid = [
            h
            for previous, h in pairwise([1.0, *self.grid])
            if degree_of(h) > self.dense_degree and degree_of(previous) < axis.size - 1
        ]
        smoother = self.frame.continued(coarse, [axis], fine_grid)
        return None if smoother is None else Ladder(smoother, (axis.name,))

    def _cosines(self, axis: Axis, grid: Sequence[float]) -> Projection | None:
        if not grid:
            return None
        basis = self.frame.cosines(axis, degree_of(grid[-1])).values
        if self.frame.effects is not None:
            ends = pairwise([0, *(degree_of(h) + 1 for h in grid)])
            return self.frame.beyond_model((stop - 1, basis[start:stop]) for start, stop in ends)
        basis *= self.frame.root_weights
        outside_model = np.cumsum(1 - ((basis @ self.frame.jacobian_basis) ** 2).sum(axis=1))
        levels: dict[int, float] = {}
        for h in grid:
            columns = min(degree_of(h) + 1, len(basis))
            if outside_model[columns - 1] > LEAST_NEW_DIMENSION:
                levels.setdefault(columns, h)
        return Projection(list(levels.values()), basis, [slice(0, end) for end in levels]) if levels else None

    def trend(self, axes: Sequence[Axis]) -> Ladder | None:
        """The two lowest polynomial degrees that the model lacks, in all these covariates at once."""
        numeric = [axis for axis in axes if not axis.is_factor]
        levels = 2 if 2 * len(numeric) * self.frame.rows <= TREND_BUDGET else 1
        smoother = self.frame.beyond_model(self._power_steps(numeric), levels) if numeric else None
        return None if smoother is None else Ladder(smoother, tuple(axis.name for axis in numeric))

    def _power_steps(self, axes: Sequence[Axis]) -> Iterator[tuple[int, Floats]]:
        tables: list[Floats] = []
        for degree in range(1, min(max(axis.size for axis in axes), MAX_TREND_DEGREE + 1)):
            if degree % 3 == 1:
                tables = [self.frame.powers(axis, degree + 2).values for axis in axes]
            constant = [tables[0][:1]] if degree == 1 else []
            yield degree, np.concatenate(constant + [table[degree : degree + 1] for table in tables])

    def _plateau(self, axis: Axis) -> Ladder | None:
        """The first cosine of the ranks. Where the values are even, a line has nearly all of it."""
        smoother = self.frame.tapered(1.0, self.frame.cosines(axis, 1).values[1:])
        return None if smoother is None else Ladder(smoother, (axis.name,))

    def triples(self) -> list[Builder]:
        """The triples that the pairs view takes together, one by one."""
        interactions = Interactions(self.axes, self.frame, self.fitted)
        return [partial(interactions.triple, names) for names in interactions.triples]

    def index(self) -> Ladder | None:
        axis = Axis.of_fitted(self.fitted)
        if axis.size < 2:
            return None
        powers = self.frame.powers(axis, 3).values
        steps = [(2, powers[:3]), (3, powers[3:]), (8, self.frame.cosines(axis, 8).values[1:])]
        smoother = self.frame.beyond_model(steps)
        return None if smoother is None else Ladder(smoother, ())

    def _repeated_rows(self, is_last_resort: bool) -> Ladder | None:
        cells = distinct_rows(self.axes, self.frame.rows)
        count = self.frame.observations
        if cells.size > min(count / 2, most_cells(count)) and not is_last_resort:
            return None
        return self._cell_means(cells, tuple(axis.name for axis in self.axes))

    def _cell_means(self, cells: Partition, along: tuple[str, ...]) -> Ladder | None:
        if cells.size == self.frame.observations or self.frame.spans_means_of(cells):
            return None
        whole = Partition(np.arange(cells.size), cells.size)
        return Ladder(Regressogram([1.0], cells, [whole], self.frame.root_weights), along)
