"""The test written out literally with n × n matrices, as a slow reference for the engine."""

from functools import cache
from itertools import product

import numpy as np
from scipy.interpolate import BSpline
from scipy.stats import rankdata

KERNELS = {
    "gaussian": lambda t: np.exp(-(t**2) / 2),
    "triangular": lambda t: np.maximum(1 - np.abs(t), 0).round(12),
    "laplace": lambda t: np.exp(-np.abs(t)),
    "cauchy": lambda t: 1 / (1 + t**2),
}


def unit_scale(x, scale):
    """`x` and the result have one row for each covariate."""
    if scale == "rank":
        return (rankdata(x, axis=1) - 0.5) / x.shape[1]
    return (x - x.min(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)


def projection(columns):
    columns = np.array(
        [column / np.linalg.norm(column) for column in columns if np.abs(column).max() > 1e-20]
    )
    left, singular, _ = np.linalg.svd(columns.T, full_matrices=False)
    basis = left[:, singular > 1e-10 * singular[0]]
    return basis @ basis.T


def hollow(matrix):
    return matrix - np.diag(np.diag(matrix))


def tensor(z, degree):
    """Chebyshev products on the range of z, which span the tensor polynomials."""
    nodes = [2 * (row - row.min()) / (np.ptp(row) or 1) - 1 for row in z]
    tables = [np.polynomial.chebyshev.chebvander(row, degree).T for row in nodes]
    return [np.prod(functions, axis=0).round(14) for functions in product(*tables)]


@cache
def daubechies(x):
    """The scaling function with four taps, by its refinement equation. Every float is a dyadic number."""
    root = 3**0.5
    if not 0 < x < 3:
        return 0.0
    if x in (1, 2):
        return (1 + root) / 2 if x == 1 else (1 - root) / 2
    taps = [1 + root, 3 + root, 3 - root, 1 - root]
    return sum(tap / 4 * daubechies(2 * x - k) for k, tap in enumerate(taps))


def oriented(z, y):
    """Each covariate runs towards the larger squared deviations of the response."""
    return np.where(((z - 0.5) @ (y - y.mean()) ** 2 < 0)[:, None], 1 - z, z)


def local_fits(z, h, degree, kernel, strata=None):
    """Row i gives the intercept of the weighted least-squares polynomial around z_i."""
    powers = np.array([p for p in product(range(degree + 1), repeat=len(z)) if sum(p) <= degree])
    fits = []
    for i, centre in enumerate(z.T):
        t = (z.T - centre) / h
        roots = np.sqrt(KERNELS[kernel](t).prod(axis=1) * (1 if strata is None else strata == strata[i]))
        design = (t[:, None] ** powers).prod(axis=2) * roots[:, None]
        ridge = np.diag(np.sqrt(1e-9 * ((design**2).sum(axis=0) + roots @ roots)))[1:]
        fits.append(np.linalg.pinv(np.vstack([design, ridge]))[0, : len(t)] * roots)
    return np.array(fits)


def wavelets(z, cells):
    positions = (z * cells).round(13)
    return [np.round([daubechies(x - k) for x in row], 14) for row in positions for k in range(-2, cells)]


def matrix(z, h, smoother, degree=0, kernel="gaussian"):
    n, cells = z.shape[1], round(1 / h)
    if smoother == "bins":
        labels = np.minimum(np.floor((z * cells).round(10)), cells - 1)
        whole = np.zeros((n, n))
        for label in np.unique(labels, axis=1).T:
            rows = np.flatnonzero((label == labels.T).all(axis=1))
            whole[np.ix_(rows, rows)] = projection(tensor(z[:, rows], degree))
        return hollow(whole)
    if smoother == "poly":
        return hollow(projection(tensor(z, int(1 / h))))
    if smoother == "additive":
        return hollow(projection([column for row in z for column in tensor(row[None], int(1 / h))]))
    if smoother == "spline":
        knots = np.r_[0, 0, 0, np.linspace(0, 1, cells + 1), 1, 1, 1]
        return hollow(projection([c for row in z for c in BSpline.design_matrix(row, knots, 3).toarray().T]))
    if smoother == "wavelet":
        return hollow(projection(wavelets(z, cells)))
    if smoother == "local":
        fits = local_fits(z, h, degree, kernel)
        return hollow(fits + fits.T) / 2
    near = hollow(np.prod([KERNELS[kernel]((row[:, None] - row) / h) for row in z], axis=0))
    sums = near.sum(axis=1)
    scale = np.divide(1, np.sqrt(sums), out=np.zeros(n), where=sums > 0)
    return near * scale * scale[:, None]


def local_variance(z, series, bandwidth):
    distances = np.abs(z[:, :, None] - z[:, None]).max(axis=0)
    return np.array([series[row <= bandwidth + 1e-12].var() for row in distances])


def rice_variance(x, series):
    """For x without ties."""
    return np.full(len(x), (np.diff(series[np.argsort(x)]) ** 2).sum() / (2 * (len(x) - 1)))


def levels(matrices, residuals, variances):
    """T_h, v_h and v_{h,h0}, one row for each matrix."""
    return np.array(
        [
            [
                residuals @ w @ residuals,
                np.sqrt(2 * variances @ w**2 @ variances),
                np.sqrt(2 * variances @ (w - matrices[0]) ** 2 @ variances),
            ]
            for w in matrices
        ]
    )


def statistic(table, gamma):
    return table[np.argmax(table[:, 0] - gamma * table[:, 2]), 0] / table[0, 1]
