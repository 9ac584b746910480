"""The wild bootstrap (Section 4.1): each row's error is its own σ̂ times a multiplier."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import Batch
from lofcli.engine.draws.multipliers import Multipliers


@dataclass(frozen=True)
class Independent:
    error_sd: Floats
    multipliers: Multipliers

    @property
    def streams(self) -> bool:
        return self.multipliers.is_compact

    def errors(self, draws: range, dtype: type[Any] = np.float64) -> Batch:
        multipliers = self.multipliers.batch(draws, dtype)
        return lambda rows: multipliers(rows) * self.error_sd[rows, None].astype(dtype)

    def tested(self, residuals: Floats) -> Floats:
        return residuals
