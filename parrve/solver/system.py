"""The macro-element system of a tiling, never assembled.

The coarse unknowns are eliminated exactly, so CG sees the edges alone, through S − S Φ (Φᵀ S Φ)⁻¹ Φᵀ S.
"""

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.fem.conditions import Condition, outline_solver
from parrve.fem.dissection import Dissection
from parrve.pulse import pulse
from parrve.solver.catalog import Catalog
from parrve.solver.grid import Cells, Edges


class CoarseProblem:
    """The coarse matrix, factored up to the tiling's outline. KUBC and SUBC share it."""

    def __init__(self, catalog: Catalog, tiling: Ints, periodic: bool) -> None:
        self.catalog, self.cells = catalog, Cells(catalog, tiling, periodic)
        self.tiles = [catalog.coarse_tile(variant) for variant in self.cells.variants]
        stiffness = np.array([tile.stiffness for tile in self.tiles])
        self.dissection = Dissection(stiffness, self.cells.variant_grid, catalog.frame.nodal, keep=True)


class MacroSystem:
    """All k load cases under one condition, side by side.

    KUBC and periodic solve for the fluctuation about the affine field, and SUBC for the whole field.
    With `precise`, the iteration runs in double precision whatever the catalog allows.
    """

    def __init__(self, coarse: CoarseProblem, condition: Condition, precise: bool = False) -> None:
        self._coarse, self._condition, self._precise = coarse, condition, precise
        self._catalog, self._cells, self._frame = coarse.catalog, coarse.cells, coarse.catalog.frame
        self.precision = np.float64 if precise else self._catalog.precision
        self.edges = Edges(self._catalog, self._cells, condition)
        self._solve_outline = outline_solver(coarse.dissection.matrix, coarse.dissection.outline, condition)
        self._smoothers = [(self._catalog.smoother(joint), rows) for joint, rows in self.edges.by_joint]

    def start(self) -> tuple[Floats, Floats]:
        """The loads' work (k, k) on the coarse solution, and the residual that it leaves on the edges."""
        frame, loads = self._frame, self._coarse_loads()
        values = self._solve_coarse(loads)
        residual, by_cell = self._cell_buffer(np.float64)
        for tile, (index, _), run in zip(self._coarse.tiles, self._cells.variants, self._cells.by_variant, strict=True):
            np.matmul(-_rows(values[run]), tile.coupling, out=_rows(by_cell[run]))
            if self._condition != "subc":
                by_cell[run] -= self._catalog.affine_forces[index, :, : 4 * frame.edge]
        if self._condition == "subc":
            for side in range(4):
                by_cell[self._cells.outer(side), :, frame.side(side)] += frame.tractions[side, :, frame.side(side)]
        return gram(loads, values), self.edges.from_cells(residual)

    def apply(self, values: Floats) -> Floats:
        """The forces on the edges, once the coarse unknowns have relaxed."""
        spread = self._by_cell(self.edges.to_cells(values.astype(self.precision, copy=False)))
        forces, by_cell = self._cell_buffer(self.precision)
        sides = 4 * self._frame.edge
        stiffness = self._catalog.stiffness[:, :sides, :sides] if self._precise else self._catalog.working
        for tile, run in self._cells.by_tile:
            pulse()
            np.matmul(_rows(spread[run]), stiffness[tile], out=_rows(by_cell[run]))
        relaxation = self._solve_coarse(self._coarse_forces(spread)).astype(self.precision, copy=False)
        for coupling, run in zip(self._couplings(), self._cells.by_variant, strict=True):
            _rows(by_cell[run])[:] -= _rows(relaxation[run]) @ coupling
        return self.edges.from_cells(forces)

    def smooth(self, residual: Floats) -> Floats:
        residual = residual.astype(self.precision, copy=False)
        smoothed = np.empty_like(residual)
        for block, rows in self._smoothers:
            np.matmul(residual[rows], block, out=smoothed[rows])
        return smoothed

    def outline_values(self, values: Floats) -> Floats:
        """(rows, columns, k, N): the solution on every tile's outline, given its part on the edges."""
        spread = self._by_cell(self.edges.to_cells(values))
        coarse = self._solve_coarse(self._coarse_loads() - self._coarse_forces(spread))
        whole = np.empty((len(spread), self._frame.loads, self._frame.size))
        for (_, kinds), run in zip(self._cells.variants, self._cells.by_variant, strict=True):
            whole[run] = coarse[run] @ self._catalog.coarse_functions(kinds)
        whole[..., : spread.shape[-1]] += spread
        return whole[self._cells.rank].reshape(*self._cells.tiling.shape, *whole.shape[1:])

    def _coarse_loads(self) -> Floats:
        tiles = self._coarse.tiles
        variant = self._cells.variant_grid.ravel()[self._cells.places]
        if self._condition != "subc":
            return -np.array([tile.affine_forces for tile in tiles])[variant]
        tractions = np.array([tile.tractions for tile in tiles])
        loads = np.zeros((len(variant), *tractions.shape[2:]))
        for side in range(4):
            outer = self._cells.outer(side)
            loads[outer] += tractions[variant[outer], side]
        return loads

    def _coarse_forces(self, spread: Floats) -> Floats:
        forces = np.empty((*spread.shape[:2], len(self._coarse.tiles[0].stiffness)))
        for coupling, run in zip(self._couplings(), self._cells.by_variant, strict=True):
            _rows(forces[run])[:] = _rows(spread[run]) @ coupling.T
        return forces

    def _solve_coarse(self, loads: Floats) -> Floats:
        pulse()
        dissection = self._coarse.dissection
        on_outline, remainders = dissection.reduce(loads[self._cells.rank])
        return dissection.expand(self._solve_outline(on_outline), remainders)[self._cells.places]

    def _couplings(self) -> list[Floats]:
        return [tile.coupling if self._precise else tile.working_coupling for tile in self._coarse.tiles]

    def _cell_buffer(self, precision: type[np.floating]) -> tuple[Floats, Floats]:
        buffer = np.empty((self._cells.tiling.size * self._frame.loads * 4 + 1, self._frame.edge), precision)
        buffer[-1] = 0
        return buffer, self._by_cell(buffer)

    def _by_cell(self, buffer: Floats) -> Floats:
        return buffer[:-1].reshape(self._cells.tiling.size, self._frame.loads, 4 * self._frame.edge)


def gram(left: Floats, right: Floats) -> Floats:
    """(k, k): the products of all pairs of load cases, for arrays (n, k, m)."""
    return (left @ right.swapaxes(1, 2)).sum(axis=0, dtype=np.float64)


def _rows(stack: Floats) -> Floats:
    return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])
