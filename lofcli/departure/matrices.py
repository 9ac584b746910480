"""The matrix of a block's functions, in which each row has the same few entries, and its products."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.partition import SPARSE_FROM_ROWS, Partition, add_at

# Below this, dense products are quick enough to spare the import of scipy.sparse.
SPARSE_FROM_ENTRIES = 300_000
# So few dense columns are summed more quickly one by one.
FEW_COLUMNS = 8

Array = Any
"""A NumPy array, or a sparse array of SciPy's."""


@dataclass(frozen=True, eq=False)
class Sparse:
    """The n × size matrix whose row i has `values[:, i]` in the columns `at[:, i]` (the ELLPACK format).

    A product of two takes a third of the time that SciPy's general one does.
    """

    at: Ints
    values: Floats
    size: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.at.shape[1], self.size

    def __matmul__(self, coefficients: Floats) -> Floats:
        if coefficients.ndim > 1:
            return np.asarray(as_array(self) @ coefficients)
        return np.asarray(np.einsum("ij,ij->j", self.values, coefficients.take(self.at)))


Matrix = Floats | Sparse


def as_matrix(at: Ints, values: Floats, size: int) -> Matrix:
    """The matrix that `Sparse` describes, which is dense if it is small."""
    rows = at.shape[1]
    if rows * size < SPARSE_FROM_ENTRIES and rows < SPARSE_FROM_ROWS:
        places = (at + size * np.arange(rows)).ravel()
        return np.asarray(np.bincount(places, values.ravel(), rows * size), float).reshape(rows, size)
    return Sparse(at, values, size)


def as_array(matrix: Matrix | Array) -> Array:
    if not isinstance(matrix, Sparse):
        return matrix
    from scipy.sparse import csr_array

    columns = np.ascontiguousarray(matrix.at.T, np.int32).ravel()
    starts = np.arange(0, len(columns) + 1, len(matrix.at), dtype=np.int32)
    return csr_array((matrix.values.T.ravel(), columns, starts), shape=matrix.shape)


def cross(first: Matrix | Array, second: Matrix | Array) -> Floats:
    """first′ second, as a NumPy array."""
    if isinstance(second, Sparse) and isinstance(first, np.ndarray) and first.shape[1] <= FEW_COLUMNS:
        return np.reshape([inner_products(second, column) for column in first.T], (-1, second.size))
    if not (isinstance(first, Sparse) and isinstance(second, Sparse)):
        product = as_array(first).T @ as_array(second)
        return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())
    sums = np.zeros(first.size * second.size)
    for starts, values in zip(first.at * second.size, first.values, strict=True):
        for at, others in zip(second.at, second.values, strict=True):
            add_at(sums, starts + at, values * others)
    return sums.reshape(first.size, second.size)


def inner_products(matrix: Matrix, values: Floats) -> Floats:
    """matrix′ values."""
    if isinstance(matrix, Sparse):
        return np.asarray(
            np.bincount(matrix.at.ravel(), (matrix.values * values).ravel(), matrix.size), float
        )
    return matrix.T @ values


def sums_by(groups: Partition, matrix: Matrix, values: Floats) -> Floats:
    """Each column of a matrix times the values, summed in each group of rows: k × groups."""
    if isinstance(matrix, np.ndarray) and matrix.shape[1] > FEW_COLUMNS and len(matrix) < SPARSE_FROM_ROWS:
        return groups.weighted(values).sum(matrix).T
    return cross(matrix, Sparse(groups.codes[None], values[None], groups.size))
