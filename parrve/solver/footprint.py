"""The memory that the solver needs, in bytes, known before any work. The factors are fitted to measurements."""

from math import log2


def condensation_bytes(rows: int, columns: int, nodal: int) -> float:
    """While a rectangle of pixels is condensed and solved, beside its own matrix."""
    return 2.2 * matrix_bytes(rows, columns, nodal) + 100 * rows * columns


def matrix_bytes(rows: int, columns: int, nodal: int) -> float:
    return 8.0 * (2 * (rows + columns) * nodal) ** 2


def catalog_bytes(tiles: int, pixels: int, nodal: int, kinds: int) -> float:
    """The tables that a node holds for one case, with `kinds` kinds of edge."""
    edge, modes = nodal * pixels, _modes(pixels, nodal)
    return (
        tiles * (matrix_bytes(pixels, pixels, nodal) + 32 * edge * modes + 300 * modes**2)
        + kinds * 8.0 * edge**2
    )


def tiling_bytes(rows: int, columns: int, pixels: int, nodal: int) -> float:
    """While one tiling is solved."""
    width = min(_modes(pixels, nodal), 10 * nodal)  # coarse unknowns to a tile's side
    cells = rows * columns
    factors = 8 * width**2 * cells * (8 + 5 * log2(cells + 1))
    vectors = 8 * 30 * (nodal + 1) * _modes(pixels, nodal) * cells
    return factors + vectors + 2 * matrix_bytes(rows, columns, width)


def _modes(pixels: int, nodal: int) -> int:
    """Edge modes that are kept: all on small tiles, and slowly more on large ones."""
    return nodal * min(pixels, 50 + pixels // 8)
