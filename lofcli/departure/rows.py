"""Rows of a fitted table as the departure sees them: in the response's units, under the user's weights."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.partition import Partition

Sum = TypeVar("Sum")


@dataclass(frozen=True, kw_only=True)
class Rows:
    """All rows of a table, one chunk of them, or a sample whose weights make up for the rest.

    Errors in different `buckets` are independent. `slope` is that of the mean on the link's scale, and
    `variance` is proportional to the errors' variance as the test modelled it.
    """

    columns: Mapping[str, Floats]
    observed: Floats
    mean: Floats
    weights: Floats
    slope: Floats
    variance: Floats
    jacobian: Floats  # n × rank: the ways in which the model's parameters can move the mean
    buckets: Partition
    are_clustered: bool  # whether errors within a bucket may be correlated
    sampled: Floats | float = 1.0  # each row's chance of being in the sample, by which its weight is divided
    absorbed: Partition | None = None  # the widest effect, if it is too wide to be in the Jacobian

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def residuals(self) -> Floats:
        return self.observed - self.mean

    @property
    def absorbed_rank(self) -> int:
        return self.absorbed.size if self.absorbed else 0

    def take(self, chosen: Ints) -> "Rows":
        arrays: dict[str, Any] = {
            name: value[chosen] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(
            self,
            **arrays,
            columns={name: values[chosen] for name, values in self.columns.items()},
            buckets=Partition(self.buckets.codes[chosen], self.buckets.size),
            absorbed=self.absorbed and Partition.of(self.absorbed.codes[chosen]),
        )


class Total(Protocol):
    """Applies `measure` to all rows of a table, perhaps chunk by chunk, and merges what it gives."""

    def __call__(
        self, label: str, measure: Callable[[Rows], Sum], merge: Callable[[Sum, Sum], Sum]
    ) -> Sum: ...
