"""`extend_add` as compiled loops. Unsigned indices let them be vectorized."""

from numpy import uint64

from parrve.arrays import Floats, Ints
from parrve.compiled import kernel


@kernel
def add_blocks(
    matrices: Floats, picks: Ints, rows: Ints, columns: Ints, symmetric: bool, totals: Floats
) -> None:
    for number in range(len(picks)):
        matrix, total = matrices[picks[number]], totals[number]
        for row in range(len(rows)):
            y, to_y, height = uint64(rows[row, 0]), uint64(rows[row, 1]), uint64(rows[row, 2])
            for column in range(len(columns)):
                x, to_x = uint64(columns[column, 0]), uint64(columns[column, 1])
                width = uint64(columns[column, 2])
                if symmetric and to_y + height <= to_x:
                    continue
                for i in range(height):
                    if y >= x:
                        for j in range(width if y > x else i + uint64(1)):
                            total[to_y + i, to_x + j] += matrix[y + i, x + j]
                    else:
                        for j in range(width):
                            total[to_y + i, to_x + j] += matrix[x + j, y + i]


@kernel
def add_rows(rows: Floats, targets: Ints, total: Floats) -> None:
    for load in range(rows.shape[1]):
        for row in range(len(targets)):
            total[targets[row], load] += rows[row, load]
