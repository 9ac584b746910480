"""Yes/no outcomes, drawn from their fitted probabilities: the mean fixes their whole distribution."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import uniforms


@dataclass(frozen=True)
class Bernoulli(ErrorModel):
    """`scale` turns an outcome less its probability into a weighted residual."""

    # The squares of yes/no residuals are heavy-tailed, and would drown the finer levels.
    keeps_diagonal = False

    probabilities: Floats
    scale: Floats
    seed: int

    def errors(self, draws: range) -> Floats:
        outcomes = uniforms(self.seed, len(self.scale), draws) < self.probabilities
        return np.ascontiguousarray(((outcomes - self.probabilities) * self.scale).T)
