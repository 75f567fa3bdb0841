"""Boundary conditions, applied to a matrix that is condensed onto a rectangle's outline."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from parrve.arrays import Floats, Ints
from parrve.mechanics.physics import Condition
from parrve.solvers.condensed.dense import cholesky, cholesky_solve
from parrve.solvers.condensed.outline import Outline


def outline_solver(matrix: Floats, outline: Outline, condition: Condition) -> Callable[[Floats], Floats]:
    """A function from loads (k, N) to values: fluctuations for KUBC and periodic, the whole field for SUBC."""
    if condition == "kubc":
        return np.zeros_like
    if condition == "subc":
        factor = _supported(matrix.copy(), outline.unknowns, rotates=outline.nodal == 2)
        return lambda loads: cholesky_solve(factor, loads)
    wrapped = outline.unknowns % np.array([[2 * outline.rows], [2 * outline.columns], [len(outline)]])
    unknowns, partner = np.unique(wrapped, axis=1, return_inverse=True)
    fold = sparse.csr_matrix((np.ones(len(outline)), (partner.ravel(), np.arange(len(outline)))))
    stiffest = matrix.diagonal().max()
    factor = _supported(fold @ (fold @ matrix).T, unknowns, rotates=False, spring=stiffest)
    return lambda loads: cholesky_solve(factor, (fold @ loads.T).T)[:, partner.ravel()]


def _supported(matrix: Floats, unknowns: Ints, rotates: bool, spring: float = 0.0) -> Floats:
    """The Cholesky factor once one spring holds each rigid mode. Balanced loads leave the springs slack."""
    y, x, component = unknowns
    # Springs in the stiffest material keep the matrix best conditioned.
    stiffness = np.where((y % 2 == 0) & (x % 2 == 0), np.abs(matrix.diagonal()), -1.0)
    anchor = stiffness.argmax()
    held = np.flatnonzero((y == y[anchor]) & (x == x[anchor]))
    if rotates:
        lever = np.where(component == 0, y - y[anchor], x - x[anchor])
        held = np.append(held, (stiffness * lever**2).argmax())
    matrix[held, held] += max(spring, stiffness[anchor])
    return cholesky(matrix, overwrite=True)
