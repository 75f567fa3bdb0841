"""The plan of a nested dissection: how a rectangle of cells is halved down to single cells."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from parrve.arrays import Ints
from parrve.solvers.condensed.outline import Outline

Shape = tuple[int, int]
Run = tuple[slice, slice]


class Block(NamedTuple):
    """A block in the lower triangles of a stack of matrices, and where it is added in another stack."""

    source: tuple[slice, ...]
    transposed: bool
    target: tuple[slice, ...]


@dataclass(frozen=True)
class Part:
    """A half of a patch, and where its unknowns go: runs (from, to) into the outline or the cut."""

    shape: Shape
    offset: Shape
    kept: list[Run]
    eliminated: list[Run]

    @cached_property
    def blocks(self) -> tuple[list[Block], list[Block], list[Block]]:
        """Those that go to the outline's matrix, to the cut's, and to their coupling."""
        return (
            _blocks(self.kept, self.kept),
            _blocks(self.eliminated, self.eliminated),
            _blocks(self.eliminated, self.kept),
        )


@dataclass(frozen=True)
class Level:
    """All patches of one shape: each keeps its outline and eliminates the cut between its parts.

    `places` says where each part of these patches stands among the patches of its own shape.
    `origins` are the flat indices of the patches' first cells.
    """

    shape: Shape
    count: int
    kept: int
    eliminated: int
    parts: list[Part]
    places: list[slice]
    origins: Ints


@lru_cache(maxsize=16)
def plan(outline: Outline) -> tuple[Ints, list[Level]]:
    """The cells' flat indices in the order in which they are joined, and the levels from small to large."""
    origins: dict[Shape, list[Ints]] = {(outline.rows, outline.columns): [np.zeros(1, dtype=int)]}
    levels = []
    while (shape := max(origins, key=lambda shape: (shape[0] * shape[1], shape))) != (1, 1):
        own = np.concatenate(origins.pop(shape))
        kept, eliminated, parts = _split(Outline(*shape, outline.nodal, outline.modal))
        places = []
        for part in parts:
            siblings = origins.setdefault(part.shape, [])
            start = sum(map(len, siblings))
            siblings.append(own + part.offset[0] * outline.columns + part.offset[1])
            places.append(slice(start, start + len(own)))
        levels.append(Level(shape, len(own), kept, eliminated, parts, places, own))
    return np.concatenate(origins[1, 1]), levels[::-1]


@lru_cache(maxsize=1024)
def _split(patch: Outline) -> tuple[int, int, list[Part]]:
    """The numbers of unknowns on the outline and on the cut, and the parts."""
    rows, columns = patch.rows, patch.columns
    if columns >= rows:
        first, along = columns // 2, np.arange(1, 2 * rows)
        halves = [((rows, first), (0, 0)), ((rows, columns - first), (0, first))]
        cut = patch.unknowns_at(along, 0 * along + 2 * first)
    else:
        first, along = rows // 2, np.arange(1, 2 * columns)
        halves = [((first, columns), (0, 0)), ((rows - first, columns), (first, 0))]
        cut = patch.unknowns_at(0 * along + 2 * first, along)

    extent = (2 * rows + 1, 2 * columns + 1, max(patch.nodal, patch.modal))
    front = np.ravel_multi_index(tuple(np.hstack([patch.unknowns, cut])), extent)
    order = front.argsort()
    parts = []
    for shape, (top, left) in halves:
        unknowns = Outline(*shape, patch.nodal, patch.modal).unknowns + np.array([[2 * top], [2 * left], [0]])
        target = order[front[order].searchsorted(np.ravel_multi_index(tuple(unknowns), extent))]
        kept = np.where(target < len(patch), target, -1)
        parts.append(Part(shape, (top, left), _runs(kept), _runs(target - len(patch))))
    return len(patch), cut.shape[1], parts


def _runs(target: Ints) -> list[Run]:
    """The map i → target[i], where that is not negative, as pairs of slices."""
    source = np.flatnonzero(target >= 0)
    breaks = np.flatnonzero((np.diff(source) != 1) | (np.diff(target[source]) != 1)) + 1
    ends = [(int(run[0]), int(run[-1])) for run in np.split(source, breaks) if len(run)]
    return [(slice(a, b + 1), slice(int(target[a]), int(target[b]) + 1)) for a, b in ends]


def _blocks(row_runs: list[Run], column_runs: list[Run]) -> list[Block]:
    everyone = slice(None)
    return [
        Block(
            (everyone, rows, columns) if rows.start >= columns.start else (everyone, columns, rows),
            rows.start < columns.start,
            (everyone, to_rows, to_columns),
        )
        for (rows, to_rows), (columns, to_columns) in product(row_runs, column_runs)
        if row_runs is not column_runs or to_rows.start >= to_columns.start
    ]
