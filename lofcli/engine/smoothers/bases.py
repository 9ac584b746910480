"""Orthonormal bases of functions. Each is a count × n array, with one function in each row."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.fit.algebra import recombine
from lofcli.engine.summary import row_tiles
from lofcli.errors import LofError
from lofcli.limits import MAX_BASIS_COLUMNS, MAX_MATRIX_ENTRIES

# An eigenvalue of a Gram matrix below this share of the largest has lost half its digits.
GRAM_RESOLUTION = 1e-8


def check_size(columns: int, rows: int) -> None:
    """Refuses a basis that would be too large, before its memory is taken."""
    if columns > MAX_BASIS_COLUMNS or columns * rows > MAX_MATRIX_ENTRIES:
        raise LofError(
            f"This smoother needs more basis columns than the limit of "
            f"{min(MAX_BASIS_COLUMNS, MAX_MATRIX_ENTRIES // rows):,} for {rows:,} rows. "
            "Use fewer --levels, a larger --h0, fewer covariates in --on, or --smoother auto."
        )


def polynomials(axis: Axis, nodes: Floats, degree: int, root_weights: Floats | None = None) -> Floats:
    """Polynomials in `nodes` (one per distinct value) that are orthonormal once times the root weights.

    They come from the Arnoldi recurrence, which keeps its rank where plain powers would lose it. There are
    fewer than degree + 1 of them where the distinct values allow no more.
    """
    return polynomials_at_values(axis, nodes, degree, root_weights).take(axis.codes, axis=1)


def polynomials_at_values(axis: Axis, nodes: Floats, degree: int, root_weights: Floats | None) -> Floats:
    """The same `polynomials`, with a column for each distinct value and not for each row."""
    mass = np.bincount(axis.codes, None if root_weights is None else root_weights**2)
    nodes = nodes - nodes[len(nodes) // 2]
    nodes /= np.abs(nodes).max() or 1.0
    basis: Floats = np.empty((min(degree + 1, axis.size), axis.size))
    root_mass = np.sqrt(mass)
    basis[0] = root_mass / np.sqrt(mass.sum())
    for k in range(1, len(basis)):
        raised = nodes * basis[k - 1]
        before = np.linalg.norm(raised)
        # In exact arithmetic only the last two functions count; a pass over all removes the rounding.
        for earlier in (basis[max(k - 2, 0) : k], basis[:k]):
            raised -= (earlier @ raised) @ earlier
        after = np.linalg.norm(raised)
        if after <= 1e-12 * before:
            basis = basis[:k]
            break
        basis[k] = raised / after
    basis /= root_mass
    return basis


def indicators(axis: Axis) -> Floats:
    """The indicator of each distinct value (size × n)."""
    return np.asarray(axis.codes == np.arange(axis.size)[:, None], dtype=float)


def products(first: Floats, second: Floats) -> Floats:
    """The product of each function in `first` with each in `second`."""
    return (first[:, None] * second).reshape(-1, first.shape[1])


def orthonormal(functions: Floats, against: Sequence[Floats] = (), tolerance: float = 1e-10) -> Floats:
    """An orthonormal basis of what `functions` add to the mutually orthogonal bases in `against`.

    Directions smaller than `tolerance`, relative to the functions' own lengths, count as nothing.
    """
    lengths = np.sqrt(np.einsum("ij,ij->i", functions, functions))
    remainder = functions / np.where(lengths > 0, lengths, 1.0)[:, None]
    # A second round restores the orthogonality that normalising a small remainder costs.
    for _ in range(2):
        for basis in against:
            coordinates = remainder @ basis.T
            for rows in row_tiles(remainder.shape[1]):
                remainder[:, rows] -= coordinates @ basis[:, rows]
        is_left = np.einsum("ij,ij->i", remainder, remainder) > tolerance**2
        if not is_left.all():
            remainder = remainder[is_left]
        if len(remainder) == 0:
            break
        remainder, smallest = _normalised(remainder, tolerance)
        if smallest > 0.005:  # then the loss is below 1e-11
            break
    return remainder


def _normalised(functions: Floats, tolerance: float) -> tuple[Floats, float]:
    """An orthonormal basis of the functions' span, and a lower bound on the singular values that were kept.

    Cholesky's factor is quickest, then the Gram matrix's eigenvectors. Only the SVD can reveal rank, so it
    gets the few directions that are too small for those. `functions` may be overwritten.
    """
    gram = functions @ functions.T
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(np.linalg.cholesky(gram))
        sizes = np.abs(inverse)
        least = 1 / min(np.linalg.norm(inverse) ** 2, sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
        if least > GRAM_RESOLUTION * max(gram.trace(), 1.0) and least > tolerance**2:
            recombine(inverse, functions)
            return functions, float(np.sqrt(least))
    squares, rotation = np.linalg.eigh(gram)
    is_clear = squares > max(GRAM_RESOLUTION * max(squares[-1], 1.0), tolerance**2)
    basis = (rotation[:, is_clear] / np.sqrt(squares[is_clear])).T @ functions
    smallest, rest = np.sqrt(squares[is_clear].min(initial=1.0)), rotation[:, ~is_clear].T @ functions
    if np.linalg.norm(rest) <= tolerance:
        return basis, float(smallest)
    rest -= (rest @ basis.T) @ basis
    directions, singular, _ = np.linalg.svd(rest.T, full_matrices=False)
    kept = singular > tolerance
    return np.vstack([basis, directions.T[kept]]), float(singular[kept].min(initial=smallest))
