"""The shapes that a solution can take along an edge, in order of importance.

Between two tiles, let D be the edge's stiffness with the rest of their outlines held, and N that with
the rest free. Over all equilibrium fields of unit energy in the pair, the edge's values fill the ellipsoid
of N⁻¹ − D⁻¹. Its axes, averaged over the pairs that can meet and measured by D, are the edge modes. The
few long axes are what the smoother D⁻¹ cannot mend, and go to the coarse problem. Most are so short that
no solution holds a noticeable share of its energy in them, and are dropped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from parrve.arrays import Floats
from parrve.fem.dense import cholesky, inverse_cholesky
from parrve.pulse import pulse
from parrve.solver.tile import TileFrame


class Side(NamedTuple):
    """Side number `side` of a condensed tile. N is D − reliefᵀ relief."""

    stiffness: Floats
    side: int
    relief: Floats


class EdgeModes(NamedTuple):
    shapes: Floats  # (edge, edge), of unit energy
    weights: Floats  # (edge,), falling: a bound on the share of its tiles' energy that a mode can hold
    ends: Floats  # (2 d, edge): how the unknowns of the two ends extend along the edge


def edge_modes(
    frame: TileFrame, axis: int, meetings: Sequence[Sequence[Side]], slack: float, rounding: float
) -> EdgeModes:
    """The modes for `meetings` of two sides, or of one side with the tiling's boundary.

    A shape that costs less than `slack` of its usual energy, as a floating grain does, counts as that much.
    Each meeting is stiffened by the share `rounding`, to keep N positive definite.
    """
    usual = np.zeros((frame.edge + 1, frame.edge + 1))
    sides = {id(side): side for meeting in meetings for side in meeting}
    for side in sides.values():
        frame.add_supported(usual, side.stiffness, side.side)
    usual *= 2 / len(sides)
    floor = slack * usual
    spread = np.zeros_like(usual)
    for start in range(0, len(meetings), 8):
        axes = np.hstack(
            [_ellipsoid(frame, meeting, floor, rounding) for meeting in meetings[start : start + 8]]
        )
        spread += axes @ axes.T

    # An end carries the edge along rigidly, but a stretch takes the shape that goes with it on average.
    stretched = spread[-1, :-1] / spread[-1, -1]
    spread = spread[:-1, :-1] - np.outer(stretched, spread[-1, :-1])
    ramp = np.kron(np.arange(1, frame.pixels) / frame.pixels, np.eye(frame.nodal))
    along = frame.along(axis)
    far = ramp.copy()
    far[along] = stretched
    ends = np.vstack([frame.uniform - far, far])

    factor = cholesky(usual[:-1, :-1])
    spread = factor.T @ spread @ factor
    # The fluctuation is the field less an even stretch, so that must be a mode as well: the first.
    even = (ramp[along] - stretched) @ factor
    even /= max(float(np.linalg.norm(even)), 1e-300)
    spread -= np.outer(even, even @ spread)
    spread -= np.outer(spread @ even - (2 * spread.trace() + len(meetings)) * even, even)
    weights, shapes = np.linalg.eigh(spread)
    shapes = solve_triangular(factor.T, shapes[:, ::-1], check_finite=False).T
    return EdgeModes(shapes, weights[::-1].clip(0) + 1e-16 * weights[-1], ends)


def _ellipsoid(frame: TileFrame, meeting: Sequence[Side], floor: Floats, rounding: float) -> Floats:
    """Z (edge + 1, r), such that fields of unit energy are Z c with |c| ≤ 1."""
    pulse()
    held = floor.copy()
    for side in meeting:
        frame.add_supported(held, side.stiffness, side.side)
    held *= 1 + rounding
    factor = cholesky(held, overwrite=True)
    forces = np.vstack([side.relief for side in meeting])
    reach = solve_triangular(factor, forces.T, lower=True, check_finite=False)
    axes = reach @ inverse_cholesky(np.eye(len(forces)) - reach.T @ reach).T
    parts = [axes, np.eye(len(held), 1, 1 - len(held))]
    if len(meeting) == 1:  # on the boundary, a uniform traction acts as well
        traction = np.pad(frame.uniform, ((0, 0), (0, 1)))
        load = solve_triangular(factor, traction.T, lower=True, check_finite=False)
        response = load + axes @ (axes.T @ load)
        parts.append(response @ inverse_cholesky(load.T @ response).T)
    return solve_triangular(factor.T, np.hstack(parts), check_finite=False)
