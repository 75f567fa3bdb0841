"""Dense kernels for symmetric positive definite matrices, in C order and without needless copies."""

import numpy as np
from scipy.linalg import blas, lapack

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
    try:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        raise SolveError(_BREAKDOWN) from None


def eliminate_in_place(pivot: Floats, coupling: Floats, product: Floats) -> None:
    """Overwrite contiguous arrays with L⁻¹, W = L⁻¹ coupling, and the lower triangle of Wᵀ W."""
    # Positional arguments: this runs thousands of times on small matrices.
    factor, failed = lapack.dpotrf(pivot.T, 0, 1, 1)
    if failed:
        raise SolveError(_BREAKDOWN)
    lapack.dtrtri(factor, 0, 0, 1)
    blas.dtrmm(1.0, factor, coupling.T, 1, 0, 0, 0, 1)
    blas.dsyrk(1.0, coupling.T, 0.0, product.T, 0, 0, 1)


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
