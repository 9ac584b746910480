"""The multipliers ω of the wild bootstrap, which have mean 0 and variance 1.

Draws come in groups of eight, each from its own stretch of one random stream. So draw b is the same
whichever batch or worker computes it, and whatever B is.
"""

from dataclasses import dataclass
from math import asinh, exp

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import of_length

# One random byte gives a row its Rademacher signs for eight draws.
GROUP = 8
_SIGNS_OF_BYTE = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1.0


@dataclass(frozen=True)
class Multipliers:
    """A reproducible source of ω under one law: rademacher, mammen, skew, normal or spherical."""

    law: str
    seed: int
    rows: int
    third_moment: float = 1.0  # of a two-point law; 1 is Mammen's (Section 4.2)

    @classmethod
    def matching(cls, law: str, seed: int, residuals: Floats, error_sd: Floats) -> "Multipliers":
        """The multipliers for these residuals. Under `skew`, the bootstrap errors get their third moment."""
        if law != "skew":
            return cls(law, seed, len(residuals))
        return cls(law, seed, len(residuals), float((residuals**3).sum() / (error_sd**3).sum()))

    def first(self, count: int) -> Floats:
        """The first `count` draws (rows × count)."""
        return self.batch(range(-(-count // GROUP) * GROUP))[:, :count]

    def batch(self, draws: range) -> Floats:
        """These draws (rows × draws). The range must start and stop at multiples of GROUP."""
        if self.law == "rademacher":
            groups, words = len(draws) // GROUP, -(-self.rows // 8)
            stream = np.random.PCG64(self.seed).advance(draws.start // GROUP * words)
            raw = stream.random_raw(groups * words).astype("<u8", copy=False)
            packed = raw.view(np.uint8).reshape(groups, -1)[:, : self.rows].T
            return np.asarray(_SIGNS_OF_BYTE.take(packed, axis=0, mode="wrap").reshape(-1, len(draws)))
        if self.law == "spherical":
            # Uniform on the sphere of radius √rows, on which the vectors of signs also lie.
            return of_length(self._normal(draws).T, self.rows)
        values = self._normal(draws) if self.law == "normal" else self._two_point(draws)
        return np.ascontiguousarray(values.T)

    def _normal(self, draws: range) -> Floats:
        generators = (np.random.default_rng([self.seed, first]) for first in draws[::GROUP])
        return np.concatenate([generator.standard_normal((GROUP, self.rows)) for generator in generators])

    def _two_point(self, draws: range) -> Floats:
        high = exp(asinh(self.third_moment / 2))  # the root of ω² − mω − 1, without cancellation
        return np.where(uniforms(self.seed, self.rows, draws) < 1 / (1 + high**2), high, -1 / high)


def uniforms(seed: int, rows: int, draws: range) -> Floats:
    """Uniform numbers on [0, 1) (draws × rows), of which draw b depends on the seed and b alone."""
    stream = np.random.PCG64(seed).advance(draws.start * rows)
    return np.random.Generator(stream).random((len(draws), rows))
