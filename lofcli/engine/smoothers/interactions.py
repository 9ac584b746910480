"""The `pairs` and `surface` views, which look for interactions between covariates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, islice, pairwise, product
from math import prod

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.base import Ladder
from lofcli.engine.smoothers.grid import max_cells
from lofcli.engine.smoothers.joint import MAX_JOINT_COVARIATES
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import Approximation, Notice

Pair = tuple[Axis, Axis]

# The degrees of the cosines in a pair. A level has about degree² columns, so bins take over after 8.
DEGREES = (2, 4, 8)
# Products of three covariates come between those of two and their cosines.
TRIPLE_DEGREE = 1.5
# Bounds the time, since each pair has its own ladder. All pairs of 55 covariates fit.
MAX_PAIRS = 1_500
# Bounds the time to orthogonalize a level, which grows with the square of its columns.
MAX_LEVEL_COLUMNS = 400
# Summing over a pair's cells costs about as much as this many columns.
COLUMNS_FOR_CELLS = 3
# Entries of the bases over all pairs: 48 MB for the pairs view, and 80 MB for the surface view.
PAIRS_BUDGET = 6_000_000
SURFACE_BUDGET = 10_000_000
# Surfaces go on with bins up to this many rows × pairs, since each draw sums the rows once for each pair.
BINS_BUDGET = 2_000_000


def _width(axis: Axis, degree: int) -> int:
    """The number of functions other than the constant."""
    return axis.size - 1 if axis.is_factor else min(degree, axis.size - 1)


def _degrees(axis: Axis, count: int) -> Ints:
    """The degrees of an axis's first functions. All contrasts of a factor count as degree 1."""
    return np.minimum(np.arange(count), 1 if axis.is_factor else count)


def _products(pair: Pair, degree: int) -> int:
    """The number of products of a pair's non-constant functions, up to this degree."""
    return _width(pair[0], degree) * _width(pair[1], degree)


def _tensor(pair: Pair, degree: int) -> int:
    """The size of a pair's whole tensor basis, with the constant and the main effects."""
    return (_width(pair[0], degree) + 1) * (_width(pair[1], degree) + 1)


