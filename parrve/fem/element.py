"""The bilinear pixel element. Conduction and elasticity differ only in their strain operator."""

import numpy as np

from parrve.arrays import Floats

_HALF = np.sqrt(0.5)
# By number of strain components k: strain[a] = Σ operator[a, i, j] ∂u_i / ∂x_j, with x_j = (x, y).
_OPERATORS = {
    2: np.array([[[1.0, 0]], [[0, 1]]]),
    3: np.array([[[1.0, 0], [0, 0]], [[0, 0], [0, 1]], [[0, _HALF], [_HALF, 0]]]),
}


def strain_operator(components: int) -> Floats:
    """(k, d, 2), for d unknowns a node. Its slices are also the unit macroscopic gradients and stresses."""
    return _OPERATORS[components]


def strain_matrix(operator: Floats, x: float, y: float) -> Floats:
    """B (k, 4 d) at a point of the unit pixel, whose nodes are ordered by row, then by column."""
    gradients = np.array([[y - 1, x - 1], [1 - y, -x], [-y, 1 - x], [y, x]])
    return np.einsum("aij,nj->ani", operator, gradients).reshape(len(operator), -1)


def pixel_stiffness(moduli: Floats) -> Floats:
    """∫ Bᵀ C B (P, 4 d, 4 d) for moduli (P, k, k); 2 × 2 Gauss points are exact."""
    operator = strain_operator(moduli.shape[-1])
    points = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    strains = [strain_matrix(operator, x, y) for x in points for y in points]
    return np.mean([b.T @ moduli @ b for b in strains], axis=0)
