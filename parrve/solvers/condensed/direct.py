"""The apparent tensors of a whole image, which is condensed as one macro-element."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parrve.arrays import Ints
from parrve.mechanics.apparent import Apparent, checked, conditions_for
from parrve.mechanics.materials import Material
from parrve.solvers.condensed.condensation import condense, condensed_tensor
from parrve.solvers.condensed.footprint import image_bytes
from parrve.solvers.solver import Footprint, Recipe


def solve_image(pixels: Ints, material: Material, periodic: bool = False) -> Apparent:
    """Exact to rounding. Time grows as the cube of the image's width, and memory as its square."""
    phases = material.refined(material.phases_of(pixels))
    matrix, outline = condense(phases, material)
    tensors = {
        name: condensed_tensor(matrix, outline, material.kinematics.operator, name)
        for name in conditions_for(material, periodic)
    }
    fractions = np.bincount(phases.ravel(), minlength=len(material.values)) / phases.size
    return checked(tensors, material, fractions, lambda: phases, max(phases.shape), {})


@dataclass(frozen=True, eq=False)
class WindowSolver:
    """A sample is an index into the `windows`."""

    windows: Sequence[Ints]
    material: Material
    periodic: bool

    def prepare(self) -> Recipe:
        yield from ()

    def solve(self, sample: int) -> Apparent:
        return solve_image(self.windows[sample], self.material, self.periodic)

    def footprint(self, size: int) -> Footprint:
        side = len(self.windows[0])
        return Footprint(solving=image_bytes(side, side, self.material.kinematics.nodal))
