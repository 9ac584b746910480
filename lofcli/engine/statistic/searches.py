"""The tests of `--compare` that search over directions or orders. The bootstrap gives their p-values."""

from collections.abc import Sequence
from math import isqrt

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis, distinct_rows
from lofcli.engine.partition import Partition
from lofcli.engine.smoothers.bases import indicators
from lofcli.engine.smoothers.kernel import OnSites
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.statistic.comparisons import NotApplicable
from lofcli.engine.summary import Residuals, Sums

# Bounds the time, since each draw of these tests passes over all rows.
MAX_ROWS = 50_000
# Escanciano's matrix needs an angle for each triple of distinct rows.
MAX_ANGLE_SITES = 500
# Entries of all of a test's kernel matrices (160 MB), and of all of its cosines (32 MB).
KERNEL_BUDGET, COSINE_BUDGET = 20_000_000, 4_000_000
# Cosines of each covariate. More would find rougher misfit, but allow fewer rows within the budget.
MAX_ORDER = 20


def _rows_within(axes: Sequence[Axis], most: int = MAX_ROWS) -> int:
    """The number of rows. Raises NotApplicable if it is above `most`."""
    if (rows := len(axes[0].codes)) > most:
        raise NotApplicable(f"each draw passes over all rows, so it stops at {most:,} of them here")
    return rows


def _points(axes: Sequence[Axis], sites: Partition) -> Floats:
    """The standardized covariates (sites × columns). A factor's indicators have a total variance of 1."""
    members, shares = sites.members(), sites.totals() / len(sites.codes)
    parts = []
    for axis in (axis.take(members) for axis in axes):
        values = indicators(axis) if axis.is_factor else axis.values[axis.codes][None]
        centred = values - (values @ shares)[:, None]
        parts.append(centred / np.sqrt((centred**2 @ shares).sum()))
    return np.ascontiguousarray(np.concatenate(parts).T)


