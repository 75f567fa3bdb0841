"""The apparent tensors of a whole image, which is condensed as one macro-element."""

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.mechanics.apparent import WindowTensors, checked, conditions_for
from parrve.mechanics.materials import Material
from parrve.solvers.condensed.condensation import condense, condensed_tensor
from parrve.solvers.condensed.outline import Outline


def solve_image(pixels: Ints, material: Material, periodic: bool = False) -> WindowTensors:
    """Exact to rounding. Time grows as the cube of the image's width, and memory as its square."""
    phases = material.refined(material.phases_of(pixels))
    return macro_tensors(*condense(phases, material), phases, material, periodic)


def macro_tensors(
    matrix: Floats, outline: Outline, phases: Ints, material: Material, periodic: bool
) -> WindowTensors:
    """The checked tensors of a rectangle of `phases`, given its stiffness on its outline."""
    tensors = {
        name: condensed_tensor(matrix, outline, material.kinematics.operator, name)
        for name in conditions_for(material, periodic)
    }
    fractions = np.bincount(phases.ravel(), minlength=len(material.values)) / phases.size
    apparent = checked(tensors, material, fractions, lambda: phases, max(phases.shape), {})
    return WindowTensors(**vars(apparent), fractions=fractions)
