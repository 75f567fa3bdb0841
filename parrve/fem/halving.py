"""The plan of a nested dissection: how a rectangle of cells is halved down to single cells."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parrve.arrays import Ints
from parrve.fem.outline import Outline

Shape = tuple[int, int]
Run = tuple[slice, slice]


@dataclass(frozen=True)
class Half:
    """One half of every patch of a level, and the runs (from, to) that place its unknowns in the patch."""

    shape: Shape
    patches: slice
    kept: list[Run]
    eliminated: list[Run]


@dataclass(frozen=True)
class Level:
    """All patches of one shape: each keeps its outline and eliminates the line between its halves."""

    shape: Shape
    kept: int
    eliminated: int
    halves: tuple[Half, Half]


@lru_cache(maxsize=16)
def plan(outline: Outline) -> tuple[Ints, list[Level]]:
    """The cells' flat indices in the order in which they are joined, and the levels from small to large."""
    origins: dict[Shape, list[Ints]] = {(outline.rows, outline.columns): [np.zeros(1, dtype=int)]}
    levels = []
    while (shape := max(origins, key=lambda shape: (shape[0] * shape[1], shape))) != (1, 1):
        own = np.concatenate(origins.pop(shape))
        kept, eliminated, parts = _split(Outline(*shape, outline.nodal, outline.modal))
        halves = []
        for part, (y, x), kept_runs, eliminated_runs in parts:
            siblings = origins.setdefault(part, [])
            start = sum(map(len, siblings))
            siblings.append(own + y * outline.columns + x)
            halves.append(Half(part, slice(start, start + len(own)), kept_runs, eliminated_runs))
        levels.append(Level(shape, kept, eliminated, (halves[0], halves[1])))
    return np.concatenate(origins[1, 1]), levels[::-1]


@lru_cache(maxsize=4096)
def _split(patch: Outline) -> tuple[int, int, list[tuple[Shape, Shape, list[Run], list[Run]]]]:
    rows, columns = patch.rows, patch.columns
    if columns >= rows:
        cut, along = columns // 2, np.arange(1, 2 * rows)
        parts = [((rows, cut), (0, 0)), ((rows, columns - cut), (0, cut))]
        line = patch.unknowns_at(along, 0 * along + 2 * cut)
    else:
        cut, along = rows // 2, np.arange(1, 2 * columns)
        parts = [((cut, columns), (0, 0)), ((rows - cut, columns), (cut, 0))]
        line = patch.unknowns_at(0 * along + 2 * cut, along)

    extent = (2 * rows + 1, 2 * columns + 1, max(patch.nodal, patch.modal))
    front = np.ravel_multi_index(tuple(np.hstack([patch.unknowns, line])), extent)
    order = front.argsort()
    placed = []
    for shape, (y, x) in parts:
        unknowns = Outline(*shape, patch.nodal, patch.modal).unknowns + np.array([[2 * y], [2 * x], [0]])
        target = order[front[order].searchsorted(np.ravel_multi_index(tuple(unknowns), extent))]
        kept = np.where(target < len(patch), target, -1)
        placed.append((shape, (y, x), _runs(kept), _runs(target - len(patch))))
    return len(patch), line.shape[1], placed


def _runs(target: Ints) -> list[Run]:
    """The map i → target[i], where that is not negative, as pairs of slices."""
    source = np.flatnonzero(target >= 0)
    breaks = np.flatnonzero((np.diff(source) != 1) | (np.diff(target[source]) != 1)) + 1
    ends = [(int(run[0]), int(run[-1])) for run in np.split(source, breaks) if len(run)]
    return [(slice(a, b + 1), slice(int(target[a]), int(target[b]) + 1)) for a, b in ends]
