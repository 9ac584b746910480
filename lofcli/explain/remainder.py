"""What a smooth departure leaves of the residuals, and whether that looks like independent errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats, Ints
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.bases import orthonormal
from lofcli.engine.smoothers.projection import Projection

# The smooth basis is limited in degree and by the rows, so that it cannot absorb the dependence as well.
MOST_DEGREES = 16
ROWS_PER_FUNCTION = 10
# Rows times functions in that basis: 48 MB.
BUDGET = 6_000_000
# Groups' means count as smooth if a bend leaves under this share of their squares.
SMOOTH_LEAVES = 0.1
# So many rows show any correlation that matters even before a departure is taken out, which is slow. Then an
# order in which the residuals stay under this z-score is not examined further.
MANY_ROWS, UNREMARKABLE = 20_000, 1.5


class Remainder:
    """The residuals less a smooth departure, with tests of their independence.

    Each test gives a standard normal score, or None where it does not apply.
    """

    def __init__(self, model: FittedModel, evidence: Evidence) -> None:
        self.space, self.residuals = evidence.assumption.residual_space, evidence.scaled.fit.residuals
        self.ladder, self.root_weights = evidence.strongest.best.ladder, evidence.scaled.root_weights
        self.suspects = sorted(model.axes, key=lambda axis: (axis.name not in self.ladder.along, axis.name))
        self.response, self.slope = model.outcome.observed, model.outcome.slope

    @cached_property
    def basis(self) -> Floats:
        """The model and the smooth departure: n × functions."""
        most = max(min(self.space.free // ROWS_PER_FUNCTION, BUDGET // self.space.rows), 1)
        basis = self._smooth(MOST_DEGREES, most)
        smoother = getattr(self.ladder.smoother, "coarse", self.ladder.smoother)
        if len(self.ladder.along) != 1 and isinstance(smoother, Projection):
            # An interaction or a wrong link, which no bend in one covariate takes out.
            found = smoother.basis[smoother.spans[0]][:most]
            return np.hstack([basis, orthonormal(found, [basis.T], 1e-6).T])
        return basis

    @cached_property
    def values(self) -> Floats:
        return self.residuals - self.basis @ (self.basis.T @ self.residuals)

    @property
    def free(self) -> int:
        return len(self.values) - int(self.basis.shape[1])

    @property
    def errors(self) -> Floats:
        """The values in the response's units."""
        return np.asarray(self.values / self.root_weights * self.slope)

    def _smooth(self, degrees: int, most: int, values_each: int = 4) -> Floats:
        """A smooth basis in the covariates' values or ranks, whichever explains more of the residuals."""
        ranked = [replace(axis, values=axis.z) for axis in self.suspects]
        bases = (self.space.with_powers(axes, degrees, most, values_each) for axes in (self.suspects, ranked))
        whole = self.residuals @ self.residuals
        return max(bases, key=lambda basis: round(float(np.sum((self.residuals @ basis) ** 2) / whole), 9))

    def grouped(self, groups: Partition, are_ordered: bool) -> float | None:
        """The F ratio of the scatter between groups to that within, by Paulson's approximation.

        A trend across ordered groups is an omitted covariate, not clustering, and does not count.
        """
        weighted = groups.weighted(self.root_weights)
        lengths = weighted.squares_between(np.column_stack([self.values, self.basis]))
        between, free_between = lengths[0], groups.size - lengths[1:].sum()
        within, free_within = self.values @ self.values - between, self.free - free_between
        if are_ordered:
            mass = groups.weighted(self.root_weights**2).totals()
            trend = orthonormal(np.vander(np.linspace(-1, 1, groups.size), 3).T * np.sqrt(mass))
            means = weighted.sum(self.values[:, None])[:, 0] / np.sqrt(mass)
            between, free_between = max(between - ((trend @ means) ** 2).sum(), 0.0), free_between - 2
        # Two groups have a little under one degree of freedom, since the covariates take some of it.
        if free_between < 0.5 or free_within < 1:
            return None
        if self._follows_response(groups.centred(self.response), groups.centred(self.errors)):
            return None
        root = (between / free_between / (max(within, 1e-12 * between, 1e-300) / free_within)) ** (1 / 3)
        first, second = 2 / (9 * free_between), 2 / (9 * free_within)
        return float(((1 - second) * root - (1 - first)) / np.sqrt(first + second * root**2))

    def is_mostly_smooth(self, groups: Partition) -> bool:
        """Whether a bend or a sigmoid accounts for nearly all that the groups' means are off by."""
        basis = self._smooth(2, 2, values_each=2)
        rest = self.residuals - basis @ (basis.T @ self.residuals)
        weighted = groups.weighted(self.root_weights)
        left, whole = weighted.squares_between(np.column_stack([rest, self.residuals]))
        return bool(left < SMOOTH_LEAVES * whole)

    def correlated(self, order: Ints) -> float | None:
        """A z-score for lag-1 correlation in this order, corrected for the bias from removing a fit."""
        if len(order) >= MANY_ROWS and (z := _lag_score(self.residuals[order])) < UNREMARKABLE:
            return z
        if self._follows_response(np.diff(self.response[order]), np.diff(self.errors[order])):
            return None
        values, basis = self.values[order], self.basis[order]
        expected = -(values @ values) / self.free * np.einsum("ij,ij->", basis[1:], basis[:-1])
        return _lag_score(values, expected)

    def _follows_response(self, in_response: Floats, in_errors: Floats) -> bool:
        """Whether the rows were sorted or grouped by the response, and so are more alike in it than in
        errors.
        """
        if np.mean(in_response == 0) > 0.5:
            # A response of few values, whose neighbours mostly agree in any case.
            return bool(in_response @ in_response < 0.1 * len(in_response) * self.errors.var())
        return bool(np.median(np.abs(in_response)) < 0.6 * np.median(np.abs(in_errors)))


def _lag_score(values: Floats, expected: float = 0.0) -> float:
    """The z-score of the sum of the products of neighbours."""
    products = values[1:] * values[:-1]
    return float((products.sum() - expected) / (np.sqrt(products @ products) or 1.0))
