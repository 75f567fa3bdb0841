"""One condensed tile. Its unknowns are ordered by side (top, bottom, left, right), then the four corners."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.fem.condensation import condense
from parrve.fem.dense import inverse_cholesky
from parrve.fem.element import strain_operator
from parrve.fem.outline import SIDE_ENDS, Outline
from parrve.pulse import pulse


@dataclass(frozen=True)
class TileFrame:
    """Where things are among the unknowns of a tile of `pixels` × `pixels`, with `loads` load cases."""

    pixels: int
    loads: int

    @property
    def nodal(self) -> int:
        return self.loads - 1

    @property
    def edge(self) -> int:
        """Unknowns on a side, without its ends."""
        return self.nodal * (self.pixels - 1)

    @property
    def size(self) -> int:
        return 4 * self.nodal * self.pixels

    @property
    def probes(self) -> int:
        """How many shapes of one side stand for it in its coupling to the others, which has low rank."""
        return min(self.edge, 32 + self.edge // 10)

    def side(self, side: int) -> slice:
        return slice(side * self.edge, (side + 1) * self.edge)

    def corners(self, corners: tuple[int, ...]) -> Ints:
        return (4 * self.edge + self.nodal * np.array(corners)[:, None] + np.arange(self.nodal)).ravel()

    def closed_side(self, side: int) -> Ints:
        """A side's unknowns, followed by those of its two ends."""
        return np.concatenate([np.arange(self.edge) + side * self.edge, self.corners(SIDE_ENDS[side])])

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.pixels, self.pixels, self.nodal)

    @cached_property
    def order(self) -> Ints:
        """The place in the `outline` of each unknown."""
        return np.concatenate([*map(self.outline.side, range(4)), self.outline.corners().ravel()])

    @cached_property
    def affine(self) -> Floats:
        return self.outline.affine_fields(strain_operator(self.loads))[:, self.order]

    @cached_property
    def tractions(self) -> Floats:
        return self.outline.tractions(strain_operator(self.loads))[:, :, self.order]


def tile_stiffness(frame: TileFrame, phases: Ints, moduli: Floats) -> Floats:
    matrix, _ = condense(phases, moduli)
    ordered = np.empty_like(matrix)
    for start in range(0, frame.size, 64):
        ordered[start : start + 64] = matrix[frame.order[start : start + 64]].take(frame.order, axis=1)
    return ordered


def side_reliefs(frame: TileFrame, stiffness: Floats) -> Floats:
    """U (4, r, edge + 2 d): with the other sides free, a closed side's stiffness falls by Uᵀ U."""
    shapes = _coupled_shapes(frame, stiffness)
    forces = np.vstack(
        [*(shapes[side] @ stiffness[frame.side(side)] for side in range(4)), stiffness[4 * frame.edge :]]
    )
    reduced = np.hstack(
        [*(forces[:, frame.side(side)] @ shapes[side].T for side in range(4)), forces[:, 4 * frame.edge :]]
    )
    owner = np.repeat(np.arange(8), [frame.probes] * 4 + [frame.nodal] * 4)
    reliefs = []
    for side, ends in enumerate(SIDE_ENDS):
        free = np.flatnonzero(~np.isin(owner, [side, 4 + ends[0], 4 + ends[1]]))
        reliefs.append(inverse_cholesky(reduced[np.ix_(free, free)]) @ forces[np.ix_(free, frame.closed_side(side))])
    return np.array(reliefs)


def _coupled_shapes(frame: TileFrame, stiffness: Floats) -> list[Floats]:
    """For each side, shapes (probes, edge) of unit energy that span its response to the rest of the outline."""
    rng = np.random.default_rng(0)
    whitening = [inverse_cholesky(stiffness[frame.side(side), frame.side(side)]) for side in range(4)]
    corners = rng.standard_normal((frame.probes, 4 * frame.nodal)) / np.sqrt(stiffness.diagonal()[4 * frame.edge :])
    shaken = np.hstack([*(rng.standard_normal((frame.probes, frame.edge)) @ w for w in whitening), corners])
    # Rigid motions must be among the shapes exactly, or a free tile would seem to resist them.
    rigid = frame.outline.rigid_modes()[:, frame.order]
    shapes = []
    for side, whiten in enumerate(whitening):
        pulse()
        own = frame.side(side)
        others = shaken.copy()
        others[:, own] = 0
        forces = np.vstack([rigid[:, own] @ stiffness[own, own], others @ stiffness[own].T])[: frame.probes]
        shapes.append(np.linalg.qr(whiten @ forces.T)[0].T @ whiten if frame.edge else forces)
    return shapes
