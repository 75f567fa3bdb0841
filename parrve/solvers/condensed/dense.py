"""Dense kernels for symmetric positive definite matrices, in C order and without needless copies."""

import numpy as np
from scipy.linalg import blas, lapack

from parrve.arrays import Floats
from parrve.errors import SolveError
from parrve.pulse import pulse

_LEAST_FOR_LAPACK = 6  # on smaller pivots, a Python call for each costs more than LAPACK gains
_MOST_FOR_LAPACK = 112  # larger ones are inverted faster by halves
LEAST_FOR_SKETCH, FIRST_PROBES = 380, 124  # a cut of 400 unknowns has a rank of about 110
_MISSED = 1e-7
SPARE_PROBES = 6  # that many must find nothing new
_BREAKDOWN = (
    "A stiffness matrix lost its positive definiteness to rounding. "
    "Lower the contrast between the phases, or take Poisson's ratio further from 0.5."
)


def cholesky(matrix: Floats, overwrite: bool = False) -> Floats:
    """The lower triangular L with L Lᵀ = matrix, in Fortran order, which LAPACK finds a third faster."""
    return _checked(*lapack.dpotrf(matrix.T, lower=True, overwrite_a=overwrite))


def _checked(factor: Floats, failed: int) -> Floats:
    if failed:
        raise SolveError(_BREAKDOWN)
    return factor


def divided(rows: Floats, factor: Floats, transposed: bool = False) -> Floats:
    """rows L⁻¹, or rows L⁻ᵀ, for a Cholesky factor L. From the right, BLAS does this a third faster."""
    return blas.dtrsm(1.0, factor, rows, side=1, lower=True, trans_a=transposed)


def inverse_cholesky(matrices: Floats) -> Floats:
    """L⁻¹ for one matrix or a stack of them."""
    if matrices.size == 0:
        return matrices
    if matrices.ndim == 2:
        return _inverted(np.array(matrices, order="C"))
    try:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        raise SolveError(_BREAKDOWN) from None


def _inverted(lower: Floats) -> Floats:
    """Overwrite a matrix's lower triangle with L⁻¹, and its upper one with zeros.

    By halves, since LAPACK reaches only a quarter of the speed of a matrix product here.
    """
    if len(lower) <= _MOST_FOR_LAPACK:
        lower[:] = lapack.dtrtri(_checked(*lapack.dpotrf(lower.T)), overwrite_c=True)[0].T
        return lower
    pulse()
    half = len(lower) // 16 * 8
    first, below, last = _inverted(lower[:half, :half]), lower[half:, :half], lower[half:, half:]
    factor = below @ first.T
    last -= factor @ factor.T
    np.matmul(_inverted(last), np.negative(factor @ first), out=below)
    lower[:half, half:] = 0
    return lower


def eliminate(pivots: Floats, couplings: Floats, products: Floats, keep: bool, sketch: bool) -> None:
    """For contiguous stacks, fill the lower triangles of `products` with Wᵀ W, where W = L⁻¹ coupling.

    With `keep`, the pivots are left holding L⁻¹ and the couplings W. With `sketch`, a long cut is tried for low rank.
    """
    size, kept = couplings.shape[1:]
    long = sketch and size >= LEAST_FOR_SKETCH
    invert = keep or (not long and kept >= size // 2)  # fewer columns do not pay for an inverse
    if size < _LEAST_FOR_LAPACK:
        pivots[:] = inverse_cholesky(pivots)
        couplings[:] = pivots @ couplings
        np.matmul(couplings.swapaxes(1, 2).copy(), couplings, out=products)
        return
    # Positional arguments, since this runs thousands of times on small matrices. LAPACK sees transposes.
    for pivot, coupling, product in zip(
        *(stack.swapaxes(1, 2) for stack in (pivots, couplings, products)), strict=True
    ):
        if not invert:
            _checked(*lapack.dpotrf(pivot, 0, 0, 1))
            columns = _sketched(pivot, coupling) if long else None
            coupling = blas.dtrsm(1.0, pivot, coupling, 1, 0, 0, 0, 1) if columns is None else columns
        elif size > _MOST_FOR_LAPACK:
            _inverted(pivot.T)
        elif lapack.dpotrf(pivot, 0, 1, 1)[1] or lapack.dtrtri(pivot, 0, 0, 1)[1]:
            raise SolveError(_BREAKDOWN)
        if kept:
            if invert:
                blas.dtrmm(1.0, pivot, coupling, 1, 0, 0, 0, 1)
            blas.dsyrk(1.0, coupling, 0.0, product, 0, 0, 1)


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
