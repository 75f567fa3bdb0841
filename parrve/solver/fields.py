"""The full-resolution fields of a tiling, recovered from the solution on its edges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.fem.conditions import Condition
from parrve.fem.dissection import Dissection
from parrve.fem.element import pixel_stiffness, strain_matrix, strain_operator
from parrve.fem.materials import Material
from parrve.solver.system import CoarseProblem, MacroSystem
from parrve.solver.tiled import TiledSolver

# Averages of a field err in the first order, where the energies err in the second.
_TOLERANCE = 1e-14


class TileFields(NamedTuple):
    """The fields of the tile at (`row`, `column`) of a tiling, for each of k load cases. Lengths are in pixels.

    `primal` (k, n + 1, n + 1, d) is the temperature or displacement at the nodes. `gradient` and `dual`
    (k, n, n, k) are each pixel's mean gradient or Mandel strain, and the moduli times that.
    """

    row: int
    column: int
    primal: Floats
    gradient: Floats
    dual: Floats


def outline_fields(solver: TiledSolver, tiling: Ints, condition: Condition) -> Floats:
    """(rows, columns, k, N): the field on each tile's outline, for each unit mean gradient or strain.

    So under every condition, the mean of the dual field is a column of the apparent tensor.
    """
    catalog = solver.catalog
    frame, operator = catalog.frame, strain_operator(catalog.frame.loads)
    system = MacroSystem(CoarseProblem(catalog, tiling, condition == "periodic"), condition, precise=True)
    solution = solver.minimize(system, _TOLERANCE)
    values = system.outline_values(solution.values)
    y, x = np.indices(tiling.shape) * frame.pixels + frame.pixels / 2
    component = frame.outline.unknowns[2]
    affine = frame.affine + np.einsum("anj,rcj->rcan", operator[:, component], np.stack([x, y], axis=-1))
    if condition != "subc":
        return values + affine
    values = np.linalg.inv(solution.energy) @ values
    # Tractions leave the rigid motion open: take the one that is closest to the affine field.
    rigid = [np.broadcast_to(component == i, affine[:, :, 0].shape) for i in range(frame.nodal)]
    if frame.nodal == 2:
        rigid.append(np.where(component == 0, -affine[:, :, 2], affine[:, :, 2]))
    modes = np.array(rigid, dtype=float)
    drift = np.einsum("mrcn,rcan->ma", modes, values - affine)
    weights = np.linalg.solve(np.einsum("mrcn,lrcn->ml", modes, modes), drift)
    return values - np.einsum("ma,mrcn->rcan", weights, modes)


def tile_fields(phases: Ints, material: Material, places: Ints, outlines: Floats) -> Iterator[TileFields]:
    """The fields inside one tile (n, n) of phase indices, at `places` (m, 2) with the `outlines` (m, k, N)."""
    operator, size = strain_operator(outlines.shape[1]), len(phases)
    loads, nodal = operator.shape[:2]
    dissection = Dissection(pixel_stiffness(material.scaled_moduli), phases, nodal, keep=True)
    centre, moduli = strain_matrix(operator, 0.5, 0.5), material.moduli[phases]
    for (row, column), outline in zip(places.tolist(), outlines, strict=True):
        pixels = dissection.expand(outline).reshape(size, size, loads, 4 * nodal)
        gradient = pixels @ centre.T
        primal = np.empty((size + 1, size + 1, loads, nodal))
        for node, (y, x) in enumerate(np.ndindex(2, 2)):
            primal[y : y + size, x : x + size] = pixels[..., node * nodal : (node + 1) * nodal]
        yield TileFields(
            row, column, *(np.moveaxis(field, 2, 0) for field in (primal, gradient, gradient @ moduli))
        )
