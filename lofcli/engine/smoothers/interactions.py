"""The default smoother's views of two covariates at a time, and of the plain products of three."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations, islice, pairwise, product
from math import prod

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.base import Ladder
from lofcli.engine.smoothers.grid import most_cells
from lofcli.engine.smoothers.joint import FEW
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import Notice

Pair = tuple[Axis, Axis]

DEGREES = (2, 4, 8)
# Products of three covariates come between those of two and their cosines.
TRIPLE_DEGREE = 1.5
MAX_PAIRS = 1_500
MAX_LEVEL_COLUMNS = 400
# Summing over a pair's cells costs about as much as this many columns.
COLUMNS_FOR_CELLS = 3
# Rows times columns, over all pairs.
PAIRS_BUDGET = 6_000_000
SURFACE_BUDGET = 10_000_000
# Rows times pairs up to which a surface goes on with bins.
BINS_BUDGET = 2_000_000


def _width(axis: Axis, degree: int) -> int:
    """The number of functions other than the constant."""
    return axis.size - 1 if axis.is_factor else min(degree, axis.size - 1)


def _products(pair: Pair, degree: int) -> int:
    return _width(pair[0], degree) * _width(pair[1], degree)


def _tensor(pair: Pair, degree: int) -> int:
    return (_width(pair[0], degree) + 1) * (_width(pair[1], degree) + 1)


class Interactions:
    """Chooses the pairs and degrees that the data's size allows, and builds their ladders."""

    def __init__(self, axes: Sequence[Axis], frame: ResidualSpace, fitted: Floats) -> None:
        self.frame = frame
        budget = max(SURFACE_BUDGET // frame.rows, 3)
        widest = min(frame.room, MAX_LEVEL_COLUMNS, budget)
        every = list(combinations(axes, 2))
        self.pairs = _affordable(
            [pair for pair in every if _products(pair, 1) <= widest], fitted, budget, True
        )
        # With a factor of many levels, products need too many columns, and cells need none.
        self.wide_pairs = _affordable(
            [pair for pair in every if _products(pair, 1) > widest], fitted, budget, False
        )
        self.warnings: list[Notice] = []
        self.notes: list[Notice] = []
        if (sought := len(self.pairs) + len(self.wide_pairs)) < len(every):
            self.warnings.append(pairs_capped(sought, len(every)))

        def joint(degree: int) -> int:
            return sum(_products(pair, degree) for pair in self.pairs)

        def separate(degree: int) -> int:
            return sum(_tensor(pair, degree) for pair in self.pairs if _tensor(pair, degree) <= frame.room)

        joint_degrees = [d for d in DEGREES if joint(d) <= frame.room]
        self.joint_degrees = [
            d for d in joint_degrees if joint(d) <= min(PAIRS_BUDGET / frame.rows, MAX_LEVEL_COLUMNS)
        ]
        self.surface_degrees = [d for d in DEGREES if separate(d) <= SURFACE_BUDGET / frame.rows]
        self.has_joint = 0 < joint(1) <= min(frame.room, MAX_LEVEL_COLUMNS)
        if self.joint_degrees != joint_degrees or len(self.surface_degrees) < len(DEGREES):
            message = (
                f"At this size the pairs view stops at degree {max(self.joint_degrees, default=1)}, and the "
                f"surface view's cosines at degree {max(self.surface_degrees, default=1)}."
            )
            self.notes.append(Notice("basis_capped", message))

        paired = {axis.name: axis for pair in self.pairs for axis in pair}
        degree = max(self.joint_degrees + self.surface_degrees, default=0)
        self.linear = {name: frame.powers(axis, 1).values[1:] for name, axis in paired.items()}
        self.cosines = {name: frame.cosines(axis, degree) for name, axis in paired.items() if degree}
        triples = list(combinations(paired, 3)) if len(paired) <= FEW else []
        columns = joint(1) + sum(prod(len(self.linear[name]) for name in names) for names in triples)
        self.triples = triples if columns <= min(widest, PAIRS_BUDGET / frame.rows) else []

    def all_pairs(self) -> Ladder | None:
        """The products of every pair, in one projection, and then those of every triple."""
        if not self.has_joint:
            return None
        steps = self._steps(self.pairs, self.joint_degrees, lowest=1)
        triples = [self._of_three(self.triples)] if self.triples else []
        smoother = self.frame.beyond_model(chain(islice(steps, 1), triples, steps))
        return None if smoother is None else Ladder(smoother, tuple(self.linear))

    def triple(self, names: tuple[str, ...]) -> Ladder | None:
        """The product of one triple."""
        smoother = self.frame.beyond_model([self._of_three([names])])
        return None if smoother is None else Ladder(smoother, names)

    def _of_three(self, triples: Sequence[tuple[str, ...]]) -> tuple[float, Floats]:
        factors = (product(*(self.linear[name] for name in names)) for names in triples)
        return TRIPLE_DEGREE, np.array([f * g * k for f, g, k in chain(*factors)])

    def surface(self, first: Axis, second: Axis) -> Ladder | None:
        """Any function of one pair, starting from its plain product."""
        pair = (first, second)
        widest = min(self.frame.room, MAX_LEVEL_COLUMNS)
        degrees = [degree for degree in self.surface_degrees if _tensor(pair, degree) <= widest]
        coarse = self.frame.beyond_model(self._steps([pair], degrees, lowest=0))
        smoother = self.frame.continued(coarse, pair, self._bins_grid(pair, max(degrees, default=1)))
        return None if smoother is None else Ladder(smoother, (first.name, second.name))

    def cells(self, first: Axis, second: Axis) -> Ladder | None:
        """Any function of a wide pair, from bins alone."""
        pair = (first, second)
        smoother = self.frame.continued(None, pair, [0.5, *self._bins_grid(pair, 2)])
        return None if smoother is None else Ladder(smoother, (first.name, second.name))

    def _steps(
        self, pairs: Sequence[Pair], degrees: Sequence[int], lowest: int
    ) -> Iterator[tuple[int, Floats]]:
        """The plain products, then the new products of cosines of degree `lowest` or more."""
        yield 1, np.array([f * g for a, b in pairs for f in self.linear[a.name] for g in self.linear[b.name]])
        for previous, degree in pairwise([-1, *degrees]):
            functions = []
            for first, second in ((self.cosines[a.name], self.cosines[b.name]) for a, b in pairs):
                higher = np.maximum.outer(first.degrees, second.degrees)
                lower = np.minimum.outer(first.degrees, second.degrees)
                left, right = np.nonzero((previous < higher) & (higher <= degree) & (lower >= lowest))
                functions.append(first.values[left] * second.values[right])
            yield degree, np.concatenate(functions)

    def _bins_grid(self, pair: Pair, degree: int) -> list[float]:
        count = len(self.pairs) + len(self.wide_pairs)
        if count * self.frame.rows > BINS_BUDGET:
            return []
        limit = min(self.frame.room, most_cells(self.frame.observations) / count)
        grid = []
        while _tensor(pair, degree) < pair[0].size * pair[1].size and _tensor(pair, 2 * degree - 1) <= limit:
            degree *= 2
            grid.append(1 / degree)
        return grid


def pairs_capped(sought: int, every: int) -> Notice:
    return Notice(
        "pairs_capped",
        f"At this size interactions were sought in {sought:,} of {every:,} pairs of covariates, those "
        "that move the fit most. To examine another pair, name just those two with --on.",
    )


def _affordable(pairs: list[Pair], fitted: Floats, budget: int, is_dense: bool) -> list[Pair]:
    """All pairs where their columns fit the budget; else those of the covariates that move the fit most."""

    def cost(pair: Pair) -> int:
        return _products(pair, 1) if is_dense else COLUMNS_FOR_CELLS

    if len(pairs) <= MAX_PAIRS and sum(map(cost, pairs)) <= budget:
        return pairs
    axes = {axis.name: axis for pair in pairs for axis in pair}
    moves = {name: influence(axis, fitted) for name, axis in axes.items()}
    pairs.sort(key=lambda pair: sorted((moves[axis.name], axis.name) for axis in pair), reverse=True)
    return pairs[: min(int((np.cumsum(list(map(cost, pairs))) <= budget).sum()), MAX_PAIRS)]


def influence(axis: Axis, fitted: Floats) -> float:
    """The share of the fitted values' variance that lies between coarse cells of a covariate."""
    centred = fitted - fitted.mean()
    cells = Partition.of(axis.cells(8))
    between = (cells.weighted(centred).totals() ** 2 / cells.totals()).sum()
    return round(float(between / (centred @ centred or 1.0)), 9)
