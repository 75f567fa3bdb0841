"""A rectangle of pixels as one macro-element."""

import numpy as np
from scipy.linalg import blas

from parrve.arrays import Floats, Ints, symmetric
from parrve.mechanics.element import pixel_stiffness
from parrve.mechanics.materials import Material
from parrve.mechanics.physics import Condition
from parrve.solvers.condensed.conditions import outline_solver
from parrve.solvers.condensed.dissection import Dissection
from parrve.solvers.condensed.outline import Outline


def condense(phases: Ints, material: Material, out: Floats | None = None) -> tuple[Floats, Outline]:
    """The stiffness (N, N) on the outline of pixels whose `phases` index the material's moduli."""
    dissection = Dissection(pixel_stiffness(material), phases, material.kinematics.nodal, out=out)
    return without_rigid_energy(dissection.matrix, dissection.outline), dissection.outline


def without_rigid_energy(matrix: Floats, outline: Outline) -> Floats:
    """In place. Rounding lends rigid modes a little, which a wide tiling would multiply by its size squared."""
    rigid = outline.rigid_modes()
    forces = rigid @ matrix
    forces -= (forces @ rigid.T) @ rigid / 2
    left, right = np.vstack([rigid, forces]), np.vstack([forces, rigid])
    return blas.dgemm(-1.0, left, right, beta=1.0, c=matrix.T, trans_a=True, overwrite_c=True).T


def condensed_tensor(matrix: Floats, outline: Outline, operator: Floats, condition: Condition) -> Floats:
    """The apparent conductivity or stiffness (k, k) of one macro-element."""
    area = outline.rows * outline.columns
    solve = outline_solver(matrix, outline, condition)
    if condition == "subc":
        tractions = outline.tractions(operator).sum(axis=0)
        return symmetric(np.linalg.inv(tractions @ solve(tractions).T / area))
    affine = outline.affine_fields(operator)
    forces = affine @ matrix
    return symmetric(forces @ (affine - solve(forces)).T / area)
