"""Dense kernels for symmetric positive definite matrices, in C order and without needless copies."""

import numpy as np
from scipy.linalg import blas, lapack

from parrve.arrays import Floats
from parrve.errors import SolveError

_LEAST_FOR_LAPACK = 6  # on smaller pivots, a Python call for each costs more than LAPACK gains
LEAST_FOR_SKETCH, FIRST_PROBES = 380, 124  # a cut of 400 unknowns has a rank of about 110
_MISSED = 1e-7
SPARE_PROBES = 6  # that many must find nothing new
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


def eliminate(pivots: Floats, couplings: Floats, products: Floats, keep: bool) -> None:
    """For contiguous stacks, fill the lower triangles of `products` with Wᵀ W, where W = L⁻¹ coupling.

    With `keep`, the pivots are left holding L⁻¹ and the couplings W.
    """
    if pivots.shape[1] < _LEAST_FOR_LAPACK:
        pivots[:] = inverse_cholesky(pivots)
        couplings[:] = pivots @ couplings
        np.matmul(couplings.swapaxes(1, 2).copy(), couplings, out=products)
        return
    # Positional arguments, since this runs thousands of times on small matrices. LAPACK sees transposes.
    for pivot, coupling, product in zip(
        *(stack.swapaxes(1, 2) for stack in (pivots, couplings, products)), strict=True
    ):
        if lapack.dpotrf(pivot, 0, 1, 1)[1]:
            raise SolveError(_BREAKDOWN)
        columns = _sketched(pivot, coupling) if len(pivot) >= LEAST_FOR_SKETCH else None
        if keep or columns is None:
            lapack.dtrtri(pivot, 0, 0, 1)
            blas.dtrmm(1.0, pivot, coupling, 1, 0, 0, 0, 1)
        blas.dsyrk(1.0, coupling if columns is None else columns, 0.0, product, 0, 0, 1)


def _sketched(upper: Floats, coupling: Floats) -> Floats | None:
    """A few columns Z with Z Zᵀ = Wᵀ W to rounding, given Lᵀ and the transposed coupling; else None.

    A long cut touches the outline only at its ends, so W has low rank, which random probes find. What
    they miss enters the product squared.
    """
    rng, found = np.random.default_rng(0), np.zeros((len(upper), 0))
    while found.shape[1] < len(upper) // 3:
        probes = rng.random((len(coupling), max(FIRST_PROBES - found.shape[1], found.shape[1] // 3))) - 0.5
        found = np.hstack(
            [found, blas.dtrsm(1.0, upper, (probes.T @ coupling).T, trans_a=True, overwrite_b=True)]
        )
        basis, news = orthonormal(found)
        rank = int(np.flatnonzero(news > _MISSED * news[0]).max(initial=0)) + 1 + SPARE_PROBES
        if rank <= len(news):
            return (blas.dtrsm(1.0, upper, basis[:, :rank]).T @ coupling.T).T
    return None


def orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the columns in their order, and the length of what each adds to those before."""
    count = min(columns.shape)
    reflectors, blocks, _ = lapack.dgeqrt(min(32, count), columns)
    basis = lapack.dgemqrt(
        reflectors[:, :count], blocks, np.eye(len(columns), count, order="F"), overwrite_c=True
    )[0]
    return basis, np.abs(reflectors.diagonal())
