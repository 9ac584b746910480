"""What a formula takes from all rows at once: summaries, knots, levels and orthogonal polynomials."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.formula.functions import SUMMARIES
from lofcli.formula.syntax import Node

Found = TypeVar("Found")


class TransformState:
    """For rows that are the whole table. `node` is an expression as written, and has `values` in them."""

    def evident(self, key: Hashable, find: Callable[[], Found]) -> Found:
        """Something that a sample shows as well, if it holds each level and each extreme."""
        return find()

    def summary(self, name: str, node: Node, values: Floats) -> float:
        return float(SUMMARIES[name](values))

    def quantiles(self, node: Node, values: Floats, count: int, ends: tuple[float, float]) -> Floats:
        """That many evenly spaced ones, of the values between the ends."""
        within = values[(ends[0] <= values) & (values <= ends[1])]
        return np.asarray(np.quantile(within, np.linspace(0, 1, count + 2)[1:-1]))

    def levels(self, node: Node, column: Column) -> Floats:
        return np.unique(column.values)

    def polynomials(self, node: Node, values: Floats, degree: int) -> Floats:
        """Orthonormal, from degree 1. Each is x times the one before, less its part in all earlier ones."""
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
