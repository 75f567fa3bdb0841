"""Everything that is computed once for a tile set and a material, and then serves every tiling."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.fem.dense import symmetric
from parrve.fem.materials import Material
from parrve.fem.outline import SIDE_ENDS, Outline
from parrve.microstructure.tileset import TileSet
from parrve.solver import edge_modes
from parrve.solver.stages import Recipe, Stage, Tables
from parrve.solver.tile import TileFrame, side_reliefs, tile_stiffness

Key = TypeVar("Key", bound=Hashable)
# An edge's axis, and the codes that the tiles before and after it show it. Only a periodic seam has two.
Kind = tuple[int, int, int]
Kinds = tuple[Kind, ...]
# An edge's axis, and the looks of the sides before and after it, NO_TILE where there is none.
Joint = tuple[int, int, int]
NO_TILE = -1

_SINGLE_PRECISION_CONTRAST = 2e3
_PRIVATE_BYTES = 2**27  # for each cache of what only periodic seams need


class CoarseTile(NamedTuple):
    """A tile's stiffness S seen from the K coarse functions Φ of its edges."""

    stiffness: Floats  # Φᵀ S Φ (K, K)
    coupling: Floats  # Φᵀ S on the sides (K, 4 edge)
    working_coupling: Floats  # the same in the precision of the iteration
    affine_forces: Floats  # (k, K)
    tractions: Floats  # (4, k, K)


