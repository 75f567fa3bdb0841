"""Dense kernels for symmetric positive definite matrices, in C order and without needless copies."""

import numpy as np
from scipy.linalg import lapack

from parrve.arrays import Floats
from parrve.errors import SolveError

_BREAKDOWN = (
    "A stiffness matrix lost its positive definiteness to rounding. "
    "Lower the contrast between the phases, or take Poisson's ratio further from 0.5."
)


def cholesky(matrix: Floats, overwrite: bool = False) -> Floats:
    """The lower triangular L with L Lᵀ = matrix."""
    factor, failed = lapack.dpotrf(matrix.T, lower=False, overwrite_a=overwrite)
    if failed:
        raise SolveError(_BREAKDOWN)
    return factor.T


def cholesky_solve(factor: Floats, loads: Floats) -> Floats:
    """The solutions for the rows of `loads`, given the matrix's Cholesky factor."""
    return lapack.dpotrs(factor.T, loads.T, lower=False)[0].T


def inverse_cholesky(matrices: Floats) -> Floats:
    """L⁻¹ for one matrix or a stack of them."""
    if matrices.size == 0:
        return matrices
    if matrices.ndim == 2:
        return lapack.dtrtri(cholesky(matrices).T, lower=False, overwrite_c=True)[0].T
    if matrices.shape[-1] > 12:  # from here on, LAPACK's gain outweighs a Python call for each matrix
        return np.stack([inverse_cholesky(matrix) for matrix in matrices])
    try:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        raise SolveError(_BREAKDOWN) from None


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
