"""The apparent tensors of a whole image, which is condensed as one macro-element."""

import numpy as np

from parrve.arrays import Ints
from parrve.fem.condensation import condense, condensed_tensor
from parrve.fem.materials import Material
from parrve.solver.apparent import Apparent, checked, conditions_for


def solve_image(pixels: Ints, material: Material, periodic: bool = False) -> Apparent:
    """Exact to rounding. Time grows as the cube of the image's width, and memory as its square."""
    phases = material.phases_of(pixels)
    matrix, outline = condense(phases, material.scaled_moduli)
    tensors = {name: condensed_tensor(matrix, outline, name) for name in conditions_for(material, periodic)}
    fractions = np.bincount(phases.ravel(), minlength=len(material.values)) / phases.size
    return checked(tensors, material, fractions, lambda: phases, max(phases.shape), {})
