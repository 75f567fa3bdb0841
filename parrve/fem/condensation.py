"""A rectangle of pixels as one macro-element."""

import numpy as np
from scipy.linalg import blas

from parrve.arrays import Floats, Ints
from parrve.fem.conditions import Condition, outline_solver
from parrve.fem.dense import symmetric
from parrve.fem.dissection import Dissection
from parrve.fem.element import pixel_stiffness, strain_operator
from parrve.fem.outline import Outline


def condense(phases: Ints, moduli: Floats, out: Floats | None = None) -> tuple[Floats, Outline]:
    """The stiffness (N, N) on the outline of pixels whose `phases` index `moduli` (P, k, k)."""
    dissection = Dissection(
        pixel_stiffness(moduli), phases, strain_operator(moduli.shape[-1]).shape[1], out=out
    )
    # Rounding lends rigid modes a little energy, which a wide tiling would multiply by its size squared.
    matrix, rigid = dissection.matrix, dissection.outline.rigid_modes()
    forces = rigid @ matrix
    forces -= (forces @ rigid.T) @ rigid / 2
    left, right = np.vstack([rigid, forces]), np.vstack([forces, rigid])
    matrix = blas.dgemm(-1.0, left, right, beta=1.0, c=matrix.T, trans_a=True, overwrite_c=True).T
    return matrix, dissection.outline


def condensed_tensor(matrix: Floats, outline: Outline, condition: Condition) -> Floats:
    """The apparent conductivity or stiffness (k, k) of one macro-element."""
    operator = strain_operator(outline.nodal + 1)
    area = outline.rows * outline.columns
    solve = outline_solver(matrix, outline, condition)
    if condition == "subc":
        tractions = outline.tractions(operator).sum(axis=0)
        return symmetric(np.linalg.inv(tractions @ solve(tractions).T / area))
    affine = outline.affine_fields(operator)
    forces = affine @ matrix
    return symmetric(forces @ (affine - solve(forces)).T / area)
