"""Absorbed fixed effects: an intercept for each level of some factors, projected out and not estimated.

By the Frisch–Waugh–Lovell theorem, removing them from the response and from the Jacobian leaves the other
estimates and the residuals unchanged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.partition import Partition
from lofcli.errors import LofError

# The factor with most levels is swept from this many. With fewer, its indicators are cheap and exact.
SWEPT_FROM_LEVELS = 30
# A second swept factor needs iteration, so the others keep their indicators up to these sizes (800 MB).
DENSE_LEVELS, DENSE_ENTRIES = 300, 100_000_000
# Conjugate gradients need more steps than this only where few rows link the factors' levels.
MAX_STEPS = 2_000
# A vector counts as spanned if the effects leave less than this share of its length. The sweep stops at
# 1e-12.
ROUNDING = 1e-9
# Values that differ by less than this share are one constant, computed in different ways.
LAST_DIGITS = 1e-14


@dataclass(frozen=True, eq=False)
class Effects:
    """The projection that removes absorbed effects from weighted vectors, which lie along the last axis.

    `wide` factors have many levels, and are swept: their level means are subtracted. Their weights have
    length 1 in each level. `narrow` factors enter through a dense basis of their indicators.
    """

    wide: tuple[Partition, ...]
    narrow: tuple[Partition, ...]
    root_weights: Floats

    @classmethod
    def of(cls, factors: Sequence[Partition], root_weights: Floats) -> "Effects":
        """Sorts the factors into wide and narrow ones by their numbers of levels."""
        wide, narrow = list[Partition](), []
        for factor in sorted(factors, key=lambda factor: -factor.size):
            limit = min(DENSE_LEVELS, DENSE_ENTRIES // len(root_weights)) if wide else SWEPT_FROM_LEVELS - 1
            if factor.size > limit:
                wide.append(factor.normalized(root_weights))
            else:
                narrow.append(factor)
        return cls(tuple(wide), tuple(narrow), root_weights)

    @property
    def swept_rank(self) -> int:
        """The rank of the wide factors: an upper bound, which is exact for one, or two that are connected."""
        return sum(factor.size - 1 for factor in self.wide) + bool(self.wide)

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis (rank × n) of what the narrow factors add to the wide ones."""
        functions = np.empty((sum(factor.size for factor in self.narrow), len(self.root_weights)))
        levels = (factor.codes == level for factor in self.narrow for level in range(factor.size))
        for function, is_in in zip(functions, levels, strict=True):
            function[:] = self.swept(is_in * self.root_weights / np.linalg.norm(self.root_weights[is_in]))
        squares, rotation = np.linalg.eigh(functions @ functions.T)
        kept = squares > ROUNDING
        return np.asarray((rotation[:, kept] / np.sqrt(squares[kept])).T @ functions)

    def shift(self, values: Floats) -> None:
        """Subtracts from each unweighted vector, in place, its value in the row of largest weight.

        The effects span any constant, and a covariate near 10⁶ would otherwise lose six digits to the weights
        and the sweep.
        """
        origin = values[..., self.root_weights.argmax(), None].copy()
        values -= origin
        values *= np.abs(values).max(axis=-1, keepdims=True) > LAST_DIGITS * np.abs(origin)

    def removed(self, vectors: Floats) -> Floats:
        """The residuals of the vectors on all the effects, exactly zero for a vector that they span."""
        left = self.swept(vectors)
        left = left - (left @ self.basis.T) @ self.basis
        is_spanned = np.linalg.norm(left, axis=-1) < ROUNDING * np.linalg.norm(vectors, axis=-1)
        return np.where(is_spanned[..., None], 0.0, left)

    def swept(self, vectors: Floats) -> Floats:
        """The residuals of the vectors on the wide factors alone."""
        if not self.wide or not vectors.size:
            return vectors
        rows = vectors.reshape(-1, vectors.shape[-1])
        return np.array([self._sweep(row) for row in rows]).reshape(vectors.shape)

    def _sweep(self, vector: Floats) -> Floats:
        if len(self.wide) == 1 or not np.isfinite(vector).all():
            return vector - self._means(vector)
        # Conjugate gradients on the sum of the factors' projections, whose range is the effects' span.
        left = vector.copy()
        gradient = direction = self._means(left)
        size, enough = gradient @ gradient, 1e-24 * (vector @ vector)
        for _ in range(MAX_STEPS):
            if size <= enough:
                return left
            image = self._means(direction)
            step = size / (direction @ image)
            left -= step * direction
            gradient, before = gradient - step * image, size
            size = gradient @ gradient
            direction = gradient + size / before * direction
        raise LofError(
            "The absorbed effects could not be told apart: their levels are linked by too few rows. "
            "Absorb fewer, or their interaction, as in 'y ~ x | firm^year'."
        )

    def _means(self, vector: Floats) -> Floats:
        """The sum of the vector's projections on each wide factor."""
        total = np.zeros_like(vector)
        for factor in self.wide:
            total += factor.sum(vector[:, None])[factor.codes, 0] * factor.weights
        return total
