"""Static condensation of a grid of cells onto its outline, by nested dissection.

The halves of a patch are added, and the cut between them is eliminated by dense Cholesky. All patches of
one shape are handled together, and equal patches are computed once. On the way up only lower triangles
count, and matrices are held negated, which turns the Schur complement into a product plus the halves' blocks.
"""

from collections.abc import Callable, Mapping

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.pulse import pulse
from parrve.solvers import heap
from parrve.solvers.condensed.dense import eliminate
from parrve.solvers.condensed.halving import Block, Level, Shape, plan
from parrve.solvers.condensed.outline import Outline

_CHUNK = 2**18  # matrix entries that are joined at a time, to stay in cache

# By shape: the distinct matrices, and which of them each patch has.
Patches = dict[Shape, tuple[Floats, Ints]]
# A top row, a left column, and the numbers of rows and columns.
Patch = tuple[int, int, int, int]


class Dissection:
    """`matrix` is the Schur complement onto `outline` of the grid (rows, columns) of indices into `cells`.

    With `keep`, the factors are kept for `reduce` and `expand`. Vectors are rows: (…, loads, unknowns).
    Each `watched` patch is handed its own Schur complement on the way.
    """

    def __init__(
        self,
        cells: Floats,
        grid: Ints,
        nodal: int,
        keep: bool = False,
        out: Floats | None = None,
        watched: Mapping[Patch, Callable[[Patch, Floats], None]] = {},
    ) -> None:
        heap.retain()
        self.outline = Outline(grid.shape[0], grid.shape[1], nodal, cells.shape[-1] // 4 - nodal)
        self._order, self._levels = plan(self.outline)
        self._factors: list[tuple[Floats, Floats]] = []
        patches: Patches = {(1, 1): (-cells, grid.ravel()[self._order].astype(int))}
        last_use = {part.shape: level for level in self._levels for part in level.parts}
        for level in self._levels:
            with np.errstate(invalid="ignore", over="ignore"):  # upper triangles hold anything
                patches[level.shape] = self._join(
                    level, patches, keep, out if level is self._levels[-1] else None
                )
            for patch, watcher in watched.items():
                if patch[2:] == level.shape:
                    matrices, which = patches[level.shape]
                    (place,) = which[level.origins == patch[0] * grid.shape[1] + patch[1]]
                    watcher(patch, _restore(matrices[place], np.empty_like(matrices[place])))
            patches = {shape: held for shape, held in patches.items() if last_use.get(shape) is not level}
        matrices, which = patches[grid.shape[0], grid.shape[1]]
        self.matrix = _restore(matrices[which[0]], matrices[which[0]] if out is None else out)

    def _join(self, level: Level, patches: Patches, keep: bool, out: Floats | None) -> tuple[Floats, Ints]:
        pools = [patches[part.shape][0] for part in level.parts]
        picks = [patches[part.shape][1][place] for part, place in zip(level.parts, level.places, strict=True)]
        distinct, which = _distinct(*picks)
        picks = [pick[distinct] for pick in picks]

        count, kept, eliminated = len(distinct), level.kept, level.eliminated
        joined = np.empty((count, kept, kept)) if out is None else out[None]
        step = min(count, max(1, _CHUNK // kept**2))
        held = count if keep else step
        pivots, couplings = np.empty((held, eliminated, eliminated)), np.empty((held, eliminated, kept))
        for start in range(0, count, step):
            pulse()
            chunk = slice(start, min(count, start + step))
            room = chunk if keep else slice(chunk.stop - start)
            parts = [_taken(pool, pick[chunk]) for pool, pick in zip(pools, picks, strict=True)]
            pivots[room], couplings[room] = 0, 0
            for part, matrices in zip(level.parts, parts, strict=True):
                _add(part.blocks[1], matrices, pivots[room])
                _add(part.blocks[2], matrices, couplings[room])
            eliminate(np.negative(pivots[room], out=pivots[room]), couplings[room], joined[chunk], keep)
            for part, matrices in zip(level.parts, parts, strict=True):
                _add(part.blocks[0], matrices, joined[chunk])
        if keep:
            self._factors.append((_taken(pivots, which), _taken(couplings, which)))
        return joined, which

    def reduce(self, loads: Floats) -> tuple[Floats, list[Floats]]:
        """Carry the cells' loads (cells, k, K) to the outline (k, N). The rest is for `expand`."""
        vectors = {(1, 1): loads[self._order]}
        remainders = []
        for level, (inverse, coupling) in zip(self._levels, self._factors, strict=True):
            parts = [
                vectors[part.shape][place] for part, place in zip(level.parts, level.places, strict=True)
            ]
            cut = np.zeros((level.count, loads.shape[1], level.eliminated))
            for part, forces in zip(level.parts, parts, strict=True):
                for source, target in part.eliminated:
                    cut[..., target] += forces[..., source]
            remainders.append(cut @ inverse.swapaxes(1, 2))
            vectors[level.shape] = joined = remainders[-1] @ coupling
            for part, forces in zip(level.parts, parts, strict=True):
                for source, target in part.kept:
                    joined[..., target] += forces[..., source]
        return vectors[self.outline.rows, self.outline.columns][0], remainders

    def expand(self, values: Floats, remainders: list[Floats] | None = None) -> Floats:
        """The cells' values (cells, k, K) that go with the outline's (k, N), and with `reduce`'s loads if any."""
        vectors = {level.shape: np.empty((level.count, len(values), level.kept)) for level in self._levels}
        vectors[1, 1] = np.empty(
            (len(self._order), len(values), 4 * (self.outline.nodal + self.outline.modal))
        )
        vectors[self.outline.rows, self.outline.columns][0] = values
        for step in reversed(range(len(self._levels))):
            level, (inverse, coupling) = self._levels[step], self._factors[step]
            outer = vectors.pop(level.shape)
            cut = outer @ coupling.swapaxes(1, 2)
            if remainders is not None:
                cut += remainders[step]
            cut = cut @ inverse
            for part, place in zip(level.parts, level.places, strict=True):
                inner = vectors[part.shape][place]
                for whole, runs in ((outer, part.kept), (cut, part.eliminated)):
                    for source, target in runs:
                        inner[..., source] = whole[..., target]
        cells = np.empty_like(vectors[1, 1])
        cells[self._order] = vectors[1, 1]
        return cells


def _distinct(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """One patch of each pair of halves, and which of those each patch equals."""
    keys = first * (second.max() + 1) + second
    _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
    everyone = np.arange(len(keys))
    # A few repeats do not pay for the copying that sharing takes.
    return (distinct, which) if len(distinct) < 0.9 * len(keys) else (everyone, everyone)


def _taken(stack: Floats, indices: Ints) -> Floats:
    """`stack[indices]`, without a copy where they run on."""
    first = indices[0]
    return stack[first : first + len(indices)] if (np.diff(indices) == 1).all() else stack[indices]


def _add(blocks: list[Block], matrices: Floats, total: Floats) -> None:
    for source, transposed, target in blocks:
        place = total[target]
        place += matrices[source].swapaxes(1, 2) if transposed else matrices[source]


def _restore(lower: Floats, out: Floats) -> Floats:
    """Undo the negation and fill in the upper triangle, in strips that stay in cache."""
    for start in range(0, len(lower), 128):
        strip = slice(start, start + 128)
        np.negative(lower[strip, :start], out=out[strip, :start])
        out[:start, strip] = out[strip, :start].T
        corner = -np.tril(lower[strip, strip])
        out[strip, strip] = corner + np.tril(corner, -1).T
    return out
