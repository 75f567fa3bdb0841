"""Coarse conduction problems that measure how well each phase connects.

Fractions and S2 do not see whether particles touch, and apparent properties at high contrast depend
on little else. The probes use fixed conductivities, so a tile set never depends on a study's moduli.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from parrve.arrays import Bools, Floats, Ints

CONTRAST = 40.0  # tuned: near the contrast of 50 at which sets are judged
CELLS_PER_TILE = 32  # effort
_PIXELS_AT_ONCE = 200_000  # bounds the memory
_SPRING = 1e8  # rigid beside CONTRAST, yet far from rounding


def _coarse_bonds(conductivity: Floats, rows: Ints, columns: Ints) -> Floats:
    """The conductances along x between nodes at the pixel corners `rows` × `columns` of each image.

    Fine bonds are put in series first, so that a thin gap between two particles survives.
    """
    count, height, width = conductivity.shape
    fine = np.zeros((count, height + 1, width), np.float32)
    fine[:, 1:] += conductivity
    fine[:, :-1] += conductivity
    in_series = (np.arange(width)[:, None] >= columns[:-1]) & (np.arange(width)[:, None] < columns[1:])
    nearest = np.abs(np.arange(height + 1) - rows[:, None]).argmin(axis=0)
    in_parallel = nearest == np.arange(len(rows))[:, None]
    return in_parallel.astype(np.float32) @ (1 / ((2 / fine) @ in_series.astype(np.float32)))


@dataclass(frozen=True, eq=False)
class _Networks:
    """The coarse bonds of some images, between nodes that lie at the heights `rows`."""

    rows: Ints
    along_x: Floats
    along_y: Floats

    def field(self, held_rows: list[int], held_columns: list[int]) -> Floats:
        """The potential (B, rows, columns) that equals y on the held nodes. Other sides are insulated."""
        count, _, width = self.along_y.shape
        springs = np.zeros((len(self.rows), width))
        springs[held_rows] = springs[:, held_columns] = _SPRING
        diagonal = np.tile(springs, (count, 1, 1))
        diagonal[:, :, :-1] += self.along_x
        diagonal[:, :, 1:] += self.along_x
        diagonal[:, :-1] += self.along_y
        diagonal[:, 1:] += self.along_y
        # LAPACK's lower band storage, with the nodes numbered row by row and image after image.
        bands = np.zeros((*diagonal.shape, width + 1))
        bands[..., 0], bands[:, :, :-1, 1], bands[:, :-1, :, -1] = diagonal, -self.along_x, -self.along_y
        load = np.tile((springs * self.rows[:, None]).ravel(), count)
        return solveh_banded(
            bands.reshape(len(load), -1).T, load, overwrite_ab=True, lower=True, check_finite=False
        ).reshape(diagonal.shape)

    def energy(self, field: Floats, margin: int = 0) -> Floats:
        """The energy (B,) of a field, less that within `margin` pixels of the top and the bottom."""
        counted = np.diff(np.clip(self.rows, margin, self.rows[-1] - margin)) / np.diff(self.rows)
        counted_rows = np.convolve(np.pad(counted, 1, mode="edge"), [0.5, 0.5], "valid")
        in_rows = (self.along_x * np.diff(field, axis=2) ** 2).sum(axis=2)
        between_rows = (self.along_y * np.diff(field, axis=1) ** 2).sum(axis=2)
        return in_rows @ counted_rows + between_rows @ counted


def _networks(good: Bools, tile_size: int) -> Iterator[_Networks]:
    """The networks of images (B, h, w) in which `good` pixels conduct well, a few images at a time."""
    _, height, width = good.shape
    cell = max(tile_size / CELLS_PER_TILE, 1)
    rows, columns = (
        np.linspace(0, side, max(round(side / cell), 1) + 1).round().astype(int) for side in (height, width)
    )
    at_once = max(_PIXELS_AT_ONCE // (height * width), 1)
    for start in range(0, len(good), at_once):
        conductivity = np.where(good[start : start + at_once], np.float32(CONTRAST), np.float32(1))
        along_y = _coarse_bonds(conductivity.swapaxes(1, 2), columns, rows).swapaxes(1, 2)
        yield _Networks(rows, _coarse_bonds(conductivity, rows, columns), along_y)


def _conduction_along_y(good: Bools, tile_size: int) -> tuple[Floats, Floats]:
    """The log conductivity of squares with insulated sides, and the mean gradient across them."""
    energies, drifts = [], []
    for networks in _networks(good, tile_size):
        field = networks.field([0, -1], [])
        energies.append(networks.energy(field))
        drifts.append((field[:, :, -1] - field[:, :, 0]).mean(axis=1))
    return np.log(np.concatenate(energies) / good[0].size), np.concatenate(drifts) / good.shape[2]


def bulk_probes(squares: Ints, phases: list[int], tile_size: int) -> Floats:
    """log K_yy, log K_xx and about K_xy / K of each square, with each of `phases` the good conductor.

    In two dimensions, the conductivity with a phase as the poor conductor follows from these by duality.
    """
    columns = []
    for phase in phases:
        along_y, drift_x = _conduction_along_y(squares == phase, tile_size)
        along_x, drift_y = _conduction_along_y(squares.swapaxes(1, 2) == phase, tile_size)
        columns += [along_y, along_x, -(drift_x + drift_y) / 2]
    return np.column_stack(columns)


def edge_probes(bands: Ints, phases: list[int], tile_size: int) -> Floats:
    """The energy per pixel that KUBC adds to SUBC on the first row of each band (B, depth, length).

    The load is along the row, with each of `phases` the good conductor and then the poor one, which by
    duality covers loads across the row. Only the middle `tile_size` pixels count, away from the cut ends.
    """
    margin = (bands.shape[2] - tile_size) // 2
    columns = []
    for phase in phases:
        inside = bands.swapaxes(1, 2) == phase
        for good in (inside, ~inside):
            gaps = [
                networks.energy(networks.field([0, -1], [0, -1]) - networks.field([0, -1], [-1]), margin)
                for networks in _networks(good, tile_size)
            ]
            columns.append(np.concatenate(gaps) / tile_size)
    return np.column_stack(columns)
