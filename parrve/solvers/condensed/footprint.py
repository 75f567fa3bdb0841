"""The memory that the solver needs, in bytes, known before any work. The factors are fitted to measurements."""

from math import log2

from parrve.solvers.solver import Footprint

Modes = tuple[int, int] | None


def condensation_bytes(rows: int, columns: int, nodal: int) -> float:
    """While a rectangle of pixels is condensed and solved, beside its own matrix."""
    return 2.2 * matrix_bytes(rows, columns, nodal) + 100 * rows * columns


def matrix_bytes(rows: int, columns: int, nodal: int) -> float:
    return 8.0 * (2 * (rows + columns) * nodal) ** 2


def image_bytes(rows: int, columns: int, nodal: int) -> float:
    """While an image is solved whole."""
    return condensation_bytes(rows, columns, nodal) + matrix_bytes(rows, columns, nodal)


def condensed_bytes(tiles: int, pixels: int, nodal: int, kinds: int) -> float:
    """The tables that a node holds for one case, with `kinds` kinds of edge."""
    edge, modes = nodal * pixels, _modes(pixels, nodal)
    return (
        tiles * (matrix_bytes(pixels, pixels, nodal) + 32 * edge**2 + 300 * modes**2) + kinds * 8.0 * edge**2
    )


def tiling_bytes(rows: int, columns: int, pixels: int, nodal: int, modes: Modes = None) -> float:
    """While one tiling is solved, with the coarse and the fine `modes` of an edge.

    Those are known only once the tiles are condensed. The default covers edges that match at usual contrasts.
    """
    coarse, fine = modes or (nodal * min(pixels, 7), _modes(pixels, nodal))
    cells, width = rows * columns, coarse + nodal
    factors = 48 * width**2 * cells * log2(cells + 1) + 1.75 * matrix_bytes(rows, columns, width)
    return factors + 360 * (nodal + 1) * fine * cells


def tiled_footprint(
    tiles: int, pixels: int, nodal: int, kinds: int, size: int, periodic: bool, modes: Modes = None
) -> Footprint:
    solving = tiling_bytes(size, size, pixels, nodal, modes) + 130e6 * periodic  # with the seams' caches
    shared = condensed_bytes(tiles, pixels, nodal, kinds)
    return Footprint(shared, 10 * tiles * pixels**2, condensation_bytes(pixels, pixels, nodal), solving)


def _modes(pixels: int, nodal: int) -> int:
    """Edge modes that are kept: all on small tiles, and slowly more on large ones."""
    return nodal * min(pixels, 50 + pixels // 8)
