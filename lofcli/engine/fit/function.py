"""A model that is a Python function of its parameters, differentiated numerically."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Bools, Floats, Ints

# A difference moves the curve by this share of a standard error: enough to rise above the noise of an ODE
# solver, and too little to feel the curvature.
STEP_IN_ERRORS = 0.1
# Relative limits on a step, for a parameter that the data fix to the last digits, or hardly at all.
SHORTEST_STEP, LONGEST_STEP = 1e-11, 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionModel:
    """A nonlinear `Model` that is refitted from its `estimate`, without a search.

    `function` takes θ and returns the mean of every row of the source, of which `rows` are in use. It is
    never called outside the bounds `lower` and `upper`.
    """

    function: Callable[[Floats], Floats]
    names: tuple[str, ...]
    estimate: Floats
    steps: Floats
    lower: Floats
    upper: Floats
    rows: Ints

    @property
    def linear(self) -> Bools:
        return np.zeros(len(self.names), dtype=bool)

    breaks = linear

    def values(self, theta: Floats) -> Floats:
        if theta.ndim > 1:
            return np.array([self.values(one) for one in theta]).reshape(len(theta), len(self.rows))
        if not np.isfinite(theta).all():
            return np.full(len(self.rows), np.nan)
        return self.function(theta)[self.rows]

    def linearize(self, theta: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        slopes = np.empty((*theta.shape[:-1], np.count_nonzero(wanted), len(self.rows)))
        for place, index in enumerate(np.flatnonzero(wanted)):
            step = self.steps * (np.arange(len(self.names)) == index)
            above, below = np.minimum(theta + step, self.upper), np.maximum(theta - step, self.lower)
            slopes[..., place, :] = (self.values(above) - self.values(below)) / (above - below)[..., [index]]
        return self.values(theta), np.nan_to_num(slopes, nan=0.0)

    def take(self, rows: Ints) -> "FunctionModel":
        return replace(self, rows=self.rows[rows])

    @np.errstate(all="ignore")
    def with_steps_for(self, response: Floats, root_weights: Floats) -> "FunctionModel":
        """The model with each step scaled to its parameter's effect, which its size alone does not tell."""
        model, size = self, np.abs(self.estimate)
        error_sd = np.sqrt(np.mean((root_weights * (response - self.values(self.estimate))) ** 2))
        for _ in range(2):  # the first slopes may be mostly noise
            slopes = model.linearize(self.estimate, ~self.linear)[1] * root_weights
            steps = STEP_IN_ERRORS * error_sd / np.linalg.norm(slopes, axis=1)
            steps = np.fmin(steps, LONGEST_STEP * np.maximum(size, 1))
            model = replace(self, steps=np.maximum(steps, SHORTEST_STEP * size))
        return model
