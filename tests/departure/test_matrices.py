"""The products of the departure's matrices, against dense ones."""

import numpy as np
import pytest

from lofcli.departure.matrices import Sparse, cross, inner_products, sums_by
from lofcli.engine.partition import Partition


def sparse_and_dense(rng, rows, entries, size):
    """A row may have two entries in one column, as those that reach no function do."""
    at, values = rng.integers(0, size, (entries, rows)), rng.normal(size=(entries, rows))
    return Sparse(at, values, size), np.einsum("er,erk->rk", values, np.eye(size)[at])


@pytest.mark.parametrize("rows", [50, 3_500])
@pytest.mark.parametrize("width", [0, 1, 12])
def test_every_product_is_that_of_the_dense_matrices(rows, width):
    rng = np.random.default_rng(rows)
    (first, a), (second, b) = sparse_and_dense(rng, rows, 4, 9), sparse_and_dense(rng, rows, 1, 1)
    plain, values, coefficients = (
        rng.normal(size=(rows, width)),
        rng.normal(size=rows),
        rng.normal(size=(9, 3)),
    )
    groups = Partition.of(rng.integers(0, 6, rows))
    members = np.eye(groups.size)[groups.codes] * values[:, None]
    for found, expected in [
        (cross(first, second), a.T @ b),
        (cross(plain, first), plain.T @ a),
        (cross(first, plain), a.T @ plain),
        (first @ coefficients, a @ coefficients),
        (first @ coefficients[:, 0], a @ coefficients[:, 0]),
        (inner_products(first, values), a.T @ values),
        (sums_by(groups, first, values), a.T @ members),
        (sums_by(groups, plain, values), plain.T @ members),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9, strict=True)
