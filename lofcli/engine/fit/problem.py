"""The definition of a least-squares problem: model, response, weights, bounds and absorbed effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.effects import Effects
from lofcli.engine.fit.model import Model, Searchable
from lofcli.engine.partition import Partition
from lofcli.errors import LofError, did_you_mean


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem of minimising ‖root_weights · (response − μ(θ))‖² over θ within the bounds."""

    model: Model
    response: Floats
    root_weights: Floats | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    absorbed: tuple[Partition, ...] | None = None  # factors whose levels each add an intercept

    def __post_init__(self) -> None:
        for name, (low, high) in self.bounds.items():
            places_of(name, self.model.names, "--bounds")
            if not (low <= high and low < np.inf and high > -np.inf):
                raise LofError(
                    f"The bounds {low:g}:{high:g} leave no value for '{name}'. Give them as LOW:HIGH."
                )

    @cached_property
    def lower(self) -> Floats:
        return self.by_place({name: ends[0] for name, ends in self.bounds.items()}, -np.inf, "--bounds")

    @cached_property
    def upper(self) -> Floats:
        return self.by_place({name: ends[1] for name, ends in self.bounds.items()}, np.inf, "--bounds")

    @cached_property
    def effects(self) -> Effects | None:
        if not self.absorbed:
            return None
        return Effects.of(self.absorbed, self.full_root_weights)

    @cached_property
    def bounded(self) -> Bools:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def is_linear(self) -> bool:
        """Whether projecting on a fit's Jacobian is an exact refit."""
        return bool(self.model.linear.all() and not (self.bounded & (self.lower < self.upper)).any())

    @property
    def searchable(self) -> Searchable:
        """The model, for code that has found it to be nonlinear."""
        return cast(Searchable, self.model)

    def by_place(self, values: Mapping[str, float], default: float, option: str) -> Floats:
        """A vector like θ from values by name. A value for `a[level]` overrides one for all of `a`."""
        found = np.full(len(self.model.names), default)
        for name in sorted(values, key=len):
            found[places_of(name, self.model.names, option)] = values[name]
        return found

    @property
    def full_root_weights(self) -> Floats:
        """The root weight of each row, which is 1 if there are none."""
        return self.weighted(np.ones(len(self.response)))

    def weighted(self, values: Floats) -> Floats:
        return values if self.root_weights is None else values * self.root_weights

    def reduced(self, values: Floats) -> Floats:
        """The values times the root weights, less the absorbed effects. Overwrites its argument."""
        if self.effects is not None:
            self.effects.shift(values)
        if self.root_weights is not None:
            values *= self.root_weights
        return values if self.effects is None else self.effects.removed(values)

    def admits(self, theta: Floats) -> Bools:
        """Whether θ, or each row of it, is within the bounds."""
        return np.asarray(((self.lower <= theta) & (theta <= self.upper)).all(axis=-1))

    def take(self, rows: Ints, root_weights: Floats) -> "Problem":
        """The problem on a subsample of the rows, with new weights."""
        # In a sample most levels would have one row, so a single intercept stands in for them.
        absorbed = self.absorbed and (Partition(np.zeros(len(rows), np.intp), 1),)
        return Problem(self.model.take(rows), self.response[rows], root_weights, self.bounds, absorbed)


def places_of(name: str, names: Sequence[str], option: str) -> list[int]:
    """Where a parameter stands in θ. The name `a` stands for all of `a[level]`."""
    if found := [at for at, known in enumerate(names) if name in (known, known.partition("[")[0])]:
        return found
    raise LofError(f"'{name}' in {option} is not a parameter of the formula.{did_you_mean(name, names)}")
