"""Least squares for a model that is linear in all its parameters: one projection."""

from typing import cast

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.algebra import BLOCK_ROWS, recombine
from lofcli.engine.fit.diagnosis import collinear_notices, is_exact, standard_errors
from lofcli.engine.fit.model import Affine, Fit, OrthonormalDesign
from lofcli.engine.fit.problem import Problem
from lofcli.engine.summary import row_tiles

MAX_CHOLESKY_CONDITION = 1e6


def fit_linear(problem: Problem) -> Fit:
    """Ignores the bounds."""
    frame = weighted_frame(problem)
    theta, residuals = project_on(frame, problem, problem.response)
    errors = standard_errors(frame.to_theta, residuals)
    errors[list(frame.redundant)] = np.nan
    exact = is_exact(problem, residuals)
    fitted = -residuals
    if problem.root_weights is not None:
        fitted /= problem.root_weights
    fitted += problem.response
    notices = collinear_notices(problem.model.names, frame.redundant)
    return Fit(theta, errors, fitted, residuals, frame.basis.T, frame.to_theta, notices, exact)


def project_on(frame: OrthonormalDesign, problem: Problem, responses: Floats) -> tuple[Floats, Floats]:
    """θ and the weighted residuals, for one response or many. A second pass removes rounding error."""
    residuals = responses - frame.offset
    if problem.root_weights is not None:
        residuals *= problem.root_weights
    coordinates = np.zeros((*responses.shape[:-1], len(frame.basis)))
    for _ in range(2):
        part = residuals @ frame.basis.T
        for rows in row_tiles(residuals.shape[-1], BLOCK_ROWS):
            residuals[..., rows] -= part @ frame.basis[:, rows]
        coordinates += part
    return coordinates @ frame.to_theta.T, residuals


def weighted_frame(problem: Problem) -> OrthonormalDesign:
    frame = cast(Affine, problem.model).frame
    if problem.root_weights is None or not len(frame.basis):
        return frame
    basis, to_theta = problem.weighted(frame.basis), frame.to_theta
    # The basis was orthonormal, so only the weights can make it ill-conditioned.
    spread = problem.root_weights.max() / problem.root_weights.min()
    if spread < MAX_CHOLESKY_CONDITION:
        for _ in range(1 if spread < 10 else 2):
            inverse = np.linalg.inv(np.linalg.cholesky(basis @ basis.T))
            recombine(inverse, basis)
            to_theta = to_theta @ inverse.T
    else:
        order = np.argsort(-problem.root_weights)  # Householder QR is stable if heavy rows come first
        orthonormal, triangle = np.linalg.qr(basis.T[order])
        basis[:, order], to_theta = orthonormal.T, to_theta @ np.linalg.inv(triangle)
    return OrthonormalDesign(basis, to_theta, frame.redundant, frame.offset)
