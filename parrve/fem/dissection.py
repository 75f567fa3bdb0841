"""Static condensation of a grid of cells onto its outline, by nested dissection.

Two halves are added and the line between them is eliminated by dense Cholesky. All patches of one shape
go through BLAS together, and equal patches are computed once. On the way up only lower triangles count,
and matrices are held negated, which turns the Schur complement into a plain product plus the halves' blocks.
"""

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.fem.dense import eliminate_in_place, inverse_cholesky
from parrve.fem.halving import Level, Shape, plan
from parrve.fem.outline import Outline
from parrve.pulse import pulse

_LEAST_FOR_LAPACK = 5  # on shorter lines, a Python call for each patch costs more than LAPACK gains
_CHUNK = 2**17  # matrix entries that are joined at a time, to stay in cache


class Dissection:
    """`matrix` is the Schur complement onto `outline` of the grid (rows, columns) of indices into `cells`.

    With `keep`, the factors are kept for `reduce` and `expand`. Vectors are rows: (…, loads, unknowns).
    """

    def __init__(
        self, cells: Floats, grid: Ints, nodal: int, keep: bool = False, out: Floats | None = None
    ) -> None:
        self.outline = Outline(grid.shape[0], grid.shape[1], nodal, cells.shape[-1] // 4 - nodal)
        self._order, self._levels = plan(self.outline)
        self._factors: list[tuple[Floats, Floats]] = []
        patches: dict[Shape, tuple[Floats, Ints]] = {(1, 1): (-cells, grid.ravel()[self._order].astype(int))}
        for step, level in enumerate(self._levels):
            patches[level.shape] = self._join(
                level, patches, keep, out if level is self._levels[-1] else None
            )
            needed = {half.shape for later in self._levels[step + 1 :] for half in later.halves}
            patches = {shape: patches[shape] for shape in patches if shape in needed or shape == level.shape}
        matrices, which = patches[grid.shape[0], grid.shape[1]]
        self.matrix = _restore(matrices[which[0]], matrices[which[0]] if out is None else out)

    def _join(
        self, level: Level, patches: dict[Shape, tuple[Floats, Ints]], keep: bool, out: Floats | None
    ) -> tuple[Floats, Ints]:
        """The distinct matrices of a level, and which of them each patch has."""
        pools = [patches[half.shape][0] for half in level.halves]
        picks = [patches[half.shape][1][half.patches] for half in level.halves]
        _, distinct, which = np.unique(
            picks[0] * len(pools[1]) + picks[1], return_index=True, return_inverse=True
        )
        repeats = len(distinct) < 0.9 * len(which)
        picks, which = (
            ([pick[distinct] for pick in picks], which) if repeats else (picks, np.arange(len(which)))
        )

        count, kept, eliminated = len(picks[0]), level.kept, level.eliminated
        joined = np.zeros((count, kept, kept)) if out is None else out[None]
        inverses = np.empty((count * keep, eliminated, eliminated))
        couplings = np.empty((count * keep, eliminated, kept))
        step = max(1, _CHUNK // kept**2)
        for start in range(0, count, step):
            pulse()
            chunk = slice(start, start + step)
            halves = [
                pool[pick[chunk]] if step > 1 else pool[pick[start]][None]
                for pool, pick in zip(pools, picks, strict=True)
            ]
            factors = _eliminate(level, halves, joined[chunk])
            if keep:
                inverses[chunk], couplings[chunk] = factors
        if keep:
            self._factors.append((inverses[which], couplings[which]) if repeats else (inverses, couplings))
        return joined, which

    def reduce(self, loads: Floats) -> tuple[Floats, list[Floats]]:
        """Carry the cells' loads (cells, k, K) to the outline (k, N). The rest is for `expand`."""
        vectors = {(1, 1): loads[self._order]}
        remainders = []
        for level, (inverse, coupling) in zip(self._levels, self._factors, strict=True):
            parts = [vectors[half.shape][half.patches] for half in level.halves]
            line = np.zeros((len(inverse), loads.shape[1], level.eliminated))
            for half, part in zip(level.halves, parts, strict=True):
                for source, target in half.eliminated:
                    line[..., target] += part[..., source]
            remainders.append(line @ inverse.swapaxes(1, 2))
            vectors[level.shape] = joined = remainders[-1] @ coupling
            for half, part in zip(level.halves, parts, strict=True):
                for source, target in half.kept:
                    joined[..., target] += part[..., source]
        return vectors[self.outline.rows, self.outline.columns][0], remainders

    def expand(self, values: Floats, remainders: list[Floats] | None = None) -> Floats:
        """The cells' values (cells, k, K) that go with the outline's (k, N), and with `reduce`'s loads if any."""
        vectors = {(self.outline.rows, self.outline.columns): values[None]}
        counts = {
            level.shape: len(factor[0]) for level, factor in zip(self._levels, self._factors, strict=True)
        }
        counts[1, 1] = len(self._order)
        for step in reversed(range(len(self._levels))):
            level, (inverse, coupling) = self._levels[step], self._factors[step]
            outer = vectors.pop(level.shape)
            line = outer @ coupling.swapaxes(1, 2)
            if remainders is not None:
                line += remainders[step]
            line = line @ inverse
            for half in level.halves:
                if half.shape not in vectors:
                    size = len(Outline(*half.shape, self.outline.nodal, self.outline.modal))
                    vectors[half.shape] = np.empty((counts[half.shape], len(values), size))
                part = vectors[half.shape][half.patches]
                for whole, runs in ((outer, half.kept), (line, half.eliminated)):
                    for source, target in runs:
                        part[..., source] = whole[..., target]
        cells = np.empty_like(vectors[1, 1])
        cells[self._order] = vectors[1, 1]
        return cells


def _eliminate(level: Level, halves: list[Floats], joined: Floats) -> tuple[Floats, Floats]:
    """Fill `joined` with the negated Schur complements; return L⁻¹ of the line and −L⁻¹ A[line, outline]."""
    line = np.zeros((len(joined), level.eliminated, level.eliminated))
    coupling = np.zeros((len(joined), level.eliminated, level.kept))
    for half, matrices in zip(level.halves, halves, strict=True):
        for rows, _ in half.eliminated:  # one run, the whole line; none between two pixels
            line -= matrices[:, rows, rows]
            for source, target in half.kept:
                coupling[:, :, target] += _block(matrices, rows, source)
    if level.eliminated > _LEAST_FOR_LAPACK:
        for one_line, one_coupling, one_joined in zip(line, coupling, joined, strict=True):
            eliminate_in_place(one_line, one_coupling, one_joined)
    else:
        line = inverse_cholesky(line)
        coupling = line @ coupling
        np.matmul(coupling.swapaxes(1, 2).copy(), coupling, out=joined)
    for half, matrices in zip(level.halves, halves, strict=True):
        for rows, to_rows in half.kept:
            for columns, to_columns in half.kept:
                if to_rows.start >= to_columns.start:
                    joined[:, to_rows, to_columns] += _block(matrices, rows, columns)
    return line, coupling


def _block(matrices: Floats, rows: slice, columns: slice) -> Floats:
    """A block of symmetric matrices, read from their lower triangles."""
    return (
        matrices[:, rows, columns]
        if rows.start >= columns.start
        else matrices[:, columns, rows].swapaxes(1, 2)
    )


def _restore(lower: Floats, out: Floats) -> Floats:
    """Undo the negation and fill in the upper triangle, in strips that stay in cache."""
    for start in range(0, len(lower), 128):
        strip = slice(start, start + 128)
        np.negative(lower[strip, :start], out=out[strip, :start])
        out[:start, strip] = out[strip, :start].T
        corner = -np.tril(lower[strip, strip])
        out[strip, strip] = corner + np.tril(corner, -1).T
    return out
