"""A bootstrap of amounts that are mostly zero and otherwise heavy-tailed, such as insurance claims.

Signs would make their errors symmetric, and would take a stretch without a large amount for a precise one.
"""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import uniforms
from lofcli.engine.partition import Partition

# Rows of like prediction form up to this many strata, each with about this many amounts above zero or more.
MOST_STRATA, AMOUNTS_PER_STRATUM = 8, 40


@dataclass(frozen=True, kw_only=True)
class Exchanged(ErrorModel):
    """Errors of amounts drawn in two parts: whether a row has one, and its size from a pool of all rows'.

    A row has an amount with probability `chances`, and that is an entry of `pool` times its `scales`.
    """

    # The square of one large amount would drown the finer levels.
    keeps_diagonal = False

    chances: Floats
    pool: Floats
    scales: Floats
    seed: int

    @classmethod
    def of(cls, amounts: Floats, expected: Floats, seed: int) -> "Exchanged":
        """The chance and the typical size are those of the rows with about the same `expected` amount."""
        is_positive = amounts > 0
        count = int(np.clip(is_positive.sum() // AMOUNTS_PER_STRATUM, 1, MOST_STRATA))
        # Rounded, so that rows with one prediction stay together.
        level = np.round(expected / np.abs(expected).max(), 9)
        strata = Partition.of(np.searchsorted(np.quantile(level, np.arange(1, count) / count), level))
        logs = np.log(amounts, where=is_positive, out=np.zeros(len(amounts)))
        # Each stratum gets one further amount of the typical size, so that none is without.
        found = strata.weighted(is_positive.astype(float)).totals() + 1
        typical = np.exp((strata.weighted(logs).totals() + logs[is_positive].mean()) / found)[strata.codes]
        chances = (found / (strata.totals() + 1 / is_positive.mean()))[strata.codes]
        # If the model is true and the amounts fall short of it, the sample has missed some large ones.
        scales = typical * max(expected.sum() / amounts.sum(), 1.0)
        return cls(chances=chances, pool=np.sort((amounts / typical)[is_positive]), scales=scales, seed=seed)

    @property
    def sd(self) -> Floats:
        """The standard deviation of each row's error."""
        moments = self.chances * np.mean(self.pool**2) - (self.chances * self.pool.mean()) ** 2
        return np.asarray(self.scales * np.sqrt(moments))

    def errors(self, draws: range) -> Floats:
        places = uniforms(self.seed, len(self.scales), draws) * (len(self.pool) / self.chances)
        drawn = np.append(self.pool, 0.0)[np.minimum(places, len(self.pool)).astype(np.intp)]
        return np.ascontiguousarray(((drawn - self.chances * self.pool.mean()) * self.scales).T)
