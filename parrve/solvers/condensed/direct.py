"""The apparent tensors of a whole image."""

from parrve.arrays import Ints
from parrve.mechanics.apparent import WindowTensors
from parrve.mechanics.materials import Material
from parrve.solvers.condensed.nested import solve_nested


def solve_image(pixels: Ints, material: Material, periodic: bool = False) -> WindowTensors:
    """Without iteration, and to 1e-6 in every direction."""
    return solve_nested(pixels, material, 1, periodic)
