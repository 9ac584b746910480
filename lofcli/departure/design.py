"""Weighted least squares of the residuals on blocks of functions, beyond what the model can already do."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lofcli.arrays import Floats
from lofcli.departure.basis import Basis, Block, PlacedRows
from lofcli.departure.matrices import Array, Matrix, as_array, as_matrix, cross, inner_products, sums_by
from lofcli.departure.rows import Rows
from lofcli.engine.axes import FITTED

MODEL = Block((), 0)
"""Stands for the model's Jacobian among the blocks."""

# Gram matrices square the condition number, so a direction with less of its squares left is rounding.
DEPENDENT = 1e-9


class Design:
    """The blocks at some rows, times the root weights, with their inner products computed once.

    Terms act on the link's scale, so their functions are multiplied by the link's slope. A function of the
    prediction alone needs no such help.
    """

    def __init__(self, basis: Basis, rows: Rows) -> None:
        self.basis, self.rows, self.root_weights = basis, rows, np.sqrt(rows.weights)
        self.placed = PlacedRows(basis, rows.columns)
        self._matrices: dict[Block, Matrix] = {
            MODEL: np.multiply(rows.jacobian, self.root_weights[:, None], order="C")
        }
        self._products: dict[tuple[Block, Block], Floats] = {}
        self._by_level: dict[Block, Array] = {}

    def matrix(self, block: Block) -> Matrix:
        if block not in self._matrices:
            factor = self.root_weights * (1.0 if block.along == (FITTED,) else self.rows.slope)
            self._matrices[block] = self.basis.matrix(block, self.placed, factor)
        return self._matrices[block]

    def inflation(self, rank: int) -> float:
        """The errors' variance over that of the residuals from a fit of this rank."""
        return len(self.rows) / max(len(self.rows) - rank, 1)

    def forget(self, kept: Iterable[Block]) -> None:
        """Free the matrices of all other blocks."""
        self._matrices = {block: self.matrix(block) for block in (MODEL, *kept)}

    @cached_property
    def residuals(self) -> Floats:
        return self.swept(self.rows.residuals * self.root_weights)

    @cached_property
    def _effects(self) -> Array:
        """An orthonormal basis of the absorbed effect: n × levels."""
        assert self.rows.absorbed is not None
        levels = self.rows.absorbed.normalized(self.root_weights * self.rows.slope)
        return as_array(as_matrix(levels.codes[None], np.asarray(levels.weights)[None], levels.size))

    def _in_effects(self, block: Block) -> Array:
        if block not in self._by_level:
            self._by_level[block] = self._effects.T @ as_array(self.matrix(block))
        return self._by_level[block]

    def swept(self, values: Floats) -> Floats:
        """What the absorbed effect leaves of weighted values."""
        if self.rows.absorbed is None:
            return values
        return np.asarray(values - self._effects @ (self._effects.T @ values))

    def squares(self, block: Block) -> Floats:
        """The squared length of each of the block's functions, before any sweep."""
        if self.rows.absorbed is None:
            return self.gram(block, block).diagonal()
        matrix = as_array(self.matrix(block))
        return np.asarray((matrix * matrix).sum(axis=0))

    def gram(self, first: Block, second: Block) -> Floats:
        """The inner products of two blocks' functions, less their parts in the absorbed effect."""
        if (second, first) in self._products:
            return self._products[second, first].T
        if (first, second) not in self._products:
            product = cross(self.matrix(first), self.matrix(second))
            if self.rows.absorbed is not None:
                product -= cross(self._in_effects(first), self._in_effects(second))
            self._products[first, second] = product
        return self._products[first, second]

    def scores(self, blocks: Iterable[Block], values: Floats) -> dict[Block, Floats]:
        """Each function's inner product with weighted values, within each bucket: k × buckets."""
        buckets = self.rows.buckets
        scores = {block: sums_by(buckets, self.matrix(block), values) for block in blocks}
        if self.rows.absorbed is not None:
            by_level = self._effects.T @ as_array(as_matrix(buckets.codes[None], values[None], buckets.size))
            return {block: own - cross(self._in_effects(block), by_level) for block, own in scores.items()}
        return scores

    def combine(self, coefficients: Mapping[Block, Floats]) -> Floats:
        """The weighted values of the functions with these coefficients, which are k or k × draws."""
        return self.swept(np.asarray(sum(self.matrix(block) @ own for block, own in coefficients.items())))


@dataclass(frozen=True)
class Span:
    """An orthonormal basis of some blocks, made in their order by Gram–Schmidt on their Gram matrix.

    `transform` (functions × rank) takes the blocks' functions to the basis. Block j has the functions up to
    `sizes[j]`, and adds the directions up to `ranks[j]`.
    """

    design: Design
    blocks: tuple[Block, ...]
    transform: Floats
    sizes: tuple[int, ...]
    ranks: tuple[int, ...]

    @classmethod
    def of_model(cls, design: Design) -> "Span":
        return cls(design, (), np.empty((0, 0)), (), ()).extended([MODEL])

    @property
    def rank(self) -> int:
        return int(self.transform.shape[1])

    def covers(self, block: Block) -> bool:
        alike = [own for own in self.blocks if own.along == block.along]
        return any(
            own.pieces >= block.pieces or (own.along and self.design.basis.is_saturated(own)) for own in alike
        )

    def extended(self, blocks: Iterable[Block]) -> "Span":
        """With these blocks as well. One that a finer block already covers is passed over."""
        span = self
        for block in blocks:
            if not span.covers(block):
                span = span._with(block)
        return span

    def _with(self, block: Block) -> "Span":
        design, lengths = self.design, np.sqrt(self.design.squares(block))
        lengths[lengths == 0] = 1.0
        products = [np.empty((0, len(lengths))), *(design.gram(own, block) for own in self.blocks)]
        inside = self.transform.T @ np.vstack(products)
        beyond = (design.gram(block, block) - inside.T @ inside) / np.outer(lengths, lengths)
        squares, rotation = np.linalg.eigh(beyond)
        own = rotation[:, squares > DEPENDENT] / np.sqrt(squares[squares > DEPENDENT]) / lengths[:, None]
        transform = np.block(
            [[self.transform, -self.transform @ (inside @ own)], [np.zeros((len(own), self.rank)), own]]
        )
        sizes, ranks = (*self.sizes, len(transform)), (*self.ranks, transform.shape[1])
        return Span(design, (*self.blocks, block), transform, sizes, ranks)

    def coordinates(self, scores: Mapping[Block, Floats], since: int = 0) -> Floats:
        """Scores in the orthonormal directions from the one numbered `since`: directions × buckets."""
        stacked: Floats = np.concatenate([scores[block] for block in self.blocks])
        return self.transform[:, since:].T @ stacked

    def coefficients(self, coordinates: Floats) -> dict[Block, Floats]:
        """Each block's coefficients in the function that has these coordinates."""
        return dict(zip(self.blocks, np.split(self.transform @ coordinates, self.sizes[:-1]), strict=True))

    def fit(self, values: Floats) -> dict[Block, Floats]:
        """The least-squares coefficients for weighted values at the design's rows."""
        products = {block: inner_products(self.design.matrix(block), values) for block in self.blocks}
        return self.coefficients(self.coordinates(products))
