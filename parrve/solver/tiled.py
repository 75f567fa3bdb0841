"""The apparent tensors of tilings."""

from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.errors import SolveError
from parrve.fem.conditions import Condition
from parrve.fem.dense import inverse_cholesky, symmetric
from parrve.fem.materials import Material
from parrve.microstructure.tileset import TileSet
from parrve.solver.apparent import Apparent, checked, conditions_for, negligible
from parrve.solver.catalog import Catalog, all_seams
from parrve.solver.iteration import Iteration
from parrve.solver.krylov import krylov
from parrve.solver.stages import run_alone
from parrve.solver.system import MacroSystem, gram

TOLERANCE = 8e-7  # with what the dropped modes hold, 1e-6
_ROUNDS = 8
_LEAST_WITH_VOIDS = 0.02


class Solution(NamedTuple):
    energy: Floats  # (conditions, k, k) for the unit area: a stiffness, but for SUBC a compliance
    values: Floats  # on the edges
    iterations: int


class TiledSolver:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog

    @classmethod
    def build(cls, tileset: TileSet, material: Material, periodic: bool = False) -> "TiledSolver":
        """Do the one-off work in this process."""
        return cls(run_alone(Catalog(tileset, material, all_seams(tileset) if periodic else ()).prepare()))

    def solve(self, tiling: Ints, periodic: bool = False) -> Apparent:
        """The tensors of a grid of tile indices, each to a relative error of 1e-6 in every direction."""
        catalog, tensors, iterations = self.catalog, {}, {}
        wrapped: list[list[Condition]] = [["periodic"]] if periodic else []
        for conditions in (conditions_for(catalog.material, periodic=False), *wrapped):
            energies, _, count = self.minimize(MacroSystem(catalog, tiling, conditions), TOLERANCE)
            for condition, energy in zip(conditions, energies, strict=True):
                tensors[condition] = symmetric(np.linalg.inv(energy)) if condition == "subc" else energy
                iterations[str(condition)] = count
        return checked(
            tensors,
            catalog.material,
            catalog.fractions[tiling].mean(axis=(0, 1)),
            lambda: TileSet(catalog.phases, catalog.tileset.codes).render(tiling),
            max(tiling.shape) * catalog.frame.pixels,
            iterations,
        )

    def minimize(self, system: MacroSystem, tolerance: float) -> Solution:
        """Tensors come from energies, so their error is the square of the solution's."""
        catalog, frame = self.catalog, self.catalog.frame
        tiling, conditions = system.cells.tiling, system.conditions
        area = tiling.size * frame.pixels**2
        work, residual = system.start()
        counts = np.bincount(tiling.ravel(), minlength=len(catalog.tileset))
        # Under SUBC the loads' work is the energy. Otherwise it is what the affine field's energy falls by.
        falls = np.array([condition != "subc" for condition in conditions])[:, None, None]
        sign = np.where(falls, -1.0, 1.0)
        energy = symmetric(falls * np.tensordot(counts, catalog.affine_energies, 1) + sign * work) / area

        shape = (system.edges.count, len(conditions), frame.loads, catalog.fine)
        flat, residual = residual.shape, residual.reshape(shape)
        values, iterations, least = np.zeros(shape), 0, catalog.least
        # Floating grains give tiny eigenvalues but hold no energy, so CG must not wait for them.
        floor = _LEAST_WITH_VOIDS if catalog.material.void.any() else 0.0
        least = floor or least
        if residual.size == 0:
            return Solution(energy, values.reshape(flat), 0)
        for _ in range(_ROUNDS):
            # Loads of unit energy, so that the tensor's weakest direction is as accurate as its strongest.
            whiten = inverse_cholesky(np.add(energy, negligible(catalog.material)) * area)
            loads = whiten @ residual
            iteration = Iteration(system, loads, tolerance, least, floor)
            step, left, count = krylov().solve(iteration)
            step, left, restore = step.reshape(shape), left.reshape(shape), np.linalg.inv(whiten)
            gain = symmetric(gram(step, loads + left))
            energy = energy + sign * restore @ gain @ restore.swapaxes(1, 2) / area
            values += restore @ step
            iterations, least = iterations + count, iteration.least
            # The test was relative to the energy before this round, which must not have fallen much.
            if iteration.accepts(left) and np.linalg.eigvalsh(falls * gain).max() < 0.2:
                return Solution(energy, values.reshape(flat), iterations)
            residual = restore @ left
        raise SolveError(
            f"The {' and '.join(conditions).upper()} solution did not reach its tolerance in {iterations} iterations. "
            "Drop any PETSc options that loosen it, or lower the contrast between the phases."
        )
