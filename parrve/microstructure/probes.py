"""Coarse conduction problems that measure how well each phase connects.

Fractions and S2 do not see whether particles touch, and apparent properties at high contrast depend
on little else. The probes use fixed conductivities, so a tile set never depends on a study's moduli.
"""

import numpy as np
from scipy.linalg import solveh_banded

from parrve.arrays import Bools, Floats, Ints

CONTRAST = 40.0
CELLS_PER_TILE = 48


def _coarse_bonds(conductivity: Floats, rows: Ints, columns: Ints) -> Floats:
    """The conductances along x between the nodes at the pixel corners `rows` × `columns`."""
    padded = np.pad(conductivity, ((1, 1), (0, 0)))
    in_series = 1 / np.add.reduceat(2 / (padded[:-1] + padded[1:]), columns[:-1], axis=1)
    return np.add.reduceat(in_series, np.append(0, (rows[:-1] + rows[1:]) // 2 + 1), axis=0)


def _ramp_energy(conductivity: Floats, cell: float, held_on_first_column: bool) -> float:
    """The energy per pixel of the field that rises by one a pixel along y, where it is held.

    It is held on the left side, or else on the top and the bottom. The other sides are insulated.
    """
    rows, columns = (
        np.linspace(0, side, max(round(side / cell), 1) + 1).round().astype(int)
        for side in conductivity.shape
    )
    along_x = _coarse_bonds(conductivity, rows, columns)
    along_y = _coarse_bonds(conductivity.T, columns, rows).T
    held: Bools = np.zeros((len(rows), len(columns)), bool)
    if held_on_first_column:
        held[:, 0] = True
    else:
        held[[0, -1]] = True
    spring = 1e8 * held
    # LAPACK's lower band storage, with the nodes numbered row by row.
    bands = np.zeros((*held.shape, len(columns) + 1))
    bands[:, :, 0] = spring
    bands[:, :-1, 0] += along_x
    bands[:, 1:, 0] += along_x
    bands[:-1, :, 0] += along_y
    bands[1:, :, 0] += along_y
    bands[:, :-1, 1] = -along_x
    bands[:-1, :, -1] = -along_y
    load = (spring * rows[:, None]).ravel()
    field = solveh_banded(
        bands.reshape(held.size, -1).T, load, overwrite_ab=True, lower=True, check_finite=False
    ).reshape(held.shape)
    energy = (along_x * np.diff(field, axis=1) ** 2).sum() + (along_y * np.diff(field, axis=0) ** 2).sum()
    return float(energy) / conductivity.size


def _cell(tile_size: int) -> float:
    return max(tile_size / CELLS_PER_TILE, 1)


def bulk_probe(tile: Ints, phases: list[int]) -> Floats:
    """The logarithm of a square's conductivity along y and x, with each of `phases` in turn the good one."""
    return np.log(
        [
            _ramp_energy(np.where(image == phase, CONTRAST, 1.0), _cell(len(tile)), False)
            for phase in phases
            for image in (tile, tile.T)
        ]
    )


def edge_probe(band: Ints, phases: list[int]) -> Floats:
    """The energy that KUBC on the first row puts into a band (depth, n), with each phase good, then poor.

    In two dimensions, SUBC on a material is KUBC on the one with the inverse conductivities.
    """
    goods = [band.T == phase for phase in phases]
    if len(phases) > 2:
        goods += [~good for good in goods]
    return np.array([_ramp_energy(np.where(good, CONTRAST, 1.0), _cell(len(good)), True) for good in goods])
