"""The bootstrap's ω: mean 0 and variance 1.

Draws come in groups of eight, each from its own stretch of one random stream. So draw b is the same
whichever batch or worker computes it, and whatever B is.
"""

from dataclasses import dataclass
from math import asinh, exp
from typing import Any

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import Batch, of_length

GROUP = 8
_SIGNS_OF_BYTE = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1.0


@dataclass(frozen=True)
class Multipliers:
    law: str
    seed: int
    rows: int
    third_moment: float = 1.0  # of a two-point law; 1 is Mammen's (Section 4.2)

    @classmethod
    def matching(cls, law: str, seed: int, residuals: Floats, error_sd: Floats) -> "Multipliers":
        """Under `skew`, the bootstrap errors get the residuals' third moment."""
        if law != "skew":
            return cls(law, seed, len(residuals))
        return cls(law, seed, len(residuals), float((residuals**3).sum() / (error_sd**3).sum()))

    @property
    def is_compact(self) -> bool:
        """Whether a batch is held as bits rather than floats."""
        return self.law == "rademacher"

    def batch(self, draws: range, dtype: type[Any] = np.float64) -> Batch:
        """`draws` starts and stops at multiples of GROUP."""
        groups = len(draws) // GROUP
        if self.is_compact:
            words = -(-self.rows // 8)
            stream = np.random.PCG64(self.seed).advance(draws.start // GROUP * words)
            raw = stream.random_raw(groups * words).astype("<u8", copy=False)
            packed = raw.view(np.uint8).reshape(groups, -1)[:, : self.rows].T
            signs: Floats = _SIGNS_OF_BYTE.astype(dtype)
            return lambda rows: signs.take(packed[rows], axis=0, mode="wrap").reshape(-1, len(draws))
        values = self._normal(draws) if self.law in ("normal", "spherical") else self._two_point(draws)
        if self.law == "spherical":
            # Like signs they have the length of the data's own vector of ones, but point anywhere.
            values = of_length(values.T, self.rows).T
        return lambda rows: values[:, rows].T.astype(dtype, order="C")

    def _normal(self, draws: range) -> Floats:
        generators = (np.random.default_rng([self.seed, first]) for first in draws[::GROUP])
        return np.concatenate([generator.standard_normal((GROUP, self.rows)) for generator in generators])

    def _two_point(self, draws: range) -> Floats:
        high = exp(asinh(self.third_moment / 2))  # the root of ω² − mω − 1, without cancellation
        generator = np.random.Generator(np.random.PCG64(self.seed).advance(draws.start * self.rows))
        return np.where(generator.random((len(draws), self.rows)) < 1 / (1 + high**2), high, -1 / high)
