"""The coarse space on an edge, and the smoother for what it leaves.

D is the edge's stiffness with the rest of its two tiles' outlines held, and N that with the rest free.
Shapes with N v = λ D v for small λ cost far less than the smoother D⁻¹ believes, so they go to the
coarse problem.
"""

import numpy as np
from scipy import linalg

from parrve.arrays import Floats
from parrve.fem.dense import inverse_cholesky
from parrve.solver.tile import TileFrame

import os
_LOW = float(os.environ.get("LOW", 0.5))


def mode_count(frame: TileFrame, held: Floats, free: Floats) -> int:
    """How many modes an edge needs, given D and N on the closed edge."""
    if frame.edge == 0:
        return 0
    eigenvalues = linalg.eigvalsh(free[: frame.edge, : frame.edge], held[: frame.edge, : frame.edge], driver="gvd")
    return min(frame.edge, int((eigenvalues < _LOW).sum()) + 1 + frame.nodal)


def edge_basis(frame: TileFrame, axis: int, held: Floats, free: Floats, count: int) -> Floats:
    """(count + 2 d, edge): the modes, then the extensions along the edge of its two ends' unknowns."""
    edge = frame.edge
    if edge == 0:
        return np.zeros((2 * frame.nodal, 0))
    eigenvalues, shapes = linalg.eigh(free[:edge, :edge], held[:edge, :edge], driver="gvd")
    low = max(0, count - 1 - frame.nodal) if count < edge else edge
    shapes, eigenvalues, modes = shapes[:, low:].T, eigenvalues[low:], shapes[:, :low].T

    def response(forces: Floats) -> Floats:
        """Weights on the higher shapes; the modes take care of the rest."""
        return forces @ shapes.T / np.maximum(eigenvalues, 1e-12)

    ends = -response(free[edge:, :edge]) @ shapes
    # The loads' own shapes: a stretch along the edge, and the response to a uniform traction.
    stretch = frame.affine[axis, frame.closed_side(2 * axis)]
    stretch = (stretch[:edge] - stretch[edge:] @ ends) @ held[:edge, :edge] @ shapes.T
    weights = np.vstack([stretch, response(np.tile(np.eye(frame.nodal), frame.pixels - 1))])
    loaded = np.linalg.qr(weights.T)[0].T[: count - low] @ shapes if low < edge else modes[:0]
    return np.vstack([modes, loaded, ends])


def smoother(held: Floats, modes: Floats) -> Floats:
    """D⁻¹ (edge, edge) less its part in the modes, which keeps CG out of the coarse space."""
    if len(modes) == len(held):
        return np.zeros_like(held)
    whiten = inverse_cholesky(held)
    coarse = np.linalg.qr(whiten @ (held @ modes.T))[0]
    whiten -= coarse @ (coarse.T @ whiten)
    return whiten.T @ whiten
