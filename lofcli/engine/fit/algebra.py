"""Batched linear algebra: QR factorizations of B small sets of vectors at once."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.engine.summary import row_tiles

EPSILON = float(np.finfo(float).eps)
# A vector is dependent if the earlier ones explain all but this share of its length. What is left of it then
# has at most five correct digits.
DEPENDENT = 1e-11
# Temporary arrays of this many rows stay in the processor's cache.
BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class Factors:
    """The QR factors of B sets of m vectors: vector_j = sizes_j · Σ_i triangle_ij · basis_i.

    The basis function of a dependent vector is zero.
    """

    basis: Floats  # B × m × n
    triangle: Floats  # B × m × m
    sizes: Floats  # B × m; NaN for a vector that was not finite

    @property
    def independent(self) -> Bools:
        return np.asarray(self.triangle.diagonal(axis1=1, axis2=2) > 0)

    def inverse(self) -> Floats:
        """The map (B × m × m) from coordinates in the basis to coefficients, 0 for a dependent vector."""
        independent = self.independent[:, :, None]
        solvable = self.triangle + np.eye(self.sizes.shape[1]) * ~independent
        return np.where(independent, np.linalg.inv(solvable) / self.sizes[:, :, None], 0)


def dot(left: Floats, right: Floats) -> Floats:
    """Inner products along the last axis."""
    result: Floats = np.einsum("...i,...i->...", left, right)
    return result


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its own vector."""
    return (matrices @ vectors[..., None])[..., 0]


def recombine(matrix: Floats, vectors: Floats) -> None:
    """Replaces `vectors` (m × n) by `matrix @ vectors`, without a second copy of them."""
    for rows in row_tiles(vectors.shape[1], BLOCK_ROWS):
        vectors[:, rows] = matrix @ vectors[:, rows]


def remove(basis: Floats, vectors: Floats) -> Floats:
    """Removes from `vectors` (B × n), in place, their part in `basis`, and returns its coordinates."""
    coordinates = apply(basis, vectors)
    if basis.shape[1] == 1:
        vectors -= coordinates * basis[:, 0]
    elif basis.shape[1]:
        vectors -= (coordinates[:, None, :] @ basis)[:, 0]
    return coordinates


def orthonormalize(vectors: Floats, after: Floats | None = None, tolerance: float = DEPENDENT) -> Factors:
    """Factors `vectors` (B × m × n) in place, by Gram–Schmidt with reorthogonalization.

    Their projection on the orthonormal basis `after` is removed first.
    """
    count, m, _ = vectors.shape
    sizes = _normalize(vectors)
    triangle = np.zeros((count, m, m))
    for index in range(m):
        vector = vectors[:, index]
        if not index and (after is None or not after.shape[1]):
            triangle[:, 0, 0] = sizes[:, 0] > 0
            continue
        for _ in range(2):
            if after is not None:
                remove(after, vector)
            if index:
                triangle[:, :index, index] += remove(vectors[:, :index], vector)
            length = np.sqrt(dot(vector, vector))
            if length.min() > 0.01:  # so little cancelled that one pass was enough
                break
        independent = length > tolerance
        if after is not None and not independent.all():
            # What `after` explains in full leaves only rounding error, which must not pass for a direction.
            triangle[np.abs(triangle[:, :, index]).sum(axis=1) + length <= tolerance, :, index] = 0
        triangle[:, index, index] = length * independent
        vector *= np.where(independent, 1 / length, 0)[:, None]
    return Factors(vectors, triangle, sizes)


def _normalize(vectors: Floats) -> Floats:
    """Scales each vector to length 1 in place, and returns the former lengths (B × m)."""
    sizes = np.sqrt(dot(vectors, vectors))
    ordinary = (sizes > 1e-140) & (sizes < 1e140)
    if ordinary.all():
        vectors *= 1 / sizes[:, :, None]
        return sizes
    # Squares would overflow or vanish, as those of exp(b*year) do.
    awkward = vectors[~ordinary]
    largest = np.abs(awkward).max(axis=1, keepdims=True)
    awkward /= largest
    lengths = np.sqrt(dot(awkward, awkward))[:, None]
    true_sizes = np.where(largest < 1e-300, 0, largest * lengths)
    usable = np.isfinite(true_sizes)
    vectors *= 1 / sizes[:, :, None]
    vectors[~ordinary] = np.where(usable & (true_sizes > 0), awkward / lengths, 0)
    sizes[~ordinary] = np.where(usable, true_sizes, np.nan)[:, 0]
    return sizes
