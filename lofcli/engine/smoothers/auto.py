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
from lofcli.engine.smoothers.grid import MAX_DEGREE, Grid, max_cells
from lofcli.engine.smoothers.interactions import Interactions
from lofcli.engine.smoothers.joint import TAPERED_VIEWS, JointViews
from lofcli.engine.smoothers.projection import Projection
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.smoothers.series import degree_of
from lofcli.engine.smoothers.waves import Waves
from lofcli.errors import Approximation, Notice

# Entries of the dense cosine bases (160 MB). Finer levels than that allows come from bins.
COSINE_BUDGET = 20_000_000
# Entries of the trend view's basis (800 MB). Above this it keeps one degree, not two.
TREND_BUDGET = 100_000_000
# Ends the search for a degree that the model lacks, where the model is itself very flexible.
MAX_TREND_DEGREE = 16
# A baseline with less than this much of one dimension outside the model would have almost no power.
MIN_NEW_DIMENSION = 0.25

Builder = Callable[[], Ladder | None]
RunAll = Callable[[Sequence[Builder]], list[Ladder | None]]


def auto_grid(axes: Sequence[Axis], space: ResidualSpace, h0: float = 0.5, ratio: float = 2.0) -> Grid:
    """The additive view's grid, refined while the rows and the distinct values allow."""
    distinct = max((axis.size for axis in axes if not axis.is_factor), default=0)
    finest = min(space.room, max(max_cells(space.observations) / len(axes), MAX_DEGREE))
    return Grid.growing(
        h0, ratio, lambda h: degree_of(h) < finest and degree_of(h * ratio) < distinct - 1, at_least=2
    )


def view_weight(view: str, covariates: int) -> float:
    """A view's weight in the min-p test.

    The likeliest shapes of misfit get the most. The weight of `nearby` falls as covariates are added, because
    few rows are then near each other.
    """
    nearby = 8 / covariates if covariates > 1 else 0.5
    return {"trend": 1.5, "index": 1.5, "plateau": 0.5, "waves": 0.5, "nearby": nearby}.get(view, 1.0)


