"""Covariates as distinct values mapped to the unit interval, and the rules that cut them into cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.partition import Partition
from lofcli.errors import LofError

# Far above rounding error, so that a value on a cell boundary falls on the same side in any units.
BOUNDARY_SLACK = 1e-9
FITTED = "fitted values"


@dataclass(frozen=True, eq=False)
class Axis:
    """One covariate. Row i has the value `values[codes[i]]`, which lies at `z[codes[i]]` in [0, 1]."""

    name: str
    codes: Ints
    values: Floats
    z: Floats
    is_factor: bool = False

    @classmethod
    def ranked(cls, name: str, column: Floats, is_factor: bool = False) -> "Axis":
        """A covariate whose z is (mid-rank − ½)/n, so that tied values stay tied."""
        values, codes = np.unique(column, return_inverse=True)
        return cls(name, codes, values, mid_ranks(np.bincount(codes)), is_factor)

    @classmethod
    def of_fitted(cls, fitted: Floats) -> "Axis":
        """Fitted values as a covariate; those that differ only by rounding count as tied."""
        values, codes = np.unique(fitted, return_inverse=True)
        rounding = max(1e-10 * (values[-1] - values[0]), 1e-13 * np.abs(values).max())
        is_new = np.concatenate([[True], np.diff(values) > rounding])
        codes = (np.cumsum(is_new) - 1)[codes]
        return cls(FITTED, codes, values[is_new], mid_ranks(np.bincount(codes)))

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def partition(self) -> Partition:
        """The rows of each distinct value."""
        return Partition(self.codes, self.size)

    @property
    def is_graded(self) -> bool:
        """Whether it is numeric with more than two values, so that the mean can bend along it."""
        return not self.is_factor and self.size > 2

    def take(self, order: Ints) -> "Axis":
        """The same covariate on these rows. Its values and z stay as they are."""
        return replace(self, codes=self.codes[order])

    def on_range(self, support: tuple[float, float] | None) -> "Axis":
        """The same covariate with z linear in its values."""
        if self.is_factor:
            return self
        low, high = support or (self.values[0], self.values[-1])
        if self.values[0] < low or self.values[-1] > high:
            raise LofError(
                f"{self.name} runs from {self.values[0]:g} to {self.values[-1]:g}, outside "
                f"--support {low:g}:{high:g}. Widen the support, or leave it out."
            )
        return replace(self, z=(self.values - low) / (high - low))

    def cells(self, count: int) -> Ints:
        """The bin of each row, among `count` of equal width in z (Example 1b), or a factor's level."""
        if self.is_factor:
            return self.codes
        return np.minimum((self.z[self.codes] * count + BOUNDARY_SLACK).astype(np.intp), count - 1)

    def narrow_cells(self, in_rank: int, in_value: float = 0, slack: float = 0.0) -> Partition:
        """A partition of the distinct values into runs that are narrow in rank and, optionally, in value.

        A ranked axis is cut into `in_rank` parts of about equal count, and also into `in_value` parts of
        equal width, so that a long tail is not one cell. A factor, or an axis with at most `in_rank` values,
        has a cell for each value. A rank within `slack` of a cell's width below a cut counts as above it.
        """
        if self.is_factor or self.size <= in_rank:
            return Partition.of(np.unique(self.values, return_inverse=True)[1])
        position = (self.values - self.values[0]) / np.ptp(self.values)
        labels = (self.z * in_rank + slack).astype(np.intp) + (position * in_value).astype(np.intp)
        return Partition.of(labels)


def mid_ranks(mass: Floats | Ints) -> Floats:
    """The middle of each value's share of [0, 1], given the counts or weights of the values in order."""
    return np.asarray((np.cumsum(mass) - mass / 2) / mass.sum())


def distinct_rows(axes: Sequence[Axis], rows: int) -> Partition:
    """The partition into sites, each of which holds the rows that agree in all these covariates."""
    return Partition.crossing((axis.codes for axis in axes), rows)


def coordinates(axes: Sequence[Axis], rows: Ints) -> tuple[Floats, Ints]:
    """These rows' z (numeric axes × rows) and strata, which number the combinations of factor levels."""
    z = np.array([axis.z[axis.codes[rows]] for axis in axes if not axis.is_factor]).reshape(-1, len(rows))
    strata = Partition.crossing((axis.codes[rows] for axis in axes if axis.is_factor), len(rows))
    return z, strata.codes
