"""What least squares needs of a regression function, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.effects import Effects
from lofcli.errors import Notice

# A row whose leverage is within rounding error of 1 is fitted exactly, whatever its response.
FITTED_EXACTLY = 1e-10


class Model(Protocol):
    """A regression function μ(X; θ) bound to n rows. Implementations can be pickled.

    One whose parameters are all linear is an `Affine`; any other is a `Searchable`.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The k parameters, in the order of θ."""

    @property
    def linear(self) -> Bools:
        """Marks a set of parameters in which μ is jointly affine."""

    def values(self, theta: Floats) -> Floats:
        """μ for θ of shape (k,) or (B, k), with shape (n,) or (B, n)."""

    def linearize(self, theta: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        """μ, and its slopes in the m wanted parameters as a new array of shape (m, n) or (B, m, n)."""

    def take(self, rows: Ints) -> Self:
        """The same function on these rows, in this order."""


@dataclass(frozen=True)
class OrthonormalDesign:
    """A linear model in orthonormal coordinates c: μ = offset + c @ basis, and θ = to_theta @ c."""

    basis: Floats  # rank × n
    to_theta: Floats  # k × rank
    redundant: Mapping[int, tuple[int, ...]]  # each column left out, with the earlier ones that make it up
    offset: Floats | float = 0.0


class Affine(Model, Protocol):
    """A model that is linear in all its parameters."""

    @property
    def orthonormal_design(self) -> OrthonormalDesign:
        """The model in orthonormal coordinates, accurate even where the rounded Jacobian is not."""


class Searchable(Model, Protocol):
    """A nonlinear model, with what the search for its starting values needs."""

    @property
    def breaks(self) -> Bools:
        """Marks the parameters that move a corner or a jump."""

    def crossings(self, theta: Floats, index: int) -> Floats:
        """The values of one such parameter, in order, at which the corner or jump passes a row."""

    def extreme_rows(self) -> Ints:
        """Rows at the ends of the data, where μ is likeliest to be undefined."""

    def propose(self, theta: Floats, response: Floats, signal: Floats, rng: np.random.Generator) -> Floats:
        """Fill the NaN columns of θ (B × k) with plausible values. `signal` is what is left to explain."""

    def conventional(self, theta: Floats) -> Floats:
        """Another θ that may give the same curve and is then preferred. NaN marks what to fit again."""

    @property
    def families(self) -> Ints:
        """For each parameter, a number that the levels of one symbol share, as those of `a[g]` do."""

    @property
    def owners(self) -> Mapping[str, Ints]:
        """For each symbol, the parameter that it stands for in each row, or the one for all rows."""

    def narrowed(self, rows: Ints) -> Self:
        """The function on these rows, with only the parameters that act there."""


class Defect(Enum):
    """A reason why some parameters of a fit have no standard error."""

    AT_BOUND = "at_bound"
    COLLINEAR = "collinear"
    NOT_IDENTIFIED = "not_identified"
    SEPARATION = "separation"
    STEP = "step_location"


@dataclass(frozen=True)
class FitNotice(Notice):
    """The warning about a defect. `defect` stays out of the JSON."""

    defect: Defect = field(compare=False)

    @classmethod
    def of(cls, defect: Defect, message: str) -> "FitNotice":
        return cls(defect.value, message, defect)


def hc2_residuals(residuals: Floats, leverages: Floats) -> Floats:
    """HC2 residuals, u / √(1 − leverage) (MacKinnon and White, 1985), and zero where the leverage is 1."""
    free = 1 - leverages
    return np.asarray(residuals / np.sqrt(np.where(free > FITTED_EXACTLY, free, np.inf)))


@dataclass(frozen=True)
class Fit:
    """A converged least-squares fit (equation 3.1)."""

    theta: Floats
    std_errors: Floats  # NaN where a parameter is not identified or sits at a bound
    fitted: Floats  # in the response's units
    residuals: Floats  # multiplied by the root weights
    jacobian_basis: Floats  # n × rank, an orthonormal basis of the weighted Jacobian's columns
    to_theta: Floats  # k × rank: how θ moves with the errors' coordinates in that basis
    notices: tuple[FitNotice, ...] = ()
    exact: bool = False  # the residuals are rounding error
    effects: Effects | None = None  # where some are too wide to be in the basis

    @property
    def defects(self) -> frozenset[Defect]:
        return frozenset(notice.defect for notice in self.notices)

    @property
    def rank(self) -> int:
        return int(self.jacobian_basis.shape[1]) + (self.effects.swept_rank if self.effects else 0)

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def leverages(self) -> Floats:
        leverages: Floats = np.einsum("ij,ij->i", self.jacobian_basis, self.jacobian_basis)
        if self.effects is None:
            return leverages
        # With several wide effects, that of the widest stands for all.
        return np.asarray(leverages + np.square(np.asarray(self.effects.wide[0].weights)))

    def unexplained(self, errors: Floats) -> Floats:
        """What a linear refit, with any absorbed effects, leaves of weighted errors (n × draws)."""
        swept = errors if self.effects is None else self.effects.swept(errors.T).T
        explained = self.jacobian_basis @ (self.jacobian_basis.T @ swept)
        return np.subtract(swept, explained, out=explained)

    def residual_variances(self) -> Floats:
        """The HC2 estimate of each row's error variance."""
        return hc2_residuals(self.residuals, self.leverages) ** 2

    def divided_by(self, scale: float) -> "Fit":
        """The same fit under weights divided by a constant, which leaves the leverages as they are."""
        fit = replace(self, residuals=self.residuals / scale, to_theta=self.to_theta * scale)
        vars(fit)["leverages"] = self.leverages
        return fit
