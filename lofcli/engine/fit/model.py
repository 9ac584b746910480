"""What least squares needs of a regression function, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

from lofcli.arrays import Bools, Floats, Ints
from lofcli.errors import Notice


class Model(Protocol):
    """A regression function μ(X; θ) bound to n rows. Implementations can be pickled."""

    @property
    def names(self) -> tuple[str, ...]:
        """The k parameters, in the order of θ."""

    @property
    def linear(self) -> Bools:
        """Marks a set of parameters in which μ is jointly affine."""

    def values(self, theta: Floats) -> Floats:
        """μ for θ of shape (k,) or (B, k), with shape (n,) or (B, n)."""

    def jacobian(self, theta: Floats) -> Floats:
        """∂μ/∂θ, with shape (n, k) or (B, n, k)."""

    def take(self, rows: Ints) -> "Model":
        """The same function on these rows, in this order."""


@dataclass(frozen=True)
class Fit:
    """A converged least-squares fit (equation 3.1)."""

    theta: Floats
    std_errors: Floats  # NaN where a parameter is not identified or sits at a bound
    fitted: Floats  # in the response's units
    residuals: Floats  # multiplied by the root weights
    tangent: Floats  # n × rank, an orthonormal basis of the weighted Jacobian's columns
    notices: tuple[Notice, ...] = ()

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)
