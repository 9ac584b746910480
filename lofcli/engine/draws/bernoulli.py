"""The parametric bootstrap of yes/no outcomes, which draws them from their fitted probabilities."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import uniforms


@dataclass(frozen=True)
class Bernoulli(ErrorModel):
    """Errors of drawn outcomes. `scale` turns an outcome less its probability into a weighted residual."""

    # The squares of yes/no residuals are heavy-tailed, and would drown the finer levels.
    keeps_diagonal = False

    probabilities: Floats
    scale: Floats
    seed: int

    def errors(self, draws: range) -> Floats:
        outcomes = uniforms(self.seed, len(self.scale), draws) < self.probabilities
        return np.ascontiguousarray(((outcomes - self.probabilities) * self.scale).T)
