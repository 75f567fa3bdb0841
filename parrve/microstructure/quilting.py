"""Tile sets quilted from a segmented image.

One patch is centred on the common corner, one on each edge, and each tile has its own in the middle.
Seams of least mismatch join them, and never run along an edge. Among many candidates, those are
kept whose statistics, measured after the cut, add up to the source's.
"""

from dataclasses import dataclass

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.errors import InputError
from parrve.microstructure.correlation import automatic_tile_size
from parrve.microstructure.labels import phase_fractions, phase_shares, phase_values, to_labels
from parrve.microstructure.patches import Cloth
from parrve.microstructure.probes import bulk_probe, edge_probe
from parrve.microstructure.quilted_edges import (
    corner_patch,
    edge_strips,
    frame,
    probe_depth,
    random_line_goal,
)
from parrve.microstructure.seams import inside_seam, mismatch_cost
from parrve.microstructure.selection import Goal, choose, corrected_mean
from parrve.microstructure.tileset import TileSet

LEAST_TILE_SIZE = 8
_POOL = 1500
_REFERENCE_WINDOWS = 96
_CANDIDATES_A_ROUND = 48
_ROUNDS = (2, 5)
_CORNER_ATTEMPTS = 3


def _shape_statistics(cloth: Cloth, tiles: Ints) -> Floats:
    """Per tile: the fractions, then φ − S2 of the main phases along x and y at lags 1, 2, 4, …"""
    columns = list(phase_shares(tiles, cloth.phases).T)
    lags = 2 ** np.arange(int(np.log2(cloth.size / 4)) + 1)
    for phase in cloth.main_phases[: 1 if cloth.phases == 2 else None]:
        inside = tiles == phase
        for image in (inside, inside.swapaxes(1, 2)):
            columns += [(image[:, lag:] != image[:, :-lag]).mean(axis=(1, 2)) / 2 for lag in lags]
    return np.column_stack(columns)


def _border_probes(cloth: Cloth, tile: Ints) -> Floats:
    depth = probe_depth(cloth)
    return np.concatenate(
        [
            (
                edge_probe(image[:depth], cloth.main_phases)
                + edge_probe(image[::-1][:depth], cloth.main_phases)
            )
            / 2
            for image in (tile, tile.T)
        ]
    )


def _statistics(cloth: Cloth, tiles: Ints) -> Floats:
    probes = [bulk_probe(tile, cloth.main_phases) for tile in tiles]
    return np.hstack([_shape_statistics(cloth, tiles), probes])


def _source_goal(cloth: Cloth, rng: np.random.Generator) -> Goal:
    window = (cloth.size, cloth.size)
    windows = cloth.cut(window, cloth.places(window, _REFERENCE_WINDOWS, rng))
    statistics = _statistics(cloth, windows)
    means = corrected_mean(statistics, statistics[:, : cloth.phases], cloth.fractions)
    means[: cloth.phases] = cloth.fractions
    probes = 2 * len(cloth.main_phases)
    tolerances = [
        np.minimum(0.001, 0.03 * cloth.fractions + 1e-4),
        0.03 * np.abs(means[cloth.phases : -probes]) + 3e-4,
        np.full(probes, 0.007),
    ]
    return Goal(means, np.concatenate(tolerances))


def _frames(cloth: Cloth, codes: Ints, rng: np.random.Generator) -> Ints:
    """Each tile's outer band. A corner that allows no typical edges is drawn again."""
    cloths = (cloth, cloth.transposed())
    goals = [random_line_goal(turned, rng) for turned in cloths]
    attempts = []
    for _ in range(_CORNER_ATTEMPTS):
        corner = corner_patch(cloth, rng)
        (horizontal, first), (vertical, second) = (
            edge_strips(turned, patch, goal, int(codes.max()) + 1, rng)
            for turned, patch, goal in zip(cloths, (corner, corner.T), goals, strict=True)
        )
        attempts.append((first + second, horizontal, vertical))
        if first + second < len(goals[0].means):
            break
    _, horizontal, vertical = min(attempts, key=lambda attempt: attempt[0])
    return np.array([frame(horizontal, vertical, tile_codes) for tile_codes in codes])


