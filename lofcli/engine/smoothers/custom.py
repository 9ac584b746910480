"""A smoother made of the user's own matrices (Section 5.1)."""

from collections.abc import Mapping

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.summary import Sums, WholeBlock


class Matrices(WholeBlock):
    """A smoother of dense, already validated matrices by h, restricted to `rows` in that order."""

    def __init__(self, matrices: Mapping[float, Floats], rows: Ints) -> None:
        self.h = tuple(sorted(matrices, reverse=True))
        self.rows = len(rows)
        self.matrices = [matrices[h][np.ix_(rows, rows)] for h in self.h]

    def finish(self, sums: Sums) -> Floats:
        return np.array([_quadratic(matrix, sums[0]) for matrix in self.matrices])

    def inner_products(self, variances: Floats) -> tuple[Floats, Floats]:
        own = [_quadratic(matrix * matrix, variances) for matrix in self.matrices]
        crossed = [_quadratic(matrix * self.matrices[0], variances) for matrix in self.matrices]
        return np.array(own), np.array(crossed)

    def smooth(self, level: int, block: Floats) -> tuple[Floats, Floats]:
        return self.matrices[level] @ block, np.zeros(self.rows)


def _quadratic(matrix: Floats, block: Floats) -> Floats:
    return np.asarray((block * (matrix @ block)).sum(axis=0))
