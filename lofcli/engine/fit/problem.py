"""A least-squares problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.model import Model
from lofcli.errors import LofError, did_you_mean


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ‖root_weights · (response − μ(θ))‖² over θ within the bounds."""

    model: Model
    response: Floats
    root_weights: Floats | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, (low, high) in self.bounds.items():
            self.index(name, "--bounds")
            if not (low <= high and low < np.inf and high > -np.inf):
                raise LofError(
                    f"The bounds {low:g}:{high:g} leave no value for '{name}'. Give them as LOW:HIGH."
                )

    @cached_property
    def lower(self) -> Floats:
        return np.array(
            [self.bounds.get(name, (-np.inf, np.inf))[0] for name in self.model.names], dtype=float
        )

    @cached_property
    def upper(self) -> Floats:
        return np.array(
            [self.bounds.get(name, (-np.inf, np.inf))[1] for name in self.model.names], dtype=float
        )

    @cached_property
    def bounded(self) -> Bools:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def is_linear(self) -> bool:
        """Whether projecting on a fit's tangent is an exact refit."""
        return bool(self.model.linear.all() and not self.bounded.any())

    def index(self, name: str, option: str) -> int:
        if name not in self.model.names:
            hint = did_you_mean(name, self.model.names)
            raise LofError(f"'{name}' in {option} is not a parameter of the formula.{hint}")
        return self.model.names.index(name)

    def weighted(self, values: Floats) -> Floats:
        return values if self.root_weights is None else values * self.root_weights

    def admits(self, theta: Floats) -> Bools:
        return np.asarray(((self.lower <= theta) & (theta <= self.upper)).all(axis=-1))

    def take(self, rows: Ints, root_weights: Floats) -> "Problem":
        return replace(
            self, model=self.model.take(rows), response=self.response[rows], root_weights=root_weights
        )
