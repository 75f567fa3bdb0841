"""The apparent tensors of an image and of its nested windows, from one dissection that passes through them all."""

from collections.abc import Iterator
from dataclasses import replace

from parrve.arrays import Floats, Ints
from parrve.mechanics.apparent import WindowTensors
from parrve.mechanics.element import pixel_stiffness
from parrve.mechanics.materials import Material
from parrve.solvers.condensed.condensation import without_rigid_energy
from parrve.solvers.condensed.direct import macro_tensors
from parrve.solvers.condensed.dissection import Dissection, Patch
from parrve.solvers.condensed.outline import Outline


def solve_nested(pixels: Ints, material: Material, levels: int, periodic: bool = False) -> WindowTensors:
    """The image's sides must differ by at most half, or the dissection would not cut them in turn."""
    phases, nodal = material.refined(material.phases_of(pixels)), material.kinematics.nodal
    solved: dict[Patch, WindowTensors] = {}

    def solve(patch: Patch, matrix: Floats) -> None:
        top, left, rows, columns = patch
        outline, own = Outline(rows, columns, nodal), phases[top : top + rows, left : left + columns]
        solved[patch] = macro_tensors(without_rigid_energy(matrix, outline), outline, own, material, periodic)

    def within(patch: Patch, depth: int) -> Iterator[Patch]:
        for quarter in _quarters(patch) if depth > 1 else ():
            yield from (quarter, *within(quarter, depth - 1))

    def nested(patch: Patch, depth: int) -> WindowTensors:
        parts = [nested(quarter, depth - 1) for quarter in _quarters(patch)] if depth > 1 else []
        return replace(solved[patch], parts=tuple(parts))

    image = (0, 0, len(phases), len(phases[0]))
    watched = dict.fromkeys(within(image, levels), solve)
    solve(image, Dissection(pixel_stiffness(material), phases, nodal, watched=watched).matrix)
    return nested(image, levels)


def _quarters(patch: Patch) -> list[Patch]:
    top, left, rows, columns = patch
    down, across = (
        ((start, n // 2), (start + n // 2, n - n // 2)) for start, n in ((top, rows), (left, columns))
    )
    return [(y, x, height, width) for y, height in down for x, width in across]