class Catalog:
    """Call `prepare` first. CG only corrects the coarse solution's small error, so it can run in `precision`."""

    def __init__(self, tileset: TileSet, material: Material) -> None:
        self.tileset, self.material = tileset, material
        self.frame = TileFrame(tileset.tile_size, material.moduli.shape[-1])
        self.phases = material.phases_of(tileset.tiles)
        self.codes = tileset.codes.reshape(-1, 4).astype(np.int64)
        self.looks = _looks(self.phases, self.codes)
        self.precision = np.float32 if material.contrast <= _SINGLE_PRECISION_CONTRAST else np.float64
        self.fractions = np.array([np.bincount(p.ravel(), minlength=len(material.values)) for p in self.phases])
        self.fractions = self.fractions / tileset.tile_size**2

    def prepare(self) -> Recipe["Catalog"]:
        frame, count, single = self.frame, len(self.tileset), self.precision is np.float32
        edge, sides, loads = frame.edge, 4 * frame.edge, frame.loads
        tiles = yield Stage(
            count,
            {
                "stiffness": ((frame.size, frame.size), float),
                "relief": ((4, 3 * frame.probes + 2 * frame.nodal, edge + 2 * frame.nodal), float),
                "affine_forces": ((loads, frame.size), float),
                **({"working": ((sides, sides), self.precision)} if single else {}),
            },
            self._condense,
        )
        self.stiffness, self._relief = tiles["stiffness"], tiles["relief"]
        self.affine_forces = tiles["affine_forces"]
        self.working = tiles["working"] if single else self.stiffness[:, :sides, :sides]

        kinds = sorted({kind for tile in range(count) for kind in self.own_kinds(tile)})
        needs = yield Stage(
            len(kinds),
            {"modes": ((), float)},
            lambda i: {"modes": np.array(edge_modes.mode_count(frame, *self._edge_stiffness(kinds[i])))},
        )
        self.modes = int(needs["modes"].max())
        bases = yield Stage(
            len(kinds),
            {"basis": ((self.modes + 2 * frame.nodal, edge), float)},
            lambda i: {"basis": self._basis(kinds[i])},
        )
        self.basis = _lookup(kinds, list(bases["basis"]), self._basis, bases["basis"][0].nbytes)

        coarse = 4 * (self.modes + frame.nodal)
        shapes = [(coarse, coarse), (coarse, sides), (coarse, sides), (loads, coarse), (4, loads, coarse)]
        types = [float, float, self.precision, float, float]
        own = [(tile, self.own_kinds(tile)) for tile in range(count)]
        tables = yield Stage(
            count,
            dict(zip(CoarseTile._fields, zip(shapes, types, strict=True), strict=True)),
            lambda tile: self._coarse_tile(own[tile])._asdict(),
        )
        rows = [CoarseTile(*(tables[name][tile] for name in CoarseTile._fields)) for tile in range(count)]
        self.coarse_tile = _lookup(own, rows, self._coarse_tile, sum(part.nbytes for part in rows[0]))

        joints = self.joints()
        blocks = yield Stage(
            len(joints), {"block": ((edge, edge), self.precision)}, lambda i: {"block": self._smoother(joints[i])}
        )
        self.smoother = _lookup(joints, list(blocks["block"]), self._smoother, blocks["block"][0].nbytes)
        return self

    def own_kinds(self, tile: int) -> Kinds:
        return tuple((side // 2, code, code) for side, code in enumerate(self.codes[tile].tolist()))

    def joints(self) -> list[Joint]:
        """The pairs of looks that can meet, and each look alone: as many as fit in the tiles' own memory."""
        joints = []
        for axis in range(2):
            after, before = (
                sorted(set(zip(self.looks[:, side].tolist(), self.codes[:, side].tolist(), strict=True)))
                for side in (2 * axis, 2 * axis + 1)
            )
            joints += [(axis, NO_TILE, look) for look, _ in after] + [(axis, look, NO_TILE) for look, _ in before]
            joints += [(axis, a, b) for a, code in before for b, other in after if code == other]
        return joints[: 32 * len(self.tileset)]

    def coarse_functions(self, kinds: Kinds) -> Floats:
        """Φᵀ (K, N). A corner's function runs along both sides that meet there."""
        frame, functions = self.frame, np.zeros((4 * (self.modes + self.frame.nodal), self.frame.size))
        for side, rows in enumerate(self._side_rows()):
            functions[rows, frame.side(side)] = self.basis(kinds[side])
            functions[rows[self.modes :], frame.corners(SIDE_ENDS[side])] = 1
        return functions

    def _side_rows(self) -> list[Ints]:
        """Among a tile's coarse functions, those of each side: its modes, then its ends."""
        cell = Outline(1, 1, self.frame.nodal, self.modes)
        return [np.append(cell.side(side), cell.corners()[list(ends)]) for side, ends in enumerate(SIDE_ENDS)]

    def _condense(self, tile: int) -> Tables:
        stiffness = tile_stiffness(self.frame, self.phases[tile], self.material.scaled_moduli)
        sides = 4 * self.frame.edge
        return {
            "stiffness": stiffness,
            "working": stiffness[:sides, :sides],
            "relief": side_reliefs(self.frame, stiffness),
            "affine_forces": self.frame.affine @ stiffness,
        }

    def _edge_stiffness(self, kind: Kind) -> tuple[Floats, Floats]:
        """D and N on the closed edge, averaged over the tiles that can lie on either side of it."""
        axis, before, after = kind
        size = self.frame.edge + 2 * self.frame.nodal
        held, free = np.zeros((size, size)), np.zeros((size, size))
        for side, code in ((2 * axis + 1, before), (2 * axis, after)):
            tiles = np.flatnonzero(self.codes[:, side] == code)
            block = np.ix_(self.frame.closed_side(side), self.frame.closed_side(side))
            for tile in tiles:
                held += self.stiffness[tile][block] / len(tiles)
            relief = self._relief[tiles, side].reshape(-1, size)
            free -= relief.T @ relief / max(1, len(tiles))
        return held, free + held

    def _basis(self, kind: Kind) -> Floats:
        return edge_modes.edge_basis(self.frame, kind[0], *self._edge_stiffness(kind), self.modes)

    def _coarse_tile(self, variant: tuple[int, Kinds]) -> CoarseTile:
        tile, kinds = variant
        frame, stiffness, functions = self.frame, self.stiffness[tile], self.coarse_functions(kinds)
        sides = 4 * frame.edge
        forces = functions[:, sides:] @ stiffness[sides:]
        for side, rows in enumerate(self._side_rows()):
            forces[rows] += functions[rows, frame.side(side)] @ stiffness[frame.side(side)]
        return CoarseTile(
            symmetric(forces @ functions.T),
            forces[:, :sides],
            forces[:, :sides].astype(self.precision, copy=False),
            self.affine_forces[tile] @ functions.T,
            frame.tractions @ functions.T,
        )

    def _smoother(self, joint: Joint) -> Floats:
        axis, before, after = joint
        held, codes = np.zeros((self.frame.edge, self.frame.edge)), []
        for side, look in ((2 * axis + 1, before), (2 * axis, after)):
            if look != NO_TILE:
                tiles, own = np.flatnonzero(self.looks[:, side] == look), self.frame.side(side)
                for tile in tiles:
                    held += self.stiffness[tile, own, own] / len(tiles)
                codes.append(int(self.codes[tiles[0], side]))
        modes = self.basis((axis, codes[0], codes[-1]))[: self.modes]
        return edge_modes.smoother(held, modes).astype(self.precision, copy=False)


def _looks(phases: Ints, codes: Ints) -> Ints:
    """(T, 4): sides with the same code and outermost pixels look alike, and can share a smoother."""
    lines = (phases[:, 0], phases[:, -1], phases[:, :, 0], phases[:, :, -1])
    return np.column_stack(
        [
            np.unique(np.column_stack([codes[:, side], line]), axis=0, return_inverse=True)[1].ravel()
            for side, line in enumerate(lines)
        ]
    )


Value = TypeVar("Value")


def _lookup(
    keys: Sequence[Key], values: Sequence[Value], compute: Callable[[Key], Value], nbytes: int
) -> Callable[[Key], Value]:
    """The shared values, and for other keys a private cache of bounded size."""
    shared = dict(zip(keys, values, strict=True))
    private = lru_cache(maxsize=max(4, _PRIVATE_BYTES // max(1, nbytes)))(compute)
    return lambda key: shared[key] if key in shared else private(key)
