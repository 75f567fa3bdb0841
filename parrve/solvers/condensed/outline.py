"""The unknowns on the outline of a rectangle of cells, and the loads that act on them.

A cell is a pixel or a whole tile. Its vertices carry `nodal` unknowns each, and its edges `modal` ones
(none for pixels). Places are counted in half cells, so vertices have two even coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parrve.arrays import Floats, Ints


@dataclass(frozen=True)
class Outline:
    """Unknowns run along the top row, down the left and then the right side, and along the bottom row."""

    rows: int
    columns: int
    nodal: int
    modal: int = 0

    @cached_property
    def unknowns(self) -> Ints:
        """(3, N): the y and x in half cells, and the component, of each unknown."""
        across, down = np.arange(2 * self.columns + 1), np.arange(1, 2 * self.rows)
        y = np.concatenate([0 * across, down, down, 0 * across + 2 * self.rows])
        x = np.concatenate([across, 0 * down, 0 * down + 2 * self.columns, across])
        return self.unknowns_at(y, x)

    def unknowns_at(self, y: Ints, x: Ints) -> Ints:
        counts = np.where((y + x) % 2, self.modal, self.nodal)
        component = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        return np.array([np.repeat(y, counts), np.repeat(x, counts), component])

    def __len__(self) -> int:
        return 2 * (self.rows + self.columns) * (self.nodal + self.modal)

    def sides(self) -> list[slice]:
        """The unknowns of the top, bottom, left and right side, without their ends."""
        width = self.nodal + self.modal
        across, down = self.columns * width - self.nodal, self.rows * width - self.nodal
        left = across + 2 * self.nodal
        starts = (self.nodal, left + 2 * down + self.nodal, left, left + down)
        return [slice(a, a + n) for a, n in zip(starts, (across, across, down, down), strict=True)]

    def corners(self) -> Ints:
        """(4, nodal): the unknowns of the top left, top right, bottom left and bottom right corner."""
        y, x, _ = self.unknowns
        return np.flatnonzero((y % (2 * self.rows) == 0) & (x % (2 * self.columns) == 0)).reshape(4, -1)

    def affine_fields(self, operator: Floats) -> Floats:
        """(k, N): the nodal values of unit macroscopic strains, about the centre of a rectangle of pixels."""
        y, x, component = self.unknowns
        return (
            operator[:, component, 0] * (x - self.columns) + operator[:, component, 1] * (y - self.rows)
        ) / 2

    def tractions(self, operator: Floats) -> Floats:
        """(4, k, N): the nodal forces of unit macroscopic stresses on each side of a rectangle of pixels."""
        component = self.unknowns[2]
        weights = np.zeros((4, len(self)))
        corners = self.corners()
        for side, (own, ends) in enumerate(zip(self.sides(), SIDE_ENDS, strict=True)):
            weights[side, own] = 1
            weights[side, corners[list(ends)]] = 0.5
        return np.moveaxis(operator @ _NORMALS.T, 2, 0)[..., component] * weights[:, None]

    def rigid_modes(self) -> Floats:
        """(r, N): the fields without energy on a rectangle of pixels, orthonormal."""
        y, x, component = self.unknowns
        modes = [component == i for i in range(self.nodal)]
        if self.nodal == 2:
            modes.append(np.where(component == 0, self.rows - y, x - self.columns))
        return np.array([mode / np.linalg.norm(mode) for mode in modes])


# The corners at the ends of the top, bottom, left and right side.
SIDE_ENDS = ((0, 1), (2, 3), (0, 2), (1, 3))
_NORMALS = np.array([[0, -1], [0, 1], [-1, 0], [1, 0]])
