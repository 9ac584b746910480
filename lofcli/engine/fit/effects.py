"""Absorbed effects: an intercept for each level of some factors, projected out rather than estimated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.partition import Partition
from lofcli.errors import LofError

# The factor with most levels is swept from this many; another only if its indicators would be too large.
SWEPT_FROM_LEVELS = 30
DENSE_LEVELS, DENSE_ENTRIES = 300, 100_000_000
MOST_STEPS = 2_000
# What is left of a vector that the effects span, as a share of its length.
ROUNDING = 1e-9
# Values that differ by less than this share are one constant, computed in different ways.
LAST_DIGITS = 1e-14


@dataclass(frozen=True, eq=False)
class Effects:
    """Vectors are weighted, and lie along the last axis. A wide level's weights have length 1."""

    wide: tuple[Partition, ...]
    narrow: tuple[Partition, ...]
    root_weights: Floats

    @classmethod
    def of(cls, factors: Sequence[Partition], root_weights: Floats) -> "Effects":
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
        """An upper bound, which is exact where the wide factors are connected."""
        return sum(factor.size - 1 for factor in self.wide) + bool(self.wide)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal functions for what the narrow factors add to the wide ones."""
        functions = np.empty((sum(factor.size for factor in self.narrow), len(self.root_weights)))
        levels = (factor.codes == level for factor in self.narrow for level in range(factor.size))
        for function, is_in in zip(functions, levels, strict=True):
            function[:] = self.swept(is_in * self.root_weights / np.linalg.norm(self.root_weights[is_in]))
        squares, rotation = np.linalg.eigh(functions @ functions.T)
        return np.asarray(
            (rotation[:, squares > ROUNDING] / np.sqrt(squares[squares > ROUNDING])).T @ functions
        )

    def shift(self, values: Floats) -> None:
        """Measure unweighted vectors from their heaviest row, in place. The effects span any constant.

        Otherwise a covariate near 10⁶ would lose six digits to the weights and the sweep.
        """
        origin = values[..., self.root_weights.argmax(), None].copy()
        values -= origin
        values *= np.abs(values).max(axis=-1, keepdims=True) > LAST_DIGITS * np.abs(origin)

    def removed(self, vectors: Floats) -> Floats:
        """What all the effects leave of the vectors."""
        left = self.swept(vectors)
        left = left - (left @ self.basis.T) @ self.basis
        is_spanned = np.linalg.norm(left, axis=-1) < ROUNDING * np.linalg.norm(vectors, axis=-1)
        return np.where(is_spanned[..., None], 0.0, left)

    def swept(self, vectors: Floats) -> Floats:
        """What the wide factors leave of them."""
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
        for _ in range(MOST_STEPS):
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
        total = np.zeros_like(vector)
        for factor in self.wide:
            total += factor.sum(vector[:, None])[factor.codes, 0] * factor.weights
        return total
