"""Orthonormal bases of functions. Each is a count × n array, with one function in each row."""

from collections.abc import Sequence

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.errors import LofError
from lofcli.limits import MAX_BASIS_COLUMNS, MAX_MATRIX_ENTRIES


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
    return basis.take(axis.codes, axis=1)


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
            remainder -= (remainder @ basis.T) @ basis
        is_left = np.einsum("ij,ij->i", remainder, remainder) > tolerance**2
        if not is_left.all():
            remainder = remainder[is_left]
        if len(remainder) == 0:
            break
        remainder, smallest = _normalised(remainder, tolerance)
        if smallest > 0.1:
            break
    return remainder


def _normalised(functions: Floats, tolerance: float) -> tuple[Floats, float]:
    """An orthonormal basis of the functions' span, and the smallest singular value that was kept."""
    gram = functions @ functions.T
    squares, rotation = np.linalg.eigh(gram) if len(gram) > 1 else (gram[0], np.ones((1, 1)))
    if squares[0] > 1e-8 * max(squares[-1], 1.0):
        return (rotation / np.sqrt(squares)).T @ functions, float(np.sqrt(squares[0]))
    # The Gram matrix is much faster than the SVD, but cannot reveal rank.
    directions, singular, _ = np.linalg.svd(functions.T, full_matrices=False)
    kept = singular > tolerance
    return np.ascontiguousarray(directions.T[kept]), float(singular[kept].min(initial=1.0))
