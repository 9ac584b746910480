"""Projections on what some functions add to the fitted model, from which the default views are built."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.effects import Effects
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.base import Smoother
from lofcli.engine.smoothers.bases import indicators, orthonormal, polynomials, polynomials_at_values
from lofcli.engine.smoothers.bins import Continued, binned, regressogram
from lofcli.engine.smoothers.projection import Projection

# A function with less than this share of its length outside the model adds only numerical error.
NEGLIGIBLE_DIRECTION = 1e-6
# The same for a binned table, where binning leaves about this much of a model's own function outside it.
NEGLIGIBLE_IN_CELLS = 0.03
# Functions get a view only if this share of their squares lies outside the model. A line on evenly spread
# values leaves 1.4% of the first cosine, which is not worth a share of the significance level.
MIN_NEW_SHARE = 0.04
# An eigenvalue below this share of the largest adds too little to T_h to be worth a column.
MIN_EIGENVALUE_SHARE = 1e-3
# The highest degree of a polynomial model beyond which further powers are sought. It bounds the work.
MAX_MODEL_DEGREE = 6
# With three probes, a missing dimension goes unnoticed less than once in a billion times.
SPAN_PROBES = 3


@dataclass(frozen=True)
class ResidualSpace:
    """The space of the weighted residuals, orthogonal to the model's Jacobian and absorbed effects.

    A departure δ(x) appears in it as δ times the root weights. Sets of functions are count × n arrays,
    whereas `jacobian_basis` and the result of `with_powers` have one function in each column.
    """

    jacobian_basis: Floats  # n × rank, with orthonormal columns
    root_weights: Floats
    means: int | None = None  # the number of group means, where those are tested in place of rows
    effects: Effects | None = None
    summed: int | None = None  # the rows of a large table, where each row here is one of its cells

    @property
    def rows(self) -> int:
        return len(self.root_weights)

    @property
    def observations(self) -> int:
        """The number of rows in the table. It exceeds `rows` where those are cells."""
        return self.summed or self.rows

    @property
    def shares(self) -> Floats:
        """Each row's share of the weight."""
        weights = (self.root_weights / self.root_weights.max()) ** 2
        return np.asarray(weights / weights.sum())

    @property
    def model_rank(self) -> int:
        """The dimension of the model, with its absorbed effects."""
        return int(self.jacobian_basis.shape[1]) + (self.effects.swept_rank if self.effects else 0)

    @property
    def free(self) -> int:
        """The residual degrees of freedom."""
        return (self.means or self.observations) - self.model_rank

    @property
    def room(self) -> float:
        """The most functions that a level may have: about a third of the rows, and half of `free`."""
        return max(min((self.means or self.observations) / 3 + 1, self.free / 2), 2)

    def spans_means_of(self, cells: Partition) -> bool:
        """Whether the model, with its absorbed effects, can already give each of these cells its own mean."""
        if cells.size > self.model_rank:
            return False
        # What the model leaves of random cell means has an expected square of 1 for each dimension it lacks.
        means = np.random.default_rng(0).standard_normal((SPAN_PROBES, cells.size))
        unit_weights = cells.normalized(self.root_weights / self.root_weights.max()).weights
        probes = means[:, cells.codes] * np.asarray(unit_weights)
        left = probes if self.effects is None else self.effects.removed(probes)
        left = left - (left @ self.jacobian_basis) @ self.jacobian_basis.T
        return bool(np.einsum("ij,ij->", left, left) < NEGLIGIBLE_DIRECTION)

    def continued(
        self, coarse: Projection | None, axes: Sequence[Axis], grid: Sequence[float]
    ) -> Smoother | None:
        """The `coarse` projection, followed by bins at each h of the grid.

        Without a `coarse` one, leading levels whose cell means the model spans are dropped.
        """
        if coarse is None:
            grid = list(dropwhile(lambda h: self.spans_means_of(binned(axes, h)), grid))
        if not grid:
            return coarse
        fine = regressogram(axes, grid, self.root_weights)
        return fine if coarse is None else Continued(coarse, fine)

    def weighted(self, functions: Floats) -> Floats:
        """The functions times the root weights, less their projection on the absorbed effects."""
        weighted = functions * self.root_weights
        return weighted if self.effects is None else self.effects.removed(weighted)

    def powers(self, axis: Axis, degree: int) -> Floats:
        """A basis of the polynomials in the covariate's own values, up to this degree."""
        return self._polynomials(axis, axis.values, degree)

    def cosines(self, axis: Axis, degree: int) -> Floats:
        """A basis of cos(πkz) for k up to this degree, which are the polynomials in cos(πz)."""
        return self._polynomials(axis, np.cos(np.pi * axis.z), degree)

    def _polynomials(self, axis: Axis, nodes: Floats, degree: int) -> Floats:
        """Unweighted functions (count × n) by rising degree. A factor has the constant and its contrasts."""
        if not axis.is_factor:
            return polynomials(axis, nodes, degree, self.root_weights)
        # Centred indicators span the same space whichever level is left out.
        values = indicators(axis)
        values -= np.average(values, axis=1, weights=self.root_weights**2)[:, None]
        values[0] = 1.0
        return values

    def beyond_model(
        self, steps: Iterable[tuple[float, Floats]], most_levels: int | None = None
    ) -> Projection | None:
        """Nested projections on what each (degree, functions) adds to the model and to earlier steps.

        A step that adds nothing is skipped, and the levels end before they exceed `room`.
        """
        grid: list[float] = []
        increments: list[Floats] = []
        negligible = NEGLIGIBLE_IN_CELLS if self.summed else NEGLIGIBLE_DIRECTION
        for degree, functions in steps:
            against = [self.jacobian_basis.T, *increments]
            added = orthonormal(self.weighted(functions), against, negligible)
            if len(added) + sum(map(len, increments)) > self.room:
                break
            if len(added):
                grid.append(1 / degree)
                increments.append(added)
            if len(grid) == most_levels:
                break
        return Projection.nested(grid, increments) if grid else None

    def tapered(self, h: float, functions: Floats) -> Projection | None:
        """A one-level smoother F'F, scaled to a largest eigenvalue of 1, or None if it adds too little.

        F holds the residuals of the functions on the model. They are not normalized, so small functions count
        less.
        """
        largest = self.root_weights.max()
        left = self.weighted(functions) / largest
        left -= (left @ self.jacobian_basis) @ self.jacobian_basis.T
        squares, rotation = np.linalg.eigh(left @ left.T)
        whole = np.einsum("ij,ij->j", functions, functions) @ (self.root_weights / largest) ** 2
        if squares.sum() <= MIN_NEW_SHARE * whole:
            return None
        principal = rotation[:, squares > MIN_EIGENVALUE_SHARE * squares[-1]][:, ::-1]
        return Projection.nested([h], [(principal / np.sqrt(squares[-1])).T @ left])

    def with_powers(self, axes: Sequence[Axis], degrees: int, most: int, values_each: int = 4) -> Floats:
        """`jacobian_basis` (n × rank), extended by the lowest powers of each covariate that the model lacks.

        At most `most` columns are added. A covariate gets at most `degrees` of them, and one for every
        `values_each` of its values. Earlier covariates take priority.
        """
        # A model with fewer than two free parameters may lack the constant and the line, which are added too.
        short = max(2 - self.jacobian_basis.shape[1], 0) if self.effects is None else 0
        numeric = [(axis, self._rising_powers(axis)) for axis in axes if not axis.is_factor]
        count = self.jacobian_basis.shape[1]
        room = max(min(most + short, self.free - 1, (degrees + short) * len(numeric)), 0)
        found = np.empty((count + room, self.rows))
        found[:count] = self.jacobian_basis.T
        for degree in range(degrees + short):
            for axis, functions in numeric:
                if degree < max((axis.size - 2) // values_each, 1) + short and count < len(found):
                    added = (orthonormal(f, [found[:count]], NEGLIGIBLE_DIRECTION) for f in functions)
                    for function in islice(filter(len, islice(added, MAX_MODEL_DEGREE + 2)), 1):
                        found[count], count = function[0], count + 1
        return found[:count].T

    def _rising_powers(self, axis: Axis) -> Iterator[Floats]:
        """The weighted orthogonal polynomials of degree 0, 1, 2 … (each 1 × n), computed as needed."""
        table = np.empty((0, 0))
        for degree in range(axis.size):
            if degree >= len(table):
                table = polynomials_at_values(axis, axis.values, 2 * degree + 3, self.root_weights)
            yield self.weighted(table[degree : degree + 1].take(axis.codes, axis=1))
