"""Rectangular grids of resistors, many of one shape at a time. The last axis of each array runs over the grids.

Nodes are eliminated in the order of a nested dissection, by the star–mesh transformation. That never subtracts,
so single precision keeps six digits at any contrast (Grassmann, Taksar and Heyman, doi:10.1287/opre.33.5.1107).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parrve.arrays import Bools, Floats, Ints
from parrve.compiled import kernel

_NO_BOND = np.float32(1e-12)  # weaker ones are dropped, before their products become slow subnormal numbers


class _Stars(NamedTuple):
    """The bonds that node j has when it is eliminated, `starts[j]` to `starts[j + 1]`, in rising order of `ends`."""

    starts: Ints
    centres: Ints
    ends: Ints
    sources: Ints  # the grid's own bond between the two nodes, or the zero after the last
    arrivals: Ints  # all bonds, sorted by their ends


def coarse_bonds(good: Bools, contrast: float, rows: Ints, columns: Ints) -> Floats:
    """The conductances along y between nodes at the pixel corners `rows` × `columns` of images (h, w, B).

    Fine bonds are put in series first, so that a thin gap between two particles survives.
    """
    nearest = np.abs(np.arange(good.shape[1] + 1) - columns[:, None]).argmin(axis=0)
    bonds = np.zeros((len(rows) - 1, len(columns), good.shape[2]), np.float32)
    _add_bonds(
        np.ascontiguousarray(good), np.float32(contrast), rows, nearest, np.empty_like(bonds[0, 0]), bonds
    )
    return bonds


def potentials(along_x: Floats, along_y: Floats, springs: Floats, targets: Floats) -> Floats:
    """(rows, columns, B), where `springs` (rows, columns) tie the nodes of every grid to the potentials `targets`."""
    order, stars = _elimination(*springs.shape)
    count = along_x.shape[2]
    bonds = np.vstack(
        [along_x.reshape(-1, count), along_y.reshape(-1, count), np.zeros((1, count), np.float32)]
    )
    ground, values = (
        part.ravel()[order, None].astype(np.float32).repeat(count, axis=1)
        for part in (springs, springs * targets)
    )
    mesh = np.empty((len(stars.ends), count), np.float32)
    _eliminate(*stars, bonds, ground, values, mesh, np.empty_like(values), np.empty_like(values))
    field = np.empty_like(values)
    field[order] = values
    return field.reshape(*springs.shape, count)


@lru_cache(maxsize=8)
def _elimination(height: int, width: int) -> tuple[Ints, _Stars]:
    nodes = np.arange(height * width).reshape(height, width)
    order = np.concatenate(_dissected(nodes))
    turn = order.argsort().reshape(height, width)
    pairs = np.hstack([[turn[:, :-1].ravel(), turn[:, 1:].ravel()], [turn[:-1].ravel(), turn[1:].ravel()]])
    pairs.sort(axis=0)
    later: list[set[int]] = [set() for _ in order]
    for first, second in pairs.T.tolist():
        later[first].add(second)
    stars: list[list[int]] = []
    for neighbours in later:  # each node leaves its bonds to the next of its neighbours
        stars.append(star := sorted(neighbours))
        if star:
            later[star[0]].update(star[1:])
    sizes = [len(star) for star in stars]
    centres = np.repeat(np.arange(len(order)), sizes)
    ends = np.array([end for star in stars for end in star])
    sources = np.full(len(ends), pairs.shape[1])
    sources[(centres * len(order) + ends).searchsorted(pairs[0] * len(order) + pairs[1])] = range(
        pairs.shape[1]
    )
    parts = np.cumsum([0, *sizes]), centres, ends, sources, ends.argsort(kind="stable")
    return order, _Stars(*(part.astype(np.uint32) for part in parts))


def _dissected(nodes: Ints) -> list[Ints]:
    """Both halves, then the line between them."""
    nodes = nodes if len(nodes) >= len(nodes.T) else nodes.T
    if len(nodes) < 3 or not nodes.size:
        return [nodes.ravel()]
    middle = len(nodes) // 2
    return [*_dissected(nodes[:middle]), *_dissected(nodes[middle + 1 :]), nodes[middle]]


@kernel
def _add_bonds(
    good: Bools, contrast: float, rows: Ints, nearest: Ints, series: Floats, bonds: Floats
) -> None:
    """A fine bond runs along the border of two pixels, and has half the conductivity of each."""
    width, count = good.shape[1:]
    one = np.float32(1)
    for row in range(len(rows) - 1):
        for x in range(width + 1):
            left, right = np.uint32(max(x - 1, 0)), np.uint32(min(x, width - 1))
            share = np.float32(0.5 if 0 < x < width else 0.25)
            for grid in range(count):
                series[grid] = 0
            for y in range(np.uint32(rows[row]), np.uint32(rows[row + 1])):
                for grid in range(count):
                    both = (contrast if good[y, left, grid] else one) + (
                        contrast if good[y, right, grid] else one
                    )
                    series[grid] += one / both
            for grid in range(count):
                bonds[row, np.uint32(nearest[x]), grid] += share / series[grid]


@kernel(fastmath={"contract"})
def _eliminate(
    starts: Ints,
    centres: Ints,
    ends: Ints,
    sources: Ints,
    arrivals: Ints,
    bonds: Floats,
    ground: Floats,
    values: Floats,
    mesh: Floats,
    inverses: Floats,
    star: Floats,
) -> None:
    """Turn the currents in `values` into potentials. Taking out node k adds c_ki c_kj / Σ c_k to the bond c_ij."""
    nodes, count = values.shape
    arrived = 0
    for node in range(nodes):
        for bond in range(starts[node], starts[node + 1]):
            end, source = ends[bond], sources[bond]
            for grid in range(count):
                star[end, grid] = bonds[source, grid]
        while arrived < len(arrivals) and ends[arrivals[arrived]] == node:
            link = arrivals[arrived]
            centre = centres[link]
            arrived += 1
            for grid in range(count):
                star[node, grid] = mesh[link, grid] * inverses[centre, grid]
            for grid in range(count):
                ground[node, grid] += star[node, grid] * ground[centre, grid]
            for grid in range(count):
                values[node, grid] += star[node, grid] * values[centre, grid]
            for bond in range(np.uint32(link + 1), starts[centre + 1]):
                end = ends[bond]
                for grid in range(count):
                    star[end, grid] += star[node, grid] * mesh[bond, grid]
        for grid in range(count):
            inverses[node, grid] = ground[node, grid]
        for bond in range(starts[node], starts[node + 1]):
            end = ends[bond]
            for grid in range(count):
                mesh[bond, grid] = star[end, grid] if star[end, grid] > _NO_BOND else np.float32(0)
                inverses[node, grid] += star[end, grid]
        for grid in range(count):
            inverses[node, grid] = np.float32(1) / inverses[node, grid]
    for node in range(nodes - 1, -1, -1):
        for bond in range(starts[node], starts[node + 1]):
            end = ends[bond]
            for grid in range(count):
                values[node, grid] += mesh[bond, grid] * values[end, grid]
        for grid in range(count):
            values[node, grid] *= inverses[node, grid]
