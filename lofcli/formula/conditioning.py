"""An accurate orthonormal basis for a linear model, however its columns are scaled or shifted.

A cubic in epoch seconds differs from a quadratic only past the 16th digit. So a column that nearly lies in
the span of earlier ones is recomputed in double-double arithmetic, and its projection on them is subtracted
before rounding. It is redundant if what remains is no larger than the effect of perturbing the data's last
digits.
"""

import zlib
from collections.abc import Mapping, Sequence
from operator import add, mul, sub, truediv

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.algebra import recombine
from lofcli.engine.fit.model import OrthonormalDesign
from lofcli.formula.double_double import DoubleDouble
from lofcli.formula.evaluation import Scope
from lofcli.formula.syntax import Node

# The factor by which cancellation may magnify rounding errors before extra digits are used. It leaves 11 of
# 16 digits.
TOLERATED_LOSS = 1e5
# Data are trusted to 13 digits: spreadsheets and R write 15.
PERTURBATION = 1e-13
# The rows that are recomputed from perturbed data. They only have to show the size of the effect.
PERTURBED_ROWS = 1_000
# The relative rounding error of double-double arithmetic, about 1e-32, with room for it to accumulate.
PRECISE_ROUNDING = 1e-30
# Each pass removes up to 16 digits of cancellation, so a few exhaust the 32 that there are.
MAX_PASSES = 6

_OPERATIONS = {"+": add, "-": sub, "*": mul, "/": truediv}


def orthonormal_design(
    design: Floats, columns: Sequence[Node], data: Mapping[str, Floats]
) -> OrthonormalDesign:
    """Orthonormalize a design matrix. `design` (k × n) holds the values of `columns`, and is overwritten."""
    # Powers of two scale without rounding.
    largest = np.maximum(design.max(axis=1, initial=0), -design.min(axis=1, initial=0))
    scales = np.ldexp(1.0, -np.frexp(largest)[1].clip(-1000, 1000))
    design *= scales[:, None]
    frame = _by_cholesky(design) or _GramSchmidt(design, _PreciseColumns(design, columns, data, scales)).run()
    return OrthonormalDesign(frame.basis, scales[:, None] * frame.to_theta, frame.redundant)


