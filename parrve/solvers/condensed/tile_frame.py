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
        self.sides = self.outline.sides()

    def ends(self, side: int) -> Ints:
        return self.corners.reshape(4, -1)[list(SIDE_ENDS[side])].ravel()

    def along(self, axis: int) -> int:
        """The component that stretches an edge across the array axis `axis`."""
        return axis if self.nodal == 2 else 0

    def stretch(self, side: int) -> int:
        """The unknown that moves a side's far end along the side."""
        return int(self.ends(side)[self.nodal + self.along(side // 2)])

    def supported(self, stiffness: Floats, side: int) -> Floats:
        """The stiffness of a side and its `stretch`. Holding its ends otherwise stops just rigid motion."""
        own, stretch, block = self.sides[side], self.stretch(side), np.empty((self.edge + 1,) * 2)
        block[:-1, :-1], block[-1, -1] = stiffness[own, own], stiffness[stretch, stretch]
        block[-1, :-1] = block[:-1, -1] = stiffness[stretch, own]
        return block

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
