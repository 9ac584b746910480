"""A sample of a long table that favours far values and rare levels, weighted to undo that (Horvitz–Thompson).

Terms are chosen on the sample, and their inner products come from it. Their sizes come from all rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Floats
from lofcli.departure.rows import Rows
from lofcli.engine.axes import Axis

# So many rows show any term that holds 0.1% of the squares, and give inner products to about 1%.
SAMPLE_ROWS = 50_000
# A row is drawn more often from this many standard deviations out, where a square or product rests on it.
FAR = 3.0


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """`moments` are each numeric covariate's centre and spread, and `rarities` go by a factor's codes."""

    rate: float
    moments: Mapping[str, tuple[float, float]]
    rarities: Mapping[str, Floats]

    @classmethod
    def of(cls, axes: tuple[Axis, ...], rows: int) -> "Sampler":
        """For a table of so many `rows`, from the axes of some of them that hold every level."""
        moments, rarities = {}, {}
        for axis in axes:
            if axis.is_factor:
                rarity = rarities[axis.name] = np.ones(int(axis.values[-1]) + 2)
                rarity[axis.values.astype(np.intp)] = len(axis.codes) / (
                    np.bincount(axis.codes) * axis.size * FAR**2
                )
            else:
                values = axis.values[axis.codes]
                moments[axis.name] = (
                    float(values.mean()),
                    float((values / np.ptp(values)).std() * np.ptp(values)),
                )
        return cls(rate=SAMPLE_ROWS / rows, moments=moments, rarities=rarities)

    def chances(self, columns: Mapping[str, Floats]) -> Floats:
        """Each row's chance of being drawn."""
        favour = [
            ((columns[name] - centre) / (FAR * spread)) ** 2
            for name, (centre, spread) in self.moments.items()
        ]
        favour = [values * values for values in favour]
        favour += [
            rarity[np.fmin(columns[name], len(rarity) - 1).astype(np.intp)]
            for name, rarity in self.rarities.items()
        ]
        return np.asarray(np.minimum(self.rate * np.fmax.reduce(favour, initial=1.0), 1.0))

    def draw(self, rows: Rows) -> Rows:
        """From rows that are all at hand. An absorbed effect's levels stay whole, with equal chances."""
        if rows.absorbed is None:
            chances, units = self.chances(rows.columns), np.arange(len(rows))
        else:
            chances, units = np.full(len(rows), self.rate), rows.absorbed.codes
        uniform = np.random.default_rng(1).permutation(units.max() + 1) / (units.max() + 1)
        drawn = np.flatnonzero(uniform[units] < chances)
        return weighted(rows.take(drawn), chances[drawn])


def weighted(rows: Rows, chances: Floats | float) -> Rows:
    """Rows that were drawn with these chances, weighted to stand for all."""
    return replace(rows, weights=rows.weights / chances, sampled=chances)