class AutoViews:
    """Builds the default views for one fit. `warnings` and `notes` say where the data's size limited them."""

    def __init__(self, axes: Sequence[Axis], space: ResidualSpace, fitted: Floats, grid: Grid) -> None:
        self.axes, self.space, self.fitted, self.grid = axes, space, fitted, grid.h
        self.dense_degree = max(min(MAX_DEGREE, COSINE_BUDGET // (space.rows * len(axes)) - 1), 2)
        self.warnings: list[Notice] = []
        self.notes: list[Notice] = []
        if self.dense_degree < min(degree_of(self.grid[-1]), max(axis.size for axis in axes) - 1, MAX_DEGREE):
            message = (
                f"At this size the additive view uses bins, not cosines, above degree {self.dense_degree}."
            )
            self.notes.append(Approximation("basis_capped", message))

    def build(self, run_all: RunAll, only: Collection[str] | None = None) -> list[View]:
        """All views, or those that `only` names. `run_all` calls the builders, perhaps in parallel."""
        graded = [axis for axis in self.axes if axis.is_graded]
        plans: dict[str, list[Builder]] = {
            "additive": [partial(self._one_covariate, axis) for axis in self.axes],
            "trend": [self._trend],
            "plateau": [partial(self._plateau, axis) for axis in graded],
            "waves": [partial(self._waves, axis) for axis in graded],
        }
        if len(self.axes) > 1:
            interactions = Interactions(self.axes, self.space, self.fitted)
            self.warnings += interactions.warnings
            self.notes += interactions.notes
            plans["index"] = [self.index]
            plans["pairs"] = [interactions.all_pairs]
            plans["surface"] = [partial(interactions.surface, *pair) for pair in interactions.pairs]
            plans["surface"] += [partial(interactions.cells, *pair) for pair in interactions.wide_pairs]
        # Along one covariate the kernel adds only a middle scale, which a tiny table cannot show.
        is_joint = len(graded) > 1 or (len(self.axes) == 1 and self.space.means is None)
        if is_joint and (only is None or {*TAPERED_VIEWS} & {*only}):
            joint = JointViews(graded, self.space)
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
        """A ladder of the additive view: cosines and then bins, or the level means of a factor."""
        if axis.is_factor:
            return self._cell_means(axis.partition, (axis.name,))
        coarse = self._cosines(axis, [h for h in self.grid if degree_of(h) <= self.dense_degree])
        fine_grid = [
            h
            for previous, h in pairwise([1.0, *self.grid])
            if degree_of(h) > self.dense_degree and degree_of(previous) < axis.size - 1
        ]
        return Ladder.of(self.space.continued(coarse, [axis], fine_grid), axis.name)

    def _cosines(self, axis: Axis, grid: Sequence[float]) -> Projection | None:
        """Nested projections on cosines of the ranks, without the levels that the model nearly spans."""
        if not grid:
            return None
        basis = self.space.cosines(axis, degree_of(grid[-1]))
        if self.space.effects is not None:
            ends = pairwise([0, *(degree_of(h) + 1 for h in grid)])
            return self.space.beyond_model((stop - 1, basis[start:stop]) for start, stop in ends)
        basis *= self.space.root_weights
        outside_model = np.cumsum(1 - ((basis @ self.space.jacobian_basis) ** 2).sum(axis=1))
        levels: dict[int, float] = {}
        for h in grid:
            columns = min(degree_of(h) + 1, len(basis))
            if outside_model[columns - 1] > MIN_NEW_DIMENSION:
                levels.setdefault(columns, h)
        return Projection(list(levels.values()), basis, [slice(0, end) for end in levels]) if levels else None

    def _trend(self) -> Ladder | None:
        """The two lowest polynomial degrees that the model lacks, in all numeric covariates at once."""
        numeric = [axis for axis in self.axes if not axis.is_factor]
        levels = 2 if 2 * len(numeric) * self.space.rows <= TREND_BUDGET else 1
        smoother = self.space.beyond_model(self._power_steps(numeric), levels) if numeric else None
        return Ladder.of(smoother, *(axis.name for axis in numeric))

    def _power_steps(self, axes: Sequence[Axis]) -> Iterator[tuple[int, Floats]]:
        """Each degree from 1 up, with the orthogonal polynomials of that degree in all these covariates."""
        tables: list[Floats] = []
        for degree in range(1, min(max(axis.size for axis in axes), MAX_TREND_DEGREE + 1)):
            if degree % 3 == 1:
                tables = [self.space.powers(axis, degree + 2) for axis in axes]
            constant = [tables[0][:1]] if degree == 1 else []
            yield degree, np.concatenate(constant + [table[degree : degree + 1] for table in tables])

    def _plateau(self, axis: Axis) -> Ladder | None:
        """The first cosine of the ranks, unless the model nearly spans it, as a line on even values does."""
        return Ladder.of(self.space.tapered(1.0, self.space.cosines(axis, 1)[1:]), axis.name)

    def _waves(self, axis: Axis) -> Ladder | None:
        """Sines and cosines of the ranks at the fine end of the grid, which the penalty all but hides.

        A grid that ends with the dense cosines gets none: smooth departures would lose what rough ones gain.
        """
        # Half the distinct values at most, so that the bins of `Waves` hold about one each or more.
        fine = {degree_of(h) // 2: h for h in self.grid if MAX_DEGREE <= degree_of(h) <= axis.size / 2}
        if 2 * max(fine, default=0) <= MAX_DEGREE or self.space.spans_means_of(axis.partition):
            return None
        return Ladder(Waves(axis, list(fine.values()), self.space.root_weights), (axis.name,))

    def triples(self) -> list[Builder]:
        """A builder for each product of three covariates that the pairs view includes."""
        interactions = Interactions(self.axes, self.space, self.fitted)
        return [partial(interactions.triple, names) for names in interactions.triples]

    def index(self) -> Ladder | None:
        """The index view, for a wrong link: the square and cube of the fitted values, then their cosines."""
        axis = Axis.of_fitted(self.fitted)
        if axis.size < 2:
            return None
        powers = self.space.powers(axis, 3)
        steps = [(2, powers[:3]), (3, powers[3:]), (8, self.space.cosines(axis, 8)[1:])]
        return Ladder.of(self.space.beyond_model(steps))

    def _repeated_rows(self, is_last_resort: bool) -> Ladder | None:
        """The cells view: a mean for each distinct row, if enough rows repeat or no other view applies."""
        cells = distinct_rows(self.axes, self.space.rows)
        count = self.space.observations
        if cells.size > min(count / 2, max_cells(count)) and not is_last_resort:
            return None
        return self._cell_means(cells, tuple(axis.name for axis in self.axes))

    def _cell_means(self, cells: Partition, along: tuple[str, ...]) -> Ladder | None:
        """A one-level ladder of cell means, or None if no cell has two rows or the model spans the means."""
        if cells.size == self.space.observations or self.space.spans_means_of(cells):
            return None
        whole = Partition(np.arange(cells.size), cells.size)
        return Ladder(Regressogram([1.0], cells, [whole], self.space.root_weights), along)
