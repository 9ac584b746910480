"""Scores extra columns by projecting a fit's residuals on them, without refitting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.fit.algebra import orthonormalize
from lofcli.engine.fit.effects import Effects
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.bases import orthonormal

# A column adds nothing if the fit explains all but this share of its length: about half of a float's digits.
DEPENDENT = 1e-8
# So many columns are orthonormalized quicker all at once than one by one.
MANY_COLUMNS = 4


@dataclass(frozen=True, kw_only=True)
class LinearizedFit:
    """A fit as a weighted linear least-squares problem, on the link's scale.

    `jacobian_basis` (rank × n) and `residuals` (n) are multiplied by `root_weights`.
    """

    response: Floats
    fitted: Floats
    root_weights: Floats
    jacobian_basis: Floats
    residuals: Floats
    effects: Effects | None = None

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    def refitted(
        self, response: Floats, root_weights: Floats, absorbed: Sequence[Partition]
    ) -> "LinearizedFit":
        """The fit to another response and weights: exact if linear, and else one Gauss–Newton step."""
        effects = Effects.of(absorbed, root_weights) if absorbed else None
        vectors = np.vstack([self.jacobian_basis / self.root_weights, response - self.fitted]) * root_weights
        vectors = effects.swept(vectors) if effects else vectors
        jacobian_basis = np.linalg.qr(vectors[:-1].T)[0].T
        residuals = vectors[-1] - (jacobian_basis @ vectors[-1]) @ jacobian_basis
        return LinearizedFit(
            response=response,
            fitted=self.fitted,
            root_weights=root_weights,
            jacobian_basis=jacobian_basis,
            residuals=residuals,
            effects=effects,
        )

    def rss_with(self, vectors: Floats) -> tuple[Floats, Ints]:
        """The residual sum of squares and the added rank, for B sets of weighted columns (B × m × n)."""
        is_finite = np.asarray(np.isfinite(vectors).all(axis=(1, 2)))
        if self.effects:
            vectors = self.effects.removed(np.where(is_finite[:, None, None], vectors, 0.0))
        if len(vectors) == 1 and vectors.shape[1] >= MANY_COLUMNS and is_finite[0]:
            basis = orthonormal(vectors[0], [self.jacobian_basis], DEPENDENT)
            return np.array([self.rss - ((basis @ self.residuals) ** 2).sum()]), np.array([len(basis)])
        factors = orthonormalize(vectors, self.jacobian_basis[None], DEPENDENT)
        rss = self.rss - ((factors.basis @ self.residuals) ** 2).sum(axis=1)
        return np.where(is_finite, rss, np.inf), factors.independent.sum(axis=1)