@dataclass(eq=False)
class _Slot:
    """One tile's frame, the patches that might fill it, and the candidates made from them so far."""

    cloth: Cloth
    frame: Ints
    places: Ints
    agreement: Floats
    expected_fractions: Floats
    tiles: list[Ints]
    crossed: list[float]
    statistics: list[Floats]

    @classmethod
    def around(cls, cloth: Cloth, frame: Ints, rng: np.random.Generator) -> "_Slot":
        window, band = (cloth.size, cloth.size), cloth.band
        places = cloth.places(window, _POOL, rng)
        glimpses = cloth.glimpse(window, places)
        ring, rim = np.ones((2, *window), bool)
        ring[band:-band, band:-band] = False
        rim[band // 2 : -band // 2, band // 2 : -band // 2] = False
        step = slice(None, None, cloth.stride)
        expected = phase_shares(np.where(rim[step, step], frame[step, step], glimpses), cloth.phases)
        return cls(cloth, frame, places, cloth.agreement(glimpses, frame, ring), expected, [], [], [])

    def add_candidate(self, fractions: Floats, insistence: float) -> None:
        """Fill the frame with an unused patch that agrees with it and gives about these `fractions`."""
        spread = self.expected_fractions.std(axis=0) + 1e-4
        miss = np.square((self.expected_fractions - fractions) / spread).mean(axis=1)
        best = (self.agreement - insistence * miss).argmax()
        size, band = self.cloth.size, self.cloth.band
        patch = self.cloth.cut((size, size), self.places[best, None])[0]
        # Patches that are all but the same as this one have nothing new to offer.
        self.agreement[np.abs(self.places - self.places[best]).max(axis=1) <= size // 16] -= 10

        depth = np.minimum(np.arange(size), np.arange(size)[::-1])
        # A seam that could go either way leaves more of the tile to its own patch.
        inward = 0.02 * np.minimum.outer(depth, depth) / band
        own = inside_seam(mismatch_cost(self.frame, patch) + inward, band)
        differing = self.frame != patch
        crossed = sum(
            ((mask[1:] != mask[:-1]) & unlike[1:] & unlike[:-1]).sum()
            for mask, unlike in ((own, differing), (own.T, differing.T))
        )
        tile = np.where(own, patch, self.frame)
        self.tiles.append(tile)
        self.crossed.append(crossed / (4 * size))
        self.statistics.append(_statistics(self.cloth, tile[None])[0])


def _fill(cloth: Cloth, frames: Ints, rng: np.random.Generator) -> Ints:
    """The tiles. Each round adds candidates that lean against the error left in the fractions."""
    goal = _source_goal(cloth, rng)
    slots = [_Slot.around(cloth, outer, rng) for outer in frames]
    aims = np.tile(cloth.fractions, (len(slots), 1))
    shortfall, picks = np.zeros(cloth.phases), None
    for done in range(1, _ROUNDS[1] + 1):
        for slot, aim in zip(slots, aims, strict=True):
            for _ in range(max(_CANDIDATES_A_ROUND // len(slots), 2)):
                lean = rng.uniform(1, max(len(slots) / 2, 2))
                slot.add_candidate(aim + lean * shortfall, insistence=0.1 * done**2)
        errors = [goal.errors(np.array(slot.statistics)) for slot in slots]
        picks, misfit = choose(errors, [100 * np.array(slot.crossed) for slot in slots], rng, picks)
        chosen = np.array([slot.statistics[pick] for slot, pick in zip(slots, picks, strict=True)])
        aims = chosen[:, : cloth.phases]
        shortfall = cloth.fractions - aims.mean(axis=0)
        if done >= _ROUNDS[0] and np.abs(goal.errors(chosen.mean(axis=0))).max() < 1.5:
            break
    assert picks is not None
    return np.array([slot.tiles[pick] for slot, pick in zip(slots, picks, strict=True)])


def quilt(pages: Ints, codes: Ints, tile_size: int | None, rng: np.random.Generator) -> TileSet:
    """Tiles with the `codes` of `code_layout`, from the phase values `pages` (P, H, W).

    Without a `tile_size`, one is chosen from the correlation length.
    """
    _, height, width = pages.shape
    if min(height, width) < (2 if tile_size is None else 1) * LEAST_TILE_SIZE:
        raise InputError(
            f"An image of {width} × {height} pixels is too small to cut tiles from. "
            f"Use one of at least {2 * LEAST_TILE_SIZE} pixels a side, or a wider crop."
        )
    if tile_size is not None and not LEAST_TILE_SIZE <= tile_size <= min(height, width):
        raise InputError(
            f"tile_size = {tile_size} does not suit an image of {width} × {height} pixels. "
            f"Give {LEAST_TILE_SIZE} to {min(height, width)}, or leave it out to have it chosen."
        )
    values = phase_values(pages)
    labels = to_labels(pages, values)
    size = tile_size or automatic_tile_size(labels, len(values))
    if len(values) == 1:
        return TileSet(np.full((len(codes), size, size), values[0]), codes)
    cloth = Cloth(labels, phase_fractions(labels, len(values)), size)
    return TileSet(values[_fill(cloth, _frames(cloth, codes, rng), rng)], codes)
