"""The full-resolution fields of a tiling, recovered from the solution on its edges."""

from collections.abc import Iterator
from math import log2
from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats, Ints, symmetric
from parrve.mechanics.element import pixel_stiffness, strain_matrix
from parrve.mechanics.materials import Material
from parrve.mechanics.physics import Condition
from parrve.solvers.condensed.dissection import Dissection
from parrve.solvers.condensed.footprint import condensation_bytes
from parrve.solvers.condensed.system import MacroSystem
from parrve.solvers.condensed.tiled import TiledSolver

# Averages of a field err in the first order, where the energies err in the second.
_TOLERANCE = 1e-14


class TileFields(NamedTuple):
    """The fields of one tile. Lengths are in pixels.

    `primal` (n + 1, n + 1, d) is the temperature or displacement at the nodes. `gradient` and `dual`
    (n, n, k) are each pixel's mean gradient or Mandel strain, and the moduli times that.
    """

    primal: Floats
    gradient: Floats
    dual: Floats


def outline_fields(
    solver: TiledSolver, tiling: Ints, condition: Condition, load: Floats
) -> tuple[Floats, Floats]:
    """The field (rows, columns, N) on each tile's outline, and the apparent tensor (k, k).

    `load` (k,) is the mean gradient or Mandel strain, under SUBC too. So under every condition, the mean of
    the dual field is the tensor times the load.
    """
    condensed = solver.condensed
    frame, operator = condensed.frame, condensed.frame.operator
    system = MacroSystem(condensed, tiling, [condition], precise=True)
    solution = solver.minimize(system, _TOLERANCE)
    tensor = symmetric(np.linalg.inv(solution.energy[0])) if condition == "subc" else solution.energy[0]
    values = (tensor @ load if condition == "subc" else load) @ system.outline_values(solution.values)

    y, x = np.indices(tiling.shape) * frame.pixels + frame.pixels / 2
    centres, component = np.stack([x, y], axis=-1), frame.outline.unknowns[2]

    def affine(mean: Floats) -> Floats:
        return mean @ frame.affine + centres @ np.tensordot(mean, operator, 1)[component].T

    if condition == "kubc":
        return values + affine(load), tensor * condensed.material.unit
    # These conditions leave the rigid motion open: take the one that is closest to the affine field.
    fluctuation = values - affine(load) if condition == "subc" else values
    rigid = [np.broadcast_to(component == i, values.shape) for i in range(frame.nodal)]
    if condition == "subc" and frame.nodal == 2:
        rigid.append(
            np.where(component == 0, -1, 1) * affine(np.array([0, 0, 1 / max(tiling.shape) / frame.pixels]))
        )
    modes = np.array(rigid, dtype=float).reshape(len(rigid), -1)
    drift = np.linalg.solve(modes @ modes.T, modes @ fluctuation.ravel()) @ modes
    return fluctuation - drift.reshape(values.shape) + affine(load), tensor * condensed.material.unit


def tile_fields(phases: Ints, material: Material, outlines: Floats) -> Iterator[TileFields]:
    """The fields inside one tile (n, n) of phase indices, for each of the `outlines` (m, N) in turn."""
    operator, size = material.kinematics.operator, len(phases)
    nodal = material.kinematics.nodal
    dissection = Dissection(pixel_stiffness(material), phases, nodal, keep=True)
    centre, moduli = strain_matrix(operator, 0.5, 0.5), material.moduli[phases]
    for outline in outlines:
        pixels = dissection.expand(outline[None]).reshape(size, size, 4 * nodal)
        gradient = pixels @ centre.T
        primal = np.empty((size + 1, size + 1, nodal))
        for node, (y, x) in enumerate(np.ndindex(2, 2)):
            primal[y : y + size, x : x + size] = pixels[..., node * nodal : (node + 1) * nodal]
        yield TileFields(primal, gradient, np.einsum("yxab,yxb->yxa", moduli, gradient))


def recovery_bytes(size: int, pixels: int, nodal: int) -> float:
    """For a tiling of size × size tiles: its outlines, and one tile's factors and fields."""
    factors = 80 * (nodal * pixels) ** 2 * log2(2 * pixels)
    return condensation_bytes(pixels, pixels, nodal) + factors + 300 * nodal * pixels * (size**2 + pixels)
