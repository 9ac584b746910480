"""What the rest of the engine knows about a smoother."""

from dataclasses import dataclass
from typing import Protocol

from lofcli.arrays import Floats
from lofcli.engine.summary import Summary


class Smoother(Summary, Protocol):
    """A ladder of symmetric matrices W_h with zero diagonals, coarsest first, none of them formed.

    As a Summary it returns T_h = u'W_h u (equation 3.3), one row per level.
    """

    h: tuple[float, ...]

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        """Σ w_ij(h)² s_i s_j and Σ w_ij(h) w_ij(h0) s_i s_j, for each level and each column s."""

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        """W_h times the block, and the diagonal that was removed to make W_h."""


@dataclass(frozen=True)
class Ladder:
    """A smoother, and the covariates it looks along (none for the fitted values)."""

    smoother: Smoother
    along: tuple[str, ...]
    slopes: tuple[float, ...] = ()  # where it looks only along the sum of the covariates times these


@dataclass(frozen=True)
class View:
    """One way of looking for misfit. Its statistic is the largest among its ladders.

    Views share the level of the test in proportion to their weights.
    """

    name: str
    ladders: tuple[Ladder, ...]
    weight: float = 1.0
