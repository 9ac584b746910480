"""Projections that are built with the fitted model in view, for the default smoother."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.effects import Effects
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.base import Smoother
from lofcli.engine.smoothers.bases import indicators, orthonormal, polynomials
from lofcli.engine.smoothers.bins import Continued, binned, regressogram
from lofcli.engine.smoothers.projection import Projection

NEGLIGIBLE_DIRECTION = 1e-6
# Cut into cells, even a function that the model has leaves this much of itself outside it.
NEGLIGIBLE_IN_CELLS = 0.03
# Functions are worth a view of their own if this share of their squares lies outside the model,
LEAST_NEW_SHARE = 0.04
# and a direction is worth a column if it counts this much beside the first.
LEAST_TAPER = 1e-3
# The highest degree of a polynomial model that bends are sought beyond.
MOST_IN_MODEL = 6
# With three probes, a missing dimension goes unnoticed less than once in a billion times.
SPAN_PROBES = 3


@dataclass(frozen=True)
class Functions:
    """Functions of one covariate, not yet weighted, and the degree of each."""

    values: Floats
    degrees: Floats


@dataclass(frozen=True)
class ResidualSpace:
    """The space of weighted residuals. A departure δ(x) appears in it as δ times the root weights."""

    jacobian_basis: Floats
    root_weights: Floats
    means: int | None = None  # where only this many means of the rows are tested
    effects: Effects | None = None
    summed: int | None = None  # where each row is a cell of a large table, the rows of that table

    @property
    def rows(self) -> int:
        return len(self.root_weights)

    @property
    def observations(self) -> int:
        """What the evidence rests on, whereas the cost depends on `rows`."""
        return self.summed or self.rows

    @property
    def shares(self) -> Floats:
        """Each row's share of the weight."""
        weights = (self.root_weights / self.root_weights.max()) ** 2
        return np.asarray(weights / weights.sum())

    @property
    def free(self) -> int:
        """The residual degrees of freedom."""
        return (
            (self.means or self.observations)
            - int(self.jacobian_basis.shape[1])
            - (self.effects.swept_rank if self.effects else 0)
        )

    @property
    def room(self) -> float:
        """The most columns that a level should have."""
        return max(min((self.means or self.observations) / 3 + 1, self.free / 2), 2)

    def spans_means_of(self, cells: Partition) -> bool:
        """Whether the model, with its absorbed effects, can already give each of these cells its own mean."""
        if cells.size > self.jacobian_basis.shape[1] + (self.effects.swept_rank if self.effects else 0):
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
        """The `coarse` ladder, followed by bins at each h of the grid. Its baseline is beyond the model."""
        if coarse is None:
            grid = list(dropwhile(lambda h: self.spans_means_of(binned(axes, h)), grid))
        if not grid:
            return coarse
        fine = regressogram(axes, grid, self.root_weights)
        return fine if coarse is None else Continued(coarse, fine)

    def _weighted(self, functions: Floats) -> Floats:
        weighted = functions * self.root_weights
        return weighted if self.effects is None else self.effects.removed(weighted)

    def powers(self, axis: Axis, degree: int) -> Functions:
        """Spans the polynomials in the covariate's own values."""
        return self._polynomials(axis, axis.values, degree)

    def cosines(self, axis: Axis, degree: int) -> Functions:
        """Spans cos(πkz) for k up to the degree, which are the polynomials in cos(πz)."""
        return self._polynomials(axis, np.cos(np.pi * axis.z), degree)

    def _polynomials(self, axis: Axis, nodes: Floats, degree: int) -> Functions:
        if not axis.is_factor:
            values = polynomials(axis, nodes, degree, self.root_weights)
            return Functions(values, np.arange(len(values), dtype=float))
        # Centred indicators span the same space whichever level is left out.
        values = indicators(axis)
        values -= np.average(values, axis=1, weights=self.root_weights**2)[:, None]
        values[0] = 1.0
        return Functions(values, np.minimum(np.arange(axis.size, dtype=float), 1.0))

    def beyond_model(
        self, steps: Iterable[tuple[float, Floats]], most_levels: int | None = None
    ) -> Projection | None:
        """A nested ladder of what each (degree, functions) adds to the model and to the steps before it.

        A step that adds nothing is no level, and the ladder ends where the rows run short.
        """
        grid: list[float] = []
        increments: list[Floats] = []
        negligible = NEGLIGIBLE_IN_CELLS if self.summed else NEGLIGIBLE_DIRECTION
        for degree, functions in steps:
            against = [self.jacobian_basis.T, *increments]
            added = orthonormal(self._weighted(functions), against, negligible)
            if len(added) + sum(map(len, increments)) > self.room:
                break
            if len(added):
                grid.append(1 / degree)
                increments.append(added)
            if len(grid) == most_levels:
                break
        return Projection.nested(grid, increments) if grid else None

    def tapered(self, h: float, functions: Floats) -> Projection | None:
        """One level: F'F for what the model leaves of the functions F, over its largest eigenvalue."""
        largest = self.root_weights.max()
        left = self._weighted(functions) / largest
        left -= (left @ self.jacobian_basis) @ self.jacobian_basis.T
        squares, rotation = np.linalg.eigh(left @ left.T)
        whole = np.einsum("ij,ij->j", functions, functions) @ (self.root_weights / largest) ** 2
        if squares.sum() <= LEAST_NEW_SHARE * whole:
            return None
        principal = rotation[:, squares > LEAST_TAPER * squares[-1]][:, ::-1]
        return Projection.nested([h], [(principal / np.sqrt(squares[-1])).T @ left])

    def with_bends(self, axes: Sequence[Axis], degrees: int, most: int, values_each: int = 4) -> Floats:
        """The tangent, and up to `most` functions: the lowest powers of each covariate that the model lacks.

        A covariate gets at most `degrees` of them, and one for every `values_each` of its values; the first
        covariates are served first. One function per column.
        """
        # Where parameters are fixed, a shift and a tilt come before any bend.
        short = max(2 - self.jacobian_basis.shape[1], 0) if self.effects is None else 0
        numeric = [(axis, self._rising_powers(axis)) for axis in axes if not axis.is_factor]
        found, stop = self.jacobian_basis.T, self.jacobian_basis.shape[1] + min(most + short, self.free - 1)
        for degree in range(degrees + short):
            for axis, functions in numeric:
                if degree < max((axis.size - 2) // values_each, 1) + short and len(found) < stop:
                    added = (orthonormal(function, [found], NEGLIGIBLE_DIRECTION) for function in functions)
                    found = np.concatenate([found, *islice(filter(len, islice(added, MOST_IN_MODEL + 2)), 1)])
        return found.T

    def _rising_powers(self, axis: Axis) -> Iterator[Floats]:
        table = np.empty((0, 0))
        for degree in range(axis.size):
            if degree >= len(table):
                table = self.powers(axis, 2 * degree + 3).values
            yield self._weighted(table[degree : degree + 1])