class Escanciano(OnSites):
    """Escanciano's Cramér–von Mises statistic of residuals cumulated along β'x, averaged over unit β."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.rows = _rows_within(axes)
        self.sites = distinct_rows(axes, self.rows)
        self.counts = self.sites.totals()
        self.matrix = None  # along one covariate there are only two directions
        if len(axes) > 1 or axes[0].is_factor:
            if self.sites.size > MAX_ANGLE_SITES:
                raise NotApplicable(f"its cost is cubic, so it stops at {MAX_ANGLE_SITES:,} distinct rows")
            self.matrix = _angle_matrix(_points(axes, self.sites), self.counts)

    def finish(self, sums: Sums) -> Floats:
        totals = sums[0]
        if self.matrix is not None:
            return np.asarray(np.einsum("ib,ib->b", totals, self.matrix @ totals) / self.rows**2)
        up, down = (self.counts[::way] @ np.cumsum(totals[::way], axis=0) ** 2 for way in (1, -1))
        return np.asarray((up + down) / (2 * self.rows**2))


def _angle_matrix(points: Floats, counts: Floats) -> Floats:
    """The sites × sites matrix of Escanciano's quadratic form.

    Entry ij is the sum over rows r of the chance that neither β'x_i nor β'x_j exceeds β'x_r, which is (π −
    the angle at x_r) / 2π.
    """
    squares = np.array([((points - point) ** 2).sum(axis=1) for point in points])
    inverses = 1 / np.sqrt(2 * np.where(squares > 0, squares, np.inf))
    angles = np.zeros_like(squares)
    for i in range(len(points) - 1):
        # The law of cosines, with a row for each later j and a column for each r.
        cosines = squares[i + 1 :] + squares[i]
        cosines -= squares[i, i + 1 :, None]
        cosines *= inverses[i + 1 :]
        cosines *= inverses[i]
        angles[i, i + 1 :] = np.arccos(cosines.clip(-1, 1, out=cosines), out=cosines) @ counts
    # Where r is i or j the angle is undefined. It was taken as a right angle, which gives ¼ for a true ½.
    upper = np.triu(counts.sum() / 2 - angles / (2 * np.pi) + (counts[:, None] + counts) / 4, 1)
    return np.asarray(upper + upper.T + np.diag((counts.sum() + counts) / 2))


class LavergnePatilea(OnSites):
    """Lavergne and Patilea's test: a kernel form along β'x, in the random direction where it is largest.

    The form is that of Zheng's test, but is not studentized.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        rows = _rows_within(axes)
        self.sites = distinct_rows(axes, rows).by_first_row()
        count = 1 if len(axes) == 1 and not axes[0].is_factor else 20 * isqrt(len(axes))
        if self.sites.size > (most := isqrt(KERNEL_BUDGET // count)):
            raise NotApplicable(f"its cost is quadratic, so it stops at {most:,} distinct rows here")
        h = 1.06 * rows**-0.2
        indices = _random_indices(_points(axes, self.sites), count) / (h * np.sqrt(2))
        kernels = indices[:, :, None] - indices[:, None]
        self.kernels = np.exp(np.negative(np.square(kernels, out=kernels), out=kernels), out=kernels)
        self.scale = 1 / ((rows - 1) * h * np.sqrt(2 * np.pi))

    def finish(self, sums: Sums) -> Floats:
        totals, squares = sums
        forms = np.array([np.einsum("ib,ib->b", totals, kernel @ totals) for kernel in self.kernels])
        forms -= squares.sum(axis=0)
        return np.asarray(self.scale * forms[np.abs(forms).argmax(axis=0), np.arange(forms.shape[1])])


def _random_indices(points: Floats, count: int) -> Floats:
    """The indices β'x (count × sites) for directions that are uniform on the sphere.

    The directions are random combinations of the rows, so the order, signs and labels of the columns cannot
    matter. They are part of the statistic, and must not change with --seed.
    """
    left, singular, _ = np.linalg.svd(points, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    directions = np.random.default_rng(0).standard_normal((count, len(points))) @ left[:, kept]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.asarray(directions @ (left * singular)[:, kept].T)


class OrderSelection:
    """The order selection test: the largest γ at which some k cosines beat none, by RSS/σ̂² + γk.

    That is the largest mean of the first k squared coefficients, over σ̂². The null variance of their sum
    is 2k, so the penalty is proportional to it, where the paper's is proportional to its root.
    """

    def __init__(self, axes: Sequence[Axis], space: ResidualSpace) -> None:
        numeric = [axis for axis in axes if not axis.is_factor]
        _rows_within(axes, min(MAX_ROWS, COSINE_BUDGET // (MAX_ORDER * max(len(numeric), 1))))
        # Each cosine is a step of its own, so that the basis keeps their order.
        steps = (enumerate(space.cosines(axis, MAX_ORDER)[:, None], 1) for axis in numeric)
        self.bases = [added.basis for added in map(space.beyond_model, steps) if added is not None]
        self.free = space.free
        if not self.bases:
            raise NotApplicable("no cosine of a numeric covariate adds anything to this model")

    def start(self, width: int) -> Sums:
        return [np.zeros(width), *(np.zeros((len(basis), width)) for basis in self.bases)]

    def add(self, sums: Sums, rows: slice, residuals: Residuals, squares: Floats | None) -> None:
        assert squares is not None
        sums[0] += squares.sum(axis=0)
        for basis, total in zip(self.bases, sums[1:], strict=True):
            total += basis[:, rows] @ residuals

    def finish(self, sums: Sums) -> Floats:
        rss, *coefficients = sums
        means = [np.cumsum(c**2, axis=0) / np.arange(1, len(c) + 1)[:, None] for c in coefficients]
        return np.asarray(np.concatenate(means).max(axis=0) * self.free / np.where(rss > 0, rss, np.inf))
