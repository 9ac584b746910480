"""A fit as a plane in weighted rows, and what more columns would leave of its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.fit.algebra import orthonormalize
from lofcli.engine.fit.effects import Effects
from lofcli.engine.partition import Partition

# A column adds nothing if the fit explains all but this share of its length.
DEPENDENT = 1e-8


@dataclass(frozen=True)
class Plane:
    """`tangent` (rank × n) and `residuals` are multiplied by `root_weights`. All is on the link's scale."""

    response: Floats
    fitted: Floats
    root_weights: Floats
    jacobian_basis: Floats
    residuals: Floats
    effects: Effects | None = None

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    def refitted(self, response: Floats, root_weights: Floats, absorbed: Sequence[Partition]) -> "Plane":
        """Exact for a linear model, and one Gauss-Newton step for any other."""
        effects = Effects.of(absorbed, root_weights) if absorbed else None
        vectors = np.vstack([self.jacobian_basis / self.root_weights, response - self.fitted]) * root_weights
        vectors = effects.swept(vectors) if effects else vectors
        jacobian_basis = np.linalg.qr(vectors[:-1].T)[0].T
        residuals = vectors[-1] - (jacobian_basis @ vectors[-1]) @ jacobian_basis
        return Plane(response, self.fitted, root_weights, jacobian_basis, residuals, effects)

    def left_over(self, vectors: Floats) -> tuple[Floats, Ints]:
        """For each set of weighted columns: the sum of squares that is left, and how many of them count."""
        is_finite = np.asarray(np.isfinite(vectors).all(axis=(1, 2)))
        if self.effects:
            vectors = self.effects.removed(np.where(is_finite[:, None, None], vectors, 0.0))
        factors = orthonormalize(vectors, self.jacobian_basis[None], DEPENDENT)
        rss = self.rss - ((factors.basis @ self.residuals) ** 2).sum(axis=1)
        return np.where(is_finite, rss, np.inf), factors.independent.sum(axis=1)
