"""The flops that parrve's method needs, in dense products and factorizations alone.

Equal patches count once, as they are computed once. Symmetry halves what it can. Explicit inverses of
triangles, additions of blocks and vector updates count nothing. A single-precision flop counts half.
"""

from collections.abc import Mapping

import numpy as np

from parrve.arrays import Ints
from parrve.solvers.condensed.condensed_tiles import CondensedTiles
from parrve.solvers.condensed.dense import FIRST_PROBES, LEAST_FOR_SKETCH
from parrve.solvers.condensed.halving import plan
from parrve.solvers.condensed.outline import Outline


def dissection_flops(grid: Ints, nodal: int, modal: int = 0) -> float:
    """Cholesky, a triangular solve and a symmetric update for each distinct patch of a grid of cells."""
    order, levels = plan(Outline(*grid.shape, nodal, modal))
    labels, flops = {(1, 1): grid.ravel()[order].astype(np.int64)}, 0.0
    for level in levels:
        first, second = (
            labels[part.shape][place] for part, place in zip(level.parts, level.places, strict=True)
        )
        distinct, labels[level.shape] = np.unique(first * (second.max() + 1) + second, return_inverse=True)
        line, kept = level.eliminated, level.kept
        update = line**2 * kept + line * kept**2
        if (
            line >= LEAST_FOR_SKETCH
        ):  # the first round of probes; a coarse problem keeps its whole coupling too
            update = FIRST_PROBES * (4 * line * kept + 2 * line**2 + kept**2) + bool(modal) * line**2 * kept
        flops += len(distinct) * (line**3 / 3 + update)
    return flops


def solve_flops(condensed: CondensedTiles, tiling: Ints, iterations: Mapping[str, int]) -> float:
    """KUBC and SUBC of one square tiling, which take their iterations together."""
    nodal, loads, size = condensed.frame.nodal, condensed.frame.loads, len(tiling)
    outline = Outline(size, size, nodal, condensed.coarse)
    fine, coarse = 4 * condensed.fine, 4 * (condensed.coarse + nodal)
    weight = np.dtype(condensed.precision).itemsize / 8
    factor_entries = sum(
        level.count * (level.eliminated**2 / 2 + level.eliminated * level.kept) for level in plan(outline)[1]
    )
    flops = dissection_flops(tiling, nodal, condensed.coarse) + len(outline) ** 3 / 3
    for condition, count in iterations.items():
        free = condition == "subc"
        coarse_solve = 4 * loads * (factor_entries + free * len(outline) ** 2 / 2)
        first_residual = 2 * loads * tiling.size * coarse * fine
        product = 2 * loads * tiling.size * (2 * coarse + fine) * fine
        smoothing = 2 * loads * 2 * size * (size + 1) * condensed.fine**2
        flops += first_residual + (count + 1) * (coarse_solve + weight * smoothing) + count * weight * product
    return flops
