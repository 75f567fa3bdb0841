"""Static condensation of a grid of cells onto the outlines of some patches, by nested dissection.

The halves of a patch are added, and the cut between them is eliminated by dense Cholesky. All patches of
one shape are handled together, and equal patches are computed once.
"""

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.solvers import heap
from parrve.solvers.condensed.fronts import Factor, join
from parrve.solvers.condensed.halving import Patch, Shape, plan
from parrve.solvers.condensed.outline import Outline


class Dissection:
    """Condenses the grid (rows, columns) of indices into `cells` onto its `roots`; by default, the whole of it.

    `complements` has each root's Schur complement as fronts hold it: negated, and in the lower triangle.
    A single one is put in `out`. With `keep`, the factors are kept for `forward`, `backward` and `expand`.
    """

    def __init__(
        self,
        cells: Floats,
        grid: Ints,
        nodal: int,
        roots: tuple[Patch, ...] = (),
        keep: bool = False,
        out: Floats | None = None,
    ) -> None:
        heap.retain()
        self.plan = plan(Outline(grid.shape[0], grid.shape[1], nodal, cells.shape[-1] // 4 - nodal), roots)
        self.factors: list[Factor] = []
        levels, wanted = self.plan.levels, [(root.rows, root.columns) for root in self.plan.roots]
        last_use = {half: level for level in levels for half in level.halves if half not in wanted}
        # By shape: the distinct matrices, and which of them each patch has.
        matrices: dict[Shape, Floats] = {(1, 1): np.negative(cells, order="C")}
        which: dict[Shape, Ints] = {(1, 1): grid.ravel()[self.plan.order].astype(int)}
        for level in levels:
            pools = [matrices[half] for half in level.halves]
            picks = [which[half][at] for half, at in zip(level.halves, level.places, strict=True)]
            own: Ints = np.arange(level.patches)
            room = out if level is levels[-1] else None
            if level.patches > 1 and all(len(matrices[half]) < len(which[half]) for half in level.halves):
                picks, own = _distinct(*picks)
            matrices[level.shape], factor = join(level.front, pools, picks, keep, room, sketch=True)
            which[level.shape] = own
            if keep:
                self.factors.append(
                    factor if len(picks[0]) == len(own) else Factor(*(f[own] for f in factor))
                )
            matrices = {shape: held for shape, held in matrices.items() if last_use.get(shape) is not level}
        self.complements = [
            matrices[shape][which[shape][place]]
            for shape, place in zip(wanted, self.plan.places, strict=True)
        ]

    def forward(self, vector: Floats) -> None:
        """Carry loads (unknowns, k), in the plan's numbering, to the skeleton."""
        for step, factor in zip(self.plan.numbering.steps, self.factors, strict=True):
            step.forward(factor, vector)

    def backward(self, vector: Floats) -> None:
        """Complete the solution, once the skeleton's values have replaced its loads."""
        for step, factor in zip(self.plan.numbering.steps[::-1], self.factors[::-1], strict=True):
            step.backward(factor, vector)

    def expand(self, values: Floats) -> Floats:
        """The cells' values (cells, k, K) that go with those (k, N) on the outline of a single root."""
        numbering = self.plan.numbering
        vector = np.zeros((numbering.size, len(values)))
        vector[-values.shape[1] :] = values.T[np.lexsort(self.plan.grid.unknowns[::-1])]
        self.backward(vector)
        return vector[numbering.cells].swapaxes(1, 2)


def _distinct(first: Ints, second: Ints) -> tuple[list[Ints], Ints]:
    """Each pair of halves once, and which of those each patch has."""
    keys = first * (second.max() + 1) + second
    _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
    if len(distinct) < 0.9 * len(keys):  # a few repeats do not pay for the copying that sharing takes
        return [first[distinct], second[distinct]], which
    return [first, second], np.arange(len(first))
