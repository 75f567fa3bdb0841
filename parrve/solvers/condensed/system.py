"""The macro-element system of a tiling, never assembled.

The coarse unknowns are eliminated exactly, so CG sees only the Schur complement on the fine edge modes.
"""

from collections.abc import Sequence

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.mechanics.physics import Condition
from parrve.solvers.condensed.coarse import CoarseSolver
from parrve.solvers.condensed.condensed_tiles import CondensedTiles
from parrve.solvers.condensed.grid import Cells, Edges


class MacroSystem:
    """The k load cases of each condition, side by side. KUBC and SUBC can share a system; periodic cannot.

    KUBC and periodic solve for the fluctuation about the affine field, and SUBC for the whole field.
    With `precise`, the iteration runs in double precision whatever the condensed allows.
    """

    def __init__(
        self, condensed: CondensedTiles, tiling: Ints, conditions: Sequence[Condition], precise: bool = False
    ) -> None:
        self.conditions, self.cells = conditions, Cells(condensed, tiling, "periodic" in conditions)
        self.edges = Edges(condensed, self.cells, conditions)
        self._condensed, self._fine = condensed, 4 * condensed.fine
        self._loads = condensed.frame.loads * len(conditions)
        self._tiles = [condensed.tile(variant) for variant in self.cells.variants]
        self._precision = np.float64 if precise else condensed.precision
        self._working = [tile.stiffness[:, : self._fine] if precise else tile.working for tile in self._tiles]
        self._variants = self.cells.variant_grid.ravel()[self.cells.places]
        # How much of each affine field each load case has.
        self._affine = np.vstack([np.eye(condensed.frame.loads) * (name != "subc") for name in conditions])
        self._rough, self._smooth = np.empty(
            (2, self.edges.count * self._loads, condensed.fine), self._precision
        )
        self._smoothers = [
            (self._rough[rows], condensed.smoother(joint), self._smooth[rows])
            for joint, rows in self.edges.by_joint
        ]

        stiffness = np.array([tile.stiffness[self._fine :, self._fine :] for tile in self._tiles])
        cells, frame = self.cells, condensed.frame
        self._coarse = CoarseSolver(
            stiffness, cells.variant_grid, cells.places, frame.nodal, conditions, frame.loads
        )

    def start(self) -> tuple[Floats, Floats]:
        """The loads' work (conditions, k, k) on the coarse solution, and the residual that it leaves on the edges.

        These are in double precision. From then on, the system works in that of the iteration.
        """
        loads = self._coarse_loads()
        values = self._coarse.solve(loads)
        self._coarse.round_to(self._precision)
        # With the affine fields as k more unknowns, one product gives their forces too.
        amounts = np.concatenate(
            [-values, np.broadcast_to(-self._affine, (len(values), *self._affine.shape))], 2
        )
        residual, by_cell = self._cell_buffer(np.float64)
        for tile, run in zip(self._tiles, self.cells.by_variant, strict=True):
            np.matmul(_rows(amounts[run]), tile.coarse_forces, out=_rows(by_cell[run]))
        self._add_tractions(by_cell, slice(self._fine))
        shape = (len(values), len(self.conditions), -1, values.shape[2])
        return gram(loads.reshape(shape), values.reshape(shape)), self.edges.from_cells(residual)

    def apply(self, values: Floats) -> Floats:
        """The forces on the edges, once the coarse unknowns have relaxed."""
        fine = self._by_cell(self.edges.to_cells(values.astype(self._precision, copy=False)))
        whole: Floats = np.concatenate(
            [fine, self._coarse.solve(-self._coarse_forces(fine))], axis=2, dtype=self._precision
        )
        forces, by_cell = self._cell_buffer(self._precision)
        for matrix, run in zip(self._working, self.cells.by_variant, strict=True):
            np.matmul(_rows(whole[run]), matrix, out=_rows(by_cell[run]))
        return self.edges.from_cells(forces)

    def smooth(self, residual: Floats) -> Floats:
        self._rough[:] = residual
        for rough, block, smooth in self._smoothers:
            rough.dot(block, smooth)
        return self._smooth.astype(np.float64)

    def outline_values(self, values: Floats) -> Floats:
        """(rows, columns, k, N): the solution on every tile's outline, given its fine part on the edges."""
        condensed, fine = self._condensed, self._by_cell(self.edges.to_cells(values))
        coarse = self._coarse.solve(self._coarse_loads() - self._coarse_forces(fine))
        modal = np.concatenate([fine, coarse], axis=2)
        nodal = np.empty((len(fine), self._loads, condensed.frame.size))
        for (_, kinds), run in zip(self.cells.variants, self.cells.by_variant, strict=True):
            nodal[run] = modal[run] @ condensed.functions(kinds)
        return nodal[self.cells.rank].reshape(*self.cells.tiling.shape, *nodal.shape[1:])

    def _coarse_loads(self) -> Floats:
        own = slice(self._fine, None)
        loads = (-self._affine @ np.array([tile.affine_forces[:, own] for tile in self._tiles]))[
            self._variants
        ]
        self._add_tractions(loads, own)
        return loads

    def _add_tractions(self, loads: Floats, unknowns: slice) -> None:
        if "subc" in self.conditions:
            tractions = np.array([tile.tractions[..., unknowns] for tile in self._tiles])
            first = self.conditions.index("subc") * tractions.shape[2]
            for side in range(4):
                outer = self.cells.outer(side)
                loads[outer, first : first + tractions.shape[2]] += tractions[self._variants[outer], side]

    def _coarse_forces(self, fine: Floats) -> Floats:
        forces: Floats = np.empty(
            (len(fine), self._loads, len(self._working[0]) - self._fine), self._precision
        )
        for matrix, run in zip(self._working, self.cells.by_variant, strict=True):
            np.matmul(_rows(fine[run]), matrix[self._fine :].T, out=_rows(forces[run]))
        return forces

    def _cell_buffer(self, precision: type[np.floating]) -> tuple[Floats, Floats]:
        buffer = np.empty((self.cells.tiling.size * self._loads * 4 + 1, self._fine // 4), precision)
        buffer[-1] = 0
        return buffer, self._by_cell(buffer)

    def _by_cell(self, buffer: Floats) -> Floats:
        return buffer[:-1].reshape(self.cells.tiling.size, self._loads, self._fine)


def gram(left: Floats, right: Floats) -> Floats:
    """(c, k, k): the products of all pairs of load cases, for arrays (n, c, k, m)."""
    return (left @ right.swapaxes(-1, -2)).sum(axis=0, dtype=np.float64)


def _rows(stack: Floats) -> Floats:
    return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])
