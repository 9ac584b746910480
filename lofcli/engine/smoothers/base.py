"""The Smoother protocol, and the ladders and views that group smoothers into a test."""

from dataclasses import dataclass
from typing import Protocol

from lofcli.arrays import Floats
from lofcli.engine.summary import Summary


class Smoother(Summary, Protocol):
    """A sequence of symmetric matrices W_h with zero diagonals, coarsest first, which need not be formed.

    Each h is a level, and the first, h0, is the baseline. As a Summary it returns T_h = u'W_h u (equation
    3.3), as levels × width.
    """

    h: tuple[float, ...]

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        """Σ w_ij(h)² s_i s_j and Σ w_ij(h) w_ij(h0) s_i s_j (levels × width), for variances s (n × width)."""

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        """W_h times the block (n × width), and the diagonal (n,) that was removed to make W_h."""


class Scanned:
    """Marks a smoother whose h̃ has the largest T_h / v_h (Horowitz and Spokoiny, 2001), with no penalty."""


@dataclass(frozen=True)
class Ladder:
    """A smoother and the names of the covariates that it smooths along (none for the fitted values)."""

    smoother: Smoother
    along: tuple[str, ...]
    slopes: tuple[float, ...] = ()  # for a ridge, the coefficients of the covariates in its index

    @classmethod
    def of(cls, smoother: Smoother | None, *along: str, slopes: tuple[float, ...] = ()) -> "Ladder | None":
        """A ladder, or None where there is no smoother."""
        return None if smoother is None else cls(smoother, along, slopes)

    @property
    def tests(self) -> int:
        """The number of asymptotically normal statistics that its own is the largest of."""
        return len(self.smoother.h) if isinstance(self.smoother, Scanned) else 1


@dataclass(frozen=True)
class View:
    """A set of ladders aimed at one kind of misfit. Its statistic is the largest of theirs.

    Views share the significance level in proportion to their weights.
    """

    name: str
    ladders: tuple[Ladder, ...]
    weight: float = 1.0
