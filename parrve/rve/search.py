"""The search over sizes for one case.

Realizations may arrive in any order, but they are counted in the order of their indices, so every
decision depends on their values alone.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import Literal, NamedTuple

import numpy as np

from parrve.arrays import Floats
from parrve.rve.prediction import next_predicted
from parrve.rve.scatter import ScatterFit, fit_scatter, scatter_sizes
from parrve.rve.settings import RveSettings
from parrve.rve.statistics import SizeStatistics, gap_limit, size_statistics, spectral_norm
from parrve.solver.apparent import Apparent

Status = Literal["found", "size_limit", "unfinished"]
# Two sizes are not drawn at random: each tile alone, and the windows of the source that check the scatter.
SINGLE_TILES, WINDOWS = 1, 0


class Sample(NamedTuple):
    apparent: Apparent
    seconds: float


@dataclass(frozen=True, eq=False)
class Population:
    """What the statistics need to know of the material. `window_size` is in tiles."""

    components: int
    frequencies: Floats
    point_variance: float = 0.0
    window_count: int = 0
    window_size: int = 1


class Search:
    """`closed` holds the sizes whose Level I has ended, and `path` those that count, in the order of trial."""

    def __init__(self, settings: RveSettings, population: Population) -> None:
        # Single tiles never end the search.
        self.settings, self.population = replace(settings, min_size=max(2, settings.min_size)), population
        self.limit = gap_limit(settings, population.components)
        self.samples: dict[int, dict[int, Sample]] = {}
        self.closed: dict[int, SizeStatistics] = {}
        self.path: list[SizeStatistics] = []
        self.current: int | None = None
        self.rve_size: int | None = None
        self.scatter: ScatterFit | None = None
        self._counted: dict[int, int] = {}
        self._advance()

    @property
    def status(self) -> Status:
        if self.current is not None or any(size not in self.closed for size in self.fixed_sizes()):
            return "unfinished"
        return "size_limit" if self.rve_size is None else "found"

    def fixed_sizes(self) -> list[int]:
        """The sizes that are needed whatever comes out."""
        if self.settings.criterion == "bounds":
            return [SINGLE_TILES]
        return [WINDOWS] * bool(self.population.window_count) + [SINGLE_TILES, *scatter_sizes(self.settings)]

    def least_count(self, size: int) -> int:
        """How many realizations a size takes at least, given those that are counted already."""
        if size == WINDOWS:
            return self.population.window_count
        if size == SINGLE_TILES:
            return len(self.population.frequencies)
        if self.settings.criterion == "scatter":  # a variance needs all that it can get
            return self.settings.max_realizations
        return max(self.settings.min_realizations, self._counted.get(size, 0) + (size not in self.closed))

    def count(self, size: int) -> int:
        """How many realizations of a size are counted so far."""
        return self._counted.get(size, 0)

    def counted(self, size: int) -> list[Sample]:
        return [self.samples[size][index] for index in range(self._counted.get(size, 0))]

    def statistics(self, size: int) -> SizeStatistics:
        """Of the realizations counted so far, of which there must be one."""
        samples, frequencies = self.counted(size), self.population.frequencies
        weights = frequencies if size == SINGLE_TILES and len(samples) == len(frequencies) else None
        return size_statistics(size, [sample.apparent for sample in samples], self.settings, weights)

    def passes(self, statistics: SizeStatistics) -> bool:
        """Level II."""
        return statistics.xi_test is not None and statistics.xi_test <= self.limit

    def add(self, size: int, index: int, sample: Sample) -> None:
        samples = self.samples.setdefault(size, {})
        samples[index] = sample
        while size not in self.closed and (count := self._counted.get(size, 0)) in samples:
            least = self.least_count(size)
            self._counted[size] = count = count + 1
            if count >= least:
                statistics = self.statistics(size)
                fixed = size <= SINGLE_TILES or count >= self.settings.max_realizations
                if fixed or statistics.settled(self.settings):
                    self.closed[size] = statistics
                    self._advance()

    def _advance(self) -> None:
        while (size := self._next_size()) in self.closed:
            self.path.append(self.closed[size])
        self.current = size
        if size is None and self.settings.criterion == "bounds":
            self.rve_size = min((done.size for done in self.path if self.passes(done)), default=None)
        elif size is None and self.status != "unfinished":
            self._fit_scatter()

    def _next_size(self) -> int | None:
        settings, tried = self.settings, {done.size: self.passes(done) for done in self.path}
        if settings.criterion == "scatter":
            return next((size for size in scatter_sizes(settings) if size not in tried), None)
        passed = min((size for size in tried if tried[size]), default=settings.max_size + 1)
        if passed == settings.min_size or passed - 1 in tried:
            return None
        if settings.search == "predict":
            return next_predicted(self.path, self.limit, settings)
        return settings.min_size + len(tried)

    def _fit_scatter(self) -> None:
        tensors = [sample.apparent.periodic for sample in self.counted(WINDOWS)]
        windows = spectral_norm(np.array(tensors)) if tensors else np.zeros(0)
        population = self.population
        self.scatter = fit_scatter(
            self.path, population.point_variance, windows, population.window_size, self.settings
        )
        if self.scatter is not None:
            self.rve_size = max(self.settings.min_size, ceil(self.scatter.size))
