"""Least squares for a model that is linear in all its parameters: one projection."""

from typing import cast

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.fit.algebra import BLOCK_ROWS, recombine
from lofcli.engine.fit.diagnosis import collinear_notices, is_exact, standard_errors
from lofcli.engine.fit.model import Affine, Fit, OrthonormalDesign
from lofcli.engine.fit.problem import Problem
from lofcli.engine.summary import row_tiles

# Cholesky QR squares the condition number, and 1e12 still leaves digits for a second pass to refine.
MAX_CHOLESKY_CONDITION = 1e6


def fit_linear(problem: Problem) -> Fit:
    """The least-squares fit without regard to the bounds."""
    design = weighted_design(problem)
    coordinates, residuals = project_on(design, problem, problem.response)
    errors = standard_errors(design.to_theta, residuals)
    errors[list(design.redundant)] = np.nan
    exact = is_exact(problem, residuals)
    # Not the response less its residual, whose rounding error would sort equal fitted values by the response.
    fitted = coordinates @ design.basis
    if problem.root_weights is not None:
        fitted /= problem.root_weights
    fitted += design.offset
    return Fit(
        theta=design.to_theta @ coordinates,
        std_errors=errors,
        fitted=fitted,
        residuals=residuals,
        jacobian_basis=design.basis.T,
        to_theta=design.to_theta,
        notices=collinear_notices(problem.model.names, design.redundant),
        exact=exact,
    )


def project_on(design: OrthonormalDesign, problem: Problem, responses: Floats) -> tuple[Floats, Floats]:
    """The coordinates in the basis and the weighted residuals, for one response or many.

    A second pass removes rounding error.
    """
    residuals = responses - design.offset
    if problem.root_weights is not None:
        residuals *= problem.root_weights
    coordinates = np.zeros((*responses.shape[:-1], len(design.basis)))
    for _ in range(2):
        part = residuals @ design.basis.T
        for rows in row_tiles(residuals.shape[-1], BLOCK_ROWS):
            residuals[..., rows] -= part @ design.basis[:, rows]
        coordinates += part
    return coordinates, residuals


def weighted_design(problem: Problem) -> OrthonormalDesign:
    """The model's design, made orthonormal again under the weights by Cholesky QR or Householder QR."""
    design = cast(Affine, problem.model).orthonormal_design
    if problem.root_weights is None or not len(design.basis):
        return design
    basis, to_theta = problem.weighted(design.basis), design.to_theta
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
    return OrthonormalDesign(basis, to_theta, design.redundant, design.offset)
