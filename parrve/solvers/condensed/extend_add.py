"""The extend-add of a multifrontal method: parts of matrices and vectors are added into larger ones.

Of symmetric matrices only lower triangles count. The libraries and the compiled loops give the same bits, so a
process uses the libraries until they have cost about half of what loading Numba does. Small problems never
load it.
"""

import sys
from functools import cached_property
from time import process_time

import numpy as np
from scipy import sparse

from parrve.arrays import Floats, Ints

_PATIENCE = 0.2  # seconds
_spent = 0.0


def _compiled() -> bool:
    return _spent > _PATIENCE or "parrve.compiled" in sys.modules


def runs_of(target: Ints) -> Ints:
    """The map i → target[i], where that is not negative, as rows (first i, its target, length)."""
    source = np.flatnonzero(target >= 0)
    target = target[source]
    firsts = np.flatnonzero((np.diff(source, prepend=-2) != 1) | (np.diff(target, prepend=-2) != 1))
    return np.column_stack([source[firsts], target[firsts], np.diff(firsts, append=len(source))])


def extend_add(matrices: Floats, picks: Ints, rows: Ints, columns: Ints, totals: Floats) -> None:
    """totals[i] += matrices[picks[i]], moved by the runs `rows` and `columns`.

    If those are the same array, `totals` are symmetric too.
    """
    global _spent
    if _compiled():
        from parrve.solvers.condensed.extend_add_kernel import add_blocks

        add_blocks(matrices, picks, rows, columns, rows is columns, totals)
        return
    start, column_runs = process_time(), columns.tolist()
    matrices = matrices[picks] if len(picks) > 1 else matrices[picks[0], None]
    with np.errstate(invalid="ignore", over="ignore"):  # upper triangles hold anything
        for y, to_y, height in rows.tolist():
            for x, to_x, width in column_runs:
                if rows is not columns or to_y + height > to_x:
                    block = totals[:, to_y : to_y + height, to_x : to_x + width]
                    block += (matrices if y >= x else matrices.swapaxes(1, 2))[
                        :, y : y + height, x : x + width
                    ]
    _spent += process_time() - start


class Scatter:
    """Sums row i of some vectors into row `targets[i]` of `size`."""

    def __init__(self, targets: Ints, size: int) -> None:
        self._targets, self._size = targets.astype(np.uint32), size

    def __call__(self, rows: Floats) -> Floats:
        if not _compiled():
            return self._matrix @ rows
        from parrve.solvers.condensed.extend_add_kernel import add_rows

        add_rows(rows, self._targets, total := np.zeros((self._size, rows.shape[1]), rows.dtype))
        return total

    @cached_property
    def _matrix(self) -> sparse.csc_matrix:
        count = len(self._targets)
        return sparse.csc_matrix(
            (np.ones(count, np.float32), self._targets, np.arange(count + 1)), (self._size, count)
        )
