"""The quantities that a formula computes from all rows: summaries, knots, levels and polynomials."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.formula.functions import SUMMARIES
from lofcli.formula.syntax import Node

Found = TypeVar("Found")


class TransformState:
    """The state of what patsy calls stateful transforms: center(), scale(), poly(), ns(), bs() and C().

    Their value in one row depends on all rows. This class computes from a table in memory, and a subclass
    remembers the results so that each chunk of a streamed table gets the same. In each method, `node` is an
    expression and `values` are its n values.
    """

    def cached(self, key: Hashable, find: Callable[[], Found]) -> Found:
        """The result of `find`, which a subclass computes once on its pilot sample and keeps under `key`.

        It must be the same for any sample that holds each level and each extreme.
        """
        return find()

    def summary(self, name: str, node: Node, values: Floats) -> float:
        """The mean, median, sd, min or max, by `name`."""
        return float(SUMMARIES[name](values))

    def quantiles(self, node: Node, values: Floats, count: int, ends: tuple[float, float]) -> Floats:
        """`count` evenly spaced quantiles of the values between the ends."""
        within = values[(ends[0] <= values) & (values <= ends[1])]
        return np.asarray(np.quantile(within, np.linspace(0, 1, count + 2)[1:-1]))

    def levels(self, node: Node, column: Column) -> Floats:
        return np.unique(column.values)

    def polynomials(self, node: Node, values: Floats, degree: int) -> Floats:
        """Orthonormal polynomials from degree 1, of shape (degree, n), by the Arnoldi iteration."""
        x = values - values.mean()
        x /= np.abs(x).max()
        basis = np.full((degree + 1, len(x)), len(x) ** -0.5)
        for power in range(1, degree + 1):
            column = x * basis[power - 1]
            for _ in range(2):
                column -= (basis[:power] @ column) @ basis[:power]
            basis[power] = column / np.linalg.norm(column)
        return basis[1:]


IN_MEMORY = TransformState()
