"""The source of a quilt, as a supply of patches."""

from dataclasses import dataclass

import numpy as np

from parrve.arrays import Bools, Floats, Ints
from parrve.microstructure.labels import cut_windows, window_places

_PROBED_PHASES = 4
_SAMPLES_ACROSS = 40


@dataclass(frozen=True, eq=False)
class Cloth:
    """Label images (P, H, W) with the given phase `fractions`, to be cut for tiles of `size` pixels."""

    pages: Ints
    fractions: Floats
    size: int

    @property
    def phases(self) -> int:
        return len(self.fractions)

    @property
    def main_phases(self) -> list[int]:
        """The commonest phases, whose shapes are matched as well as their fractions."""
        return np.argsort(-self.fractions, kind="stable")[:_PROBED_PHASES].tolist()

    @property
    def band(self) -> int:
        """How far into a tile an edge's patch may reach."""
        return max(self.size // 4, 2)

    @property
    def stride(self) -> int:
        """The step between the pixels that are compared when many patches are ranked."""
        return max(self.size // _SAMPLES_ACROSS, 1)

    def transposed(self) -> "Cloth":
        """The same cloth with x and y swapped, so that vertical edges can be made as horizontal ones."""
        return Cloth(self.pages.swapaxes(1, 2), self.fractions, self.size)

    def places(self, window: tuple[int, int], count: int, rng: np.random.Generator) -> Ints:
        return window_places(self.pages.shape, window, count, rng)

    def cut(self, window: tuple[int, int], places: Ints) -> Ints:
        return cut_windows(self.pages, window, places)

    def glimpse(self, window: tuple[int, int], places: Ints) -> Ints:
        """`cut`, with every `stride`-th pixel."""
        return cut_windows(self.pages, window, places, self.stride)

    def agreement(self, glimpses: Ints, image: Ints, overlap: Bools) -> Floats:
        """How well each patch continues `image` within `overlap`, in standard deviations among the patches.

        It is a covariance. A count of equal pixels would favour patches full of the commonest phase.
        """
        step = slice(None, None, self.stride)
        where = overlap[step, step]
        pixels = glimpses[:, where]
        by_chance = self.fractions.astype(np.float32)[pixels].sum(axis=1)
        score = (pixels == image[step, step][where]).sum(axis=1) - by_chance
        return (score - score.mean()) / (score.std() + 1e-9)
