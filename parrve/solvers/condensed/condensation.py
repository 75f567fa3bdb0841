"""A rectangle of pixels as one macro-element."""

import numpy as np
from scipy.linalg import blas

from parrve.arrays import Floats, Ints
from parrve.mechanics.element import pixel_stiffness
from parrve.mechanics.materials import Material
from parrve.solvers.condensed.dissection import Dissection
from parrve.solvers.condensed.fronts import restored
from parrve.solvers.condensed.outline import Outline


def condense(phases: Ints, material: Material, out: Floats | None = None) -> Floats:
    """The stiffness (N, N) on the outline of pixels whose `phases` index the material's moduli."""
    dissection = Dissection(pixel_stiffness(material), phases, material.kinematics.nodal, out=out)
    (lower,) = dissection.complements
    return _without_rigid_energy(restored(lower, lower if out is None else out), dissection.plan.grid)


def _without_rigid_energy(matrix: Floats, outline: Outline) -> Floats:
    """In place. Rounding lends rigid modes a little, which a wide tiling would multiply by its size squared."""
    rigid = outline.rigid_modes()
    forces = rigid @ matrix
    forces -= (forces @ rigid.T) @ rigid / 2
    left, right = np.vstack([rigid, forces]), np.vstack([forces, rigid])
    return blas.dgemm(-1.0, left, right, beta=1.0, c=matrix.T, trans_a=True, overwrite_c=True).T