def _by_cholesky(design: Floats) -> OrthonormalDesign | None:
    """CholeskyQR2, in place, or None if the design is ill-conditioned.

    The second pass restores orthogonality.
    """
    gram = design @ design.T
    try:
        first = np.linalg.inv(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError:
        return None
    if not (np.abs(first) @ np.sqrt(gram.diagonal()) < TOLERATED_LOSS).all():
        return None
    recombine(first, design)
    second = np.linalg.inv(np.linalg.cholesky(design @ design.T))
    recombine(second, design)
    return OrthonormalDesign(design, first.T @ second.T, {})


class _PreciseColumns:
    """The design's columns in double-double precision.

    Each has the n rows, followed by the `repeated` rows computed from perturbed data.
    """

    def __init__(
        self, design: Floats, columns: Sequence[Node], data: Mapping[str, Floats], scales: Floats
    ) -> None:
        self.n = design.shape[1]
        peaks = [np.abs(column).argmax() for column in design]
        self.repeated = np.union1d(np.arange(0, self.n, 1 + self.n // PERTURBED_ROWS), peaks)
        self.columns, self.scales, self.scope = columns, scales, Scope(data)
        self.replaced: dict[int, DoubleDouble] = {}

    def __getitem__(self, index: int) -> DoubleDouble:
        if index in self.replaced:
            return self.replaced[index]
        column, scale = self._evaluate(self.columns[index]), self.scales[index]
        if not np.isfinite(column.high).all():  # an infinite or huge part of a finite whole
            column = self._rounded(self.columns[index])
        return DoubleDouble(
            np.broadcast_to(column.high * scale, self.n + len(self.repeated)), column.low * scale
        )

    def sensitivity(self, column: DoubleDouble) -> float:
        """The largest change in a column that the perturbation of the data causes."""
        return float(np.abs(column.high[self.n :] - column.high[self.repeated]).max())

    def _evaluate(self, node: Node) -> DoubleDouble:
        """Evaluate arithmetic and integer powers in double-double precision, and the rest in double."""
        if node.is_call("I"):
            return self._evaluate(node.args[0])
        if node.kind == "negate":
            return -self._evaluate(node.args[0])
        if node.kind == "power" and not node.args[1].columns:
            exponent = float(self.scope.value(node.args[1]))
            if exponent.is_integer() and 0 < abs(exponent) <= 64:
                power = self._evaluate(node.args[0]) ** int(abs(exponent))
                return power if exponent > 0 else DoubleDouble(1.0) / power
        if node.kind not in ("sum", "product"):
            return self._rounded(node)
        total = self._evaluate(node.args[0])
        for operator, arg in zip(node.operators[1:], node.args[1:], strict=True):
            total = _OPERATIONS[operator](total, self._evaluate(arg))
        return total

    def _rounded(self, node: Node) -> DoubleDouble:
        """A node's values in double precision, followed by their perturbed copies."""
        values = self.scope.value(node)
        if np.ndim(values) == 0:
            return DoubleDouble(values)
        again = values[self.repeated]
        # Indicators are exact. Anything else is perturbed alike wherever it appears.
        noise = np.random.default_rng(zlib.crc32(ascii(str(node)).encode())).uniform(-1, 1, len(again))
        again = np.where(again == 1, again, again * (1 + PERTURBATION * noise))
        return DoubleDouble(np.concatenate([values, again]))


class _GramSchmidt:
    """Gram–Schmidt with reorthogonalization. Of two collinear columns, the later is the redundant one."""

    def __init__(self, design: Floats, precise: _PreciseColumns) -> None:
        k = len(design)
        self.design, self.precise = design, precise
        self.kept: list[int] = []
        self.sizes = np.linalg.norm(design, axis=1)
        # A working column is an original one, less whatever was taken out of it with extra digits.
        self.working_sizes = self.sizes.copy()
        self.to_original = np.eye(k)
        self.basis_from_working = np.zeros((k, k))

    def run(self) -> OrthonormalDesign:
        redundant = {}
        for index in range(len(self.design)):
            if not self._add(index):
                shares = np.abs(self.to_original[:index, index]) * self.sizes[:index]
                redundant[index] = tuple(np.flatnonzero(shares > 1e-7 * self.sizes[index]).tolist())
        rank = len(self.kept)
        return OrthonormalDesign(
            self.design[:rank], self.to_original @ self.basis_from_working[:, :rank], redundant
        )

    def _add(self, index: int) -> bool:
        """Add a column to the basis, or return False if it is redundant.

        The basis overwrites the design's first rows.
        """
        rank, values = len(self.kept), self.design[index]
        if self.sizes[index] == 0:
            return False
        for _ in range(MAX_PASSES):
            remainder, weights = self._project(values)
            length = np.linalg.norm(remainder)
            shares = np.abs(weights) * self.working_sizes
            if self.working_sizes[index] + shares.sum() < TOLERATED_LOSS * length:
                self.design[rank] = remainder / length
                weights[index] = -1
                self.basis_from_working[:, rank] = -weights / length
                self.kept.append(index)
                return True
            column = self.precise[index]
            for earlier in np.flatnonzero(shares > 1e-14 * self.working_sizes[index]).tolist():
                column -= self.precise[earlier] * DoubleDouble(weights[earlier])
                self.to_original[:, index] -= weights[earlier] * self.to_original[:, earlier]
            values = column.high[: self.precise.n]
            floor = PRECISE_ROUNDING * np.abs(self.to_original[:, index]).sum()
            if np.abs(values).max() <= self.precise.sensitivity(column) + floor:
                break
            self.precise.replaced[index] = column
            self.working_sizes[index] = np.linalg.norm(values)
        self.precise.replaced.pop(index, None)
        return False

    def _project(self, values: Floats) -> tuple[Floats, Floats]:
        """The residual of `values` on the basis, and their coefficients on the working columns."""
        basis = self.design[: len(self.kept)]
        first = basis @ values
        remainder = values - first @ basis
        second = basis @ remainder
        remainder -= second @ basis
        return remainder, self.basis_from_working[:, : len(basis)] @ (first + second)