class Interactions:
    """Builds the interaction ladders, for the pairs and degrees that the data's size allows."""

    def __init__(self, axes: Sequence[Axis], space: ResidualSpace, fitted: Floats) -> None:
        self.space = space
        budget = max(SURFACE_BUDGET // space.rows, 3)
        widest = min(space.room, MAX_LEVEL_COLUMNS, budget)
        every = list(combinations(axes, 2))
        narrow = [pair for pair in every if _products(pair, 1) <= widest]
        self.pairs = _affordable(narrow, fitted, budget, cost=lambda pair: _products(pair, 1))
        # With a factor of many levels, products need too many columns, and cells need none.
        wide = [pair for pair in every if _products(pair, 1) > widest]
        self.wide_pairs = _affordable(wide, fitted, budget, cost=lambda _: COLUMNS_FOR_CELLS)
        self.warnings: list[Notice] = []
        self.notes: list[Notice] = []
        if (sought := len(self.pairs) + len(self.wide_pairs)) < len(every):
            self.warnings.append(pairs_capped(sought, len(every)))

        def joint(degree: int) -> int:
            return sum(_products(pair, degree) for pair in self.pairs)

        def separate(degree: int) -> int:
            return sum(_tensor(pair, degree) for pair in self.pairs if _tensor(pair, degree) <= space.room)

        joint_degrees = [d for d in DEGREES if joint(d) <= space.room]
        self.joint_degrees = [
            d for d in joint_degrees if joint(d) <= min(PAIRS_BUDGET / space.rows, MAX_LEVEL_COLUMNS)
        ]
        self.surface_degrees = [d for d in DEGREES if separate(d) <= SURFACE_BUDGET / space.rows]
        self.has_joint = 0 < joint(1) <= min(space.room, MAX_LEVEL_COLUMNS)
        if self.joint_degrees != joint_degrees or len(self.surface_degrees) < len(DEGREES):
            message = (
                f"At this size the pairs view stops at degree {max(self.joint_degrees, default=1)}, and the "
                f"surface view's cosines at degree {max(self.surface_degrees, default=1)}."
            )
            self.notes.append(Approximation("basis_capped", message))

        paired = {axis.name: axis for pair in self.pairs for axis in pair}
        degree = max(self.joint_degrees + self.surface_degrees, default=0)
        self.linear = {name: space.powers(axis, 1)[1:] for name, axis in paired.items()}
        self.cosines = {name: space.cosines(axis, degree) for name, axis in paired.items() if degree}
        triples = list(combinations(paired, 3)) if len(paired) <= MAX_JOINT_COVARIATES else []
        columns = joint(1) + sum(prod(len(self.linear[name]) for name in names) for names in triples)
        self.triples = triples if columns <= min(widest, PAIRS_BUDGET / space.rows) else []

    def all_pairs(self) -> Ladder | None:
        """The pairs view: the products of all pairs in one level, then of all triples, then of cosines."""
        if not self.has_joint:
            return None
        steps = self._steps(self.pairs, self.joint_degrees, lowest=1)
        triples = [self._of_three(self.triples)] if self.triples else []
        return Ladder.of(self.space.beyond_model(chain(islice(steps, 1), triples, steps)), *self.linear)

    def triple(self, names: tuple[str, ...]) -> Ladder | None:
        """A ladder for the product of three covariates."""
        return Ladder.of(self.space.beyond_model([self._of_three([names])]), *names)

    def _of_three(self, triples: Sequence[tuple[str, ...]]) -> tuple[float, Floats]:
        factors = (product(*(self.linear[name] for name in names)) for names in triples)
        return TRIPLE_DEGREE, np.array([f * g * k for f, g, k in chain(*factors)])

    def surface(self, first: Axis, second: Axis) -> Ladder | None:
        """A ladder for any function of one pair: its product, then products of cosines, then bins."""
        pair = (first, second)
        widest = min(self.space.room, MAX_LEVEL_COLUMNS)
        degrees = [degree for degree in self.surface_degrees if _tensor(pair, degree) <= widest]
        coarse = self.space.beyond_model(self._steps([pair], degrees, lowest=0))
        smoother = self.space.continued(coarse, pair, self._bins_grid(pair, max(degrees, default=1)))
        return Ladder.of(smoother, first.name, second.name)

    def cells(self, first: Axis, second: Axis) -> Ladder | None:
        """A ladder of bins alone, for a pair whose products would need too many columns."""
        pair = (first, second)
        smoother = self.space.continued(None, pair, [0.5, *self._bins_grid(pair, 2)])
        return Ladder.of(smoother, first.name, second.name)

    def _steps(
        self, pairs: Sequence[Pair], degrees: Sequence[int], lowest: int
    ) -> Iterator[tuple[int, Floats]]:
        """The plain products, then the new products of cosines of degree `lowest` or more."""
        yield 1, np.array([f * g for a, b in pairs for f in self.linear[a.name] for g in self.linear[b.name]])
        for previous, degree in pairwise([-1, *degrees]):
            functions = []
            for pair in pairs:
                first, second = (self.cosines[axis.name] for axis in pair)
                each = _degrees(pair[0], len(first)), _degrees(pair[1], len(second))
                higher, lower = np.maximum.outer(*each), np.minimum.outer(*each)
                left, right = np.nonzero((previous < higher) & (higher <= degree) & (lower >= lowest))
                functions.append(first[left] * second[right])
            yield degree, np.concatenate(functions)

    def _bins_grid(self, pair: Pair, degree: int) -> list[float]:
        """The h of the bins that follow cosines of this degree, halved while the rows allow."""
        count = len(self.pairs) + len(self.wide_pairs)
        if count * self.space.rows > BINS_BUDGET:
            return []
        limit = min(self.space.room, max_cells(self.space.observations) / count)
        grid = []
        while _tensor(pair, degree) < pair[0].size * pair[1].size and _tensor(pair, 2 * degree - 1) <= limit:
            degree *= 2
            grid.append(1 / degree)
        return grid


def pairs_capped(sought: int, every: int) -> Notice:
    """The warning that only some pairs of covariates were examined."""
    return Notice(
        "pairs_capped",
        f"At this size interactions were sought in {sought:,} of {every:,} pairs of covariates, those "
        "that move the fit most. To examine another pair, name just those two with --on.",
    )


def _affordable(pairs: list[Pair], fitted: Floats, budget: int, cost: Callable[[Pair], int]) -> list[Pair]:
    """All pairs where their columns fit the budget; else those of the covariates that move the fit most."""
    if len(pairs) <= MAX_PAIRS and sum(map(cost, pairs)) <= budget:
        return pairs
    axes = {axis.name: axis for pair in pairs for axis in pair}
    moves = {name: influence(axis, fitted) for name, axis in axes.items()}
    pairs.sort(key=lambda pair: sorted((moves[axis.name], axis.name) for axis in pair), reverse=True)
    return pairs[: min(int((np.cumsum(list(map(cost, pairs))) <= budget).sum()), MAX_PAIRS)]


def influence(axis: Axis, fitted: Floats) -> float:
    """The share of the fitted values' variance that lies between coarse cells of a covariate."""
    centred = fitted - fitted.mean()
    (between,) = Partition.of(axis.cells(8)).squares_between(centred[:, None])
    return round(float(between / (centred @ centred or 1.0)), 9)
