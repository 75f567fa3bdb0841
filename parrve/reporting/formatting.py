"""Numbers, names and tables as text."""

from collections.abc import Sequence
from math import floor, log10

import numpy as np

from parrve.arrays import Floats


def rounded(value: float, digits: int = 4) -> str:
    """Significant digits, with an exponent only where it is shorter."""
    return (
        f"{float(f'{value:.{digits}g}'):z,.{max(digits, 7)}g}" if abs(value) < 1e7 else f"{value:.{digits}g}"
    )


def with_interval(value: float, interval: float | None, scale: float, digits: int = 4) -> str:
    """A value and its ± to the same last place: that of `digits` digits of `scale`."""
    order = floor(log10(float(f"{abs(scale):.{digits}g}") or 1.0))
    plain = -3 <= order <= 5
    unit, places = (1.0, max(0, digits - 1 - order)) if plain else (10.0**order, digits - 1)
    text = f"{value / unit:z.{places}f}"
    if interval is not None:
        text += f" ± {interval / unit:.{places}f}"
    return text if plain else f"{text}e{order}" if interval is None else f"({text})e{order}"


def matrix_cells(matrix: Floats, reach: Floats | None = None, digits: int = 5) -> list[list[str]]:
    """Entries to `digits` of the largest, each with its ± `reach`."""
    largest = float(np.abs(matrix).max())
    return [
        [with_interval(value, None if reach is None else reach[i, j], largest, digits) for j, value in row]
        for i, row in enumerate(map(enumerate, matrix))
    ]


def aligned(rows: Sequence[Sequence[str]], gap: str = "  ", titled: bool = False) -> list[str]:
    """Columns to the right, but with `titled` the first to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if titled:
        rows = [[row[0].ljust(widths[0]), *row[1:]] for row in rows]
    return [gap.join(map(str.rjust, row, widths)).rstrip() for row in rows]
