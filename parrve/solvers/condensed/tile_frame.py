"""Where things are among the unknowns on a tile's outline."""

from functools import cached_property

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.mechanics.physics import Kinematics
from parrve.solvers.condensed.outline import SIDE_ENDS, Outline


class TileFrame:
    """For a tile `pixels` wide with k = `loads` load cases. Sides are numbered top, bottom, left, right."""

    def __init__(self, pixels: int, kinematics: Kinematics) -> None:
        self.pixels, self.operator = pixels, kinematics.operator
        self.loads, self.nodal = kinematics.components, kinematics.nodal
        self.outline = Outline(pixels, pixels, self.nodal)
        self.size = len(self.outline)
        self.edge = self.nodal * (pixels - 1)  # unknowns on a side, without its ends
        self.corners = self.outline.corners().ravel()
        starts = [int(self.outline.side(side).min(initial=self.size)) for side in range(4)]
        self.sides = [slice(start, start + self.edge) for start in starts]

    def ends(self, side: int) -> Ints:
        return self.corners.reshape(4, -1)[list(SIDE_ENDS[side])].ravel()

    def along(self, axis: int) -> int:
        """The component that stretches an edge across the array axis `axis`."""
        return axis if self.nodal == 2 else 0

    def stretch(self, side: int) -> int:
        """The unknown that moves a side's far end along the side."""
        return int(self.ends(side)[self.nodal + self.along(side // 2)])

    def add_supported(self, total: Floats, stiffness: Floats, side: int) -> None:
        """Add the stiffness of a side and its `stretch`. Holding its ends otherwise stops just rigid motion."""
        own, stretch = self.sides[side], self.stretch(side)
        total[:-1, :-1] += stiffness[own, own]
        total[-1, :-1] += stiffness[stretch, own]
        total[:-1, -1] += stiffness[stretch, own]
        total[-1, -1] += stiffness[stretch, stretch]

    @cached_property
    def uniform(self) -> Floats:
        """(d, edge): each component equal to one along a side."""
        return np.tile(np.eye(self.nodal), self.pixels - 1)

    @cached_property
    def affine(self) -> Floats:
        return self.outline.affine_fields(self.operator)

    @cached_property
    def tractions(self) -> Floats:
        return self.outline.tractions(self.operator)
