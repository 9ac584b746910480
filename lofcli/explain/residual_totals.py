"""Sums of the residuals over all rows of a table, and its most extreme row."""

from dataclasses import dataclass, replace

import numpy as np

from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.engine.fit.generalized import Outcome


@dataclass(frozen=True, kw_only=True)
class OneRow:
    """A row, with its residual in the response's units and its squared residual under the test's weights."""

    table: Table
    residual: float
    tested_square: float

    @classmethod
    def at(cls, row: int, table: Table, outcome: Outcome, tested: Floats) -> "OneRow":
        residual = float(outcome.observed[row] - outcome.mean[row])
        alone = replace(table, columns={}).take(np.array([row]))
        return cls(table=alone, residual=residual, tested_square=float(tested[row] ** 2))


@dataclass(frozen=True, kw_only=True)
class ResidualTotals:
    """`total` and `squares` are in the response's units, under the user's weights. Those of chunks add up."""

    weight: float
    total: float
    squares: float
    tested_squares: float
    largest: OneRow

    @classmethod
    def of(cls, table: Table, outcome: Outcome, tested: Floats) -> "ResidualTotals":
        """`tested` are the residuals under the test's weights."""
        weights, residuals = outcome.weights, outcome.observed - outcome.mean
        return cls(
            weight=float(weights.sum()),
            total=float(weights @ residuals),
            squares=float((weights * residuals) @ residuals),
            tested_squares=float(tested @ tested),
            largest=OneRow.at(int(np.abs(tested).argmax()), table, outcome, tested),
        )

    def __add__(self, other: "ResidualTotals") -> "ResidualTotals":
        return ResidualTotals(
            weight=self.weight + other.weight,
            total=self.total + other.total,
            squares=self.squares + other.squares,
            tested_squares=self.tested_squares + other.tested_squares,
            largest=max(self.largest, other.largest, key=lambda row: row.tested_square),
        )
