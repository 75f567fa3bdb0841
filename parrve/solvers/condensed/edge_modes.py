"""Edge modes: a spectral basis for the values on an edge, in order of importance.

The patch of an edge e is the two tiles that share it. With S their stiffness and r the rest of its outline,

    D = S_ee (Dirichlet)      N = S_ee − S_er S_rr⁻¹ S_re (Neumann)      G = Σ (N⁻¹ − D⁻¹) over all patches.

On e, the discrete harmonic fields of unit energy fill the ellipsoid of N⁻¹ − D⁻¹. With D̄ the mean of D, the
modes φ and weights w solve G D̄ φ = w φ. Modes of large w are what block Jacobi cannot mend, and form the
coarse space, as in adaptive GDSW (Heinlein, Klawonn, Knepper and Rheinbach, doi:10.1137/18M1220613). Those
of tiny w are dropped, as in optimal port reduction (Smetana and Patera, doi:10.1137/15M1009603).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from parrve.arrays import Floats
from parrve.pulse import pulse
from parrve.solvers.condensed.dense import cholesky, inverse_cholesky
from parrve.solvers.condensed.tile_frame import TileFrame


class Side(NamedTuple):
    """Side number `side` of a condensed tile. N is D − correctionᵀ correction."""

    stiffness: Floats
    side: int
    correction: Floats


class EdgeModes(NamedTuple):
    shapes: Floats  # (edge, edge), of unit energy
    weights: Floats  # (edge,), falling: a bound on the share of its tiles' energy that a mode can hold
    ends: Floats  # (2 d, edge): how the unknowns of the two ends extend along the edge


def edge_modes(
    frame: TileFrame, axis: int, patches: Sequence[Sequence[Side]], slack: float, rounding: float
) -> EdgeModes:
    """The modes for `patches` of two sides, or of one side with the tiling's boundary.

    A shape that costs less than `slack` of its mean energy, as a floating grain does, counts as that much.
    Each patch is stiffened by the share `rounding`, to keep N positive definite.
    """
    mean_dirichlet = np.zeros((frame.edge + 1, frame.edge + 1))
    sides = {id(side): side for patch in patches for side in patch}
    for side in sides.values():
        frame.add_supported(mean_dirichlet, side.stiffness, side.side)
    mean_dirichlet *= 2 / len(sides)
    floor = slack * mean_dirichlet
    covariance = np.zeros_like(mean_dirichlet)
    for start in range(0, len(patches), 8):
        axes = np.hstack([_ellipsoid(frame, patch, floor, rounding) for patch in patches[start : start + 8]])
        covariance += axes @ axes.T

    # An end carries the edge along rigidly, but a stretch takes the shape that goes with it on average.
    stretched = covariance[-1, :-1] / covariance[-1, -1]
    covariance = covariance[:-1, :-1] - np.outer(stretched, covariance[-1, :-1])
    ramp = np.kron(np.arange(1, frame.pixels) / frame.pixels, np.eye(frame.nodal))
    along = frame.along(axis)
    far = ramp.copy()
    far[along] = stretched
    ends = np.vstack([frame.uniform - far, far])

    factor = cholesky(mean_dirichlet[:-1, :-1])
    covariance = factor.T @ covariance @ factor
    # The fluctuation is the field less an even stretch, so that must be a mode as well: the first.
    even = (ramp[along] - stretched) @ factor
    weights, shapes = np.linalg.eigh(_with_first_eigenvector(covariance, even, len(patches)))
    shapes = solve_triangular(factor.T, shapes[:, ::-1], check_finite=False).T
    return EdgeModes(shapes, weights[::-1].clip(0) + 1e-16 * weights[-1], ends)


def _with_first_eigenvector(matrix: Floats, vector: Floats, margin: float) -> Floats:
    """P A P + λ v vᵀ, where P = I − v vᵀ for the unit vector v, and λ exceeds all other eigenvalues."""
    vector = vector / max(float(np.linalg.norm(vector)), 1e-300)
    matrix = matrix - np.outer(vector, vector @ matrix)
    return matrix - np.outer(matrix @ vector - (2 * matrix.trace() + margin) * vector, vector)


def _ellipsoid(frame: TileFrame, patch: Sequence[Side], floor: Floats, rounding: float) -> Floats:
    """Z (edge + 1, r), with Z Zᵀ = N⁻¹ − D⁻¹ by Woodbury's formula, and columns for the stretch and the traction."""
    pulse()
    dirichlet = floor.copy()
    for side in patch:
        frame.add_supported(dirichlet, side.stiffness, side.side)
    dirichlet *= 1 + rounding
    factor = cholesky(dirichlet, overwrite=True)
    forces = np.vstack([side.correction for side in patch])
    reach = solve_triangular(factor, forces.T, lower=True, check_finite=False)
    axes = reach @ inverse_cholesky(np.eye(len(forces)) - reach.T @ reach).T
    parts = [axes, np.eye(len(dirichlet), 1, 1 - len(dirichlet))]
    if len(patch) == 1:  # on the boundary, a uniform traction acts as well
        traction = np.pad(frame.uniform, ((0, 0), (0, 1)))
        load = solve_triangular(factor, traction.T, lower=True, check_finite=False)
        response = load + axes @ (axes.T @ load)
        parts.append(response @ inverse_cholesky(load.T @ response).T)
    return solve_triangular(factor.T, np.hstack(parts), check_finite=False)
