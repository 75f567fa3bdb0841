"""How likely a search is to need each realization, and how long each takes.

A forecast only orders the work, so a wrong one costs time and nothing else. It rests on three laws of the
size s: ξ falls about as 1 / s, the relative scatter of ξ as 1 / √s, and that of the bounds as 1 / s.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri, stdtrit

from parrve.arrays import Floats, Ints
from parrve.rve.prediction import next_predicted
from parrve.rve.search import SINGLE_TILES, WINDOWS, Sample, Search
from parrve.rve.statistics import proximity_error, spectral_norm

_NEGLIGIBLE = 2e-3
_QUANTILES = ndtri((np.arange(15) + 0.5) / 15)[:, None] * 1.1  # of the error that all sizes' forecasts share
# Until there are results: the RVE size, the scatter of ξ and of the bounds at size 1, and seconds a tile.
_USUAL_SIZE, _USUAL_GAP_SCATTER, _USUAL_SCATTER, _USUAL_SECONDS = 20, 0.25, 0.1, 1e-4
_OVERHEAD_TILES = 8  # a solve costs this many tiles more than it has


class Prospects(NamedTuple):
    """Realizations that are not solved yet, with the chance that each will count."""

    sizes: Ints
    numbers: Ints
    chances: Floats
    seconds: Floats


class Forecast:
    """Looks `depth` realizations beyond those that a size has counted."""

    def __init__(self, search: Search, depth: int) -> None:
        self._search, self._depth = search, depth
        # By size: the count, the seconds, and the sums of ξ, l and m and of their squares.
        self._sums = np.zeros((search.settings.max_size + 2, 8))
        self._new = [(size, one) for size, samples in search.samples.items() for one in samples.values()]
        self._prospects: Prospects | None = None

    @property
    def informed(self) -> bool:
        return bool(self._sums[SINGLE_TILES + 1 :, 0].any())

    def note(self, size: int, sample: Sample) -> None:
        self._new.append((size, sample))
        self._prospects = None

    def prospects(self) -> Prospects:
        if self._prospects is None:
            self._absorb()
            self._prospects = self._look_ahead()
        return self._prospects

    def _absorb(self) -> None:
        new, self._new = [(size, sample) for size, sample in self._new if size < len(self._sums)], []
        rows = np.ones((len(new), 8))
        rows[:, 1] = [sample.seconds for _, sample in new]
        if new and self._search.settings.criterion == "bounds":
            kubc, subc = np.array([(s.apparent.kubc, s.apparent.subc) for _, s in new]).swapaxes(0, 1)
            rows[:, 2], rows[:, 3] = proximity_error(kubc, subc), spectral_norm(kubc)
            rows[:, 4] = 1 / np.linalg.eigvalsh(subc)[:, 0]
            rows[:, 5:] = rows[:, 2:5] ** 2
        np.add.at(self._sums, [size for size, _ in new], rows)

    def _look_ahead(self) -> Prospects:
        search, settings = self._search, self._search.settings
        sizes = np.array(search.fixed_sizes())
        visits, scatter = np.ones(len(sizes)), 0.0
        if settings.criterion == "bounds" and search.current is not None:
            gap_scatter, scatter = self._scatters()
            drawn, chances = self._visits(gap_scatter, scatter)
            sizes, visits = np.r_[sizes, drawn], np.r_[visits, chances]
        wanted = (visits > _NEGLIGIBLE) & [size not in search.closed for size in sizes.tolist()]
        sizes, visits = sizes[wanted], visits[wanted]

        least = np.array([search.least_count(size) for size in sizes.tolist()], int)[:, None]
        first = np.array([search.count(size) for size in sizes.tolist()], int)[:, None]
        numbers = first + np.arange(min(self._depth, max(settings.max_realizations, least.max(initial=0))))
        chances = visits[:, None] * self._unsettled(sizes[:, None], numbers, least, scatter)
        for row, size in enumerate(sizes.tolist()):
            if len(solved := search.samples.get(size, ())) > first[row, 0]:
                chances[row, [number in solved for number in numbers[row].tolist()]] = 0
        rows, columns = np.nonzero(chances > _NEGLIGIBLE)
        return Prospects(
            sizes[rows], numbers[rows, columns], chances[rows, columns], self._seconds(sizes)[rows]
        )

    def _known(self) -> tuple[Ints, Floats]:
        """The drawn sizes that have results, and their sums."""
        sizes = SINGLE_TILES + 1 + np.flatnonzero(self._sums[SINGLE_TILES + 1 :, 0])
        return sizes, self._sums[sizes]

    def _scatters(self) -> tuple[float, float]:
        """The relative standard deviations of ξ and of the wider bound, scaled back to size 1."""
        sizes, sums = self._known()
        counts = sums[:, :1]
        squares = counts * np.maximum(0, counts * sums[:, 5:] / np.maximum(sums[:, 2:5] ** 2, 1e-300) - 1)
        squares *= sizes[:, None] ** np.array([1, 2, 2])
        usual = np.array([_USUAL_GAP_SCATTER, _USUAL_SCATTER, _USUAL_SCATTER]) ** 2
        gap, *bounds = np.sqrt((sizes @ squares + 4 * usual) / (sizes @ (counts - 1) + 4))
        return float(gap), float(max(bounds))

    def _visits(self, gap_scatter: float, scatter: float) -> tuple[Ints, Floats]:
        """The sizes that the search can still try, and the chance that it will."""
        search, settings = self._search, self._search.settings
        passed = min((s.size for s in search.path if search.passes(s)), default=settings.max_size + 1)
        failed = max((s.size for s in search.path if not search.passes(s)), default=settings.min_size - 1)
        sizes = np.arange(failed + 1, passed)
        failing = self._failing(sizes, gap_scatter, scatter)
        for size, statistics in search.closed.items():
            if failed < size < passed:
                failing[:, size - failed - 1] = not search.passes(statistics)
        reached = np.r_[1, failing.cumprod(axis=1).mean(axis=0)]  # that all smaller sizes fail
        chances = self._jumps(sizes, reached) if settings.search == "predict" else reached[:-1]
        return sizes, np.where(sizes == search.current, 1, chances)

    def _jumps(self, sizes: Ints, reached: Floats) -> Floats:
        """Where `predict` goes: to the answer and its neighbours, and first where the results so far point."""
        search, ending = self._search, np.r_[0, -np.diff(reached, append=0), 0]
        chances = np.convolve(ending, [0.3, 1, 1, 0.3], "valid").clip(max=0.85)
        if search.current is not None and search.count(search.current) > 1:
            done = [*search.path, search.statistics(search.current)]
            pointed = sizes == next_predicted(done, search.limit, search.settings)
            chances[pointed] = np.maximum(chances[pointed], 0.7)
        return np.maximum(chances, 0.01 * reached[:-1])

    def _failing(self, sizes: Ints, gap_scatter: float, scatter: float) -> Floats:
        """(quantiles, sizes): the chance of failing Level II."""
        settings = self._search.settings
        known, sums = self._known()
        if not len(known):
            return (sizes < _USUAL_SIZE * np.exp(0.8 * _QUANTILES)).astype(float)
        # log(ξ s) = a + b / s, by weighted least squares. The law is rough at small sizes, and b is small.
        basis = np.c_[np.ones(len(known)), 1 / known]
        weights = 1 / (gap_scatter**2 / (known * sums[:, 0]) + (0.1 / known) ** 2)
        covariance = np.linalg.inv(basis.T * weights @ basis + np.diag([0, 4]))
        line = covariance @ (basis.T * weights) @ np.log(np.maximum(sums[:, 2] / sums[:, 0], 1e-12) * known)
        at = np.c_[np.ones(len(sizes)), 1 / sizes]
        doubt = np.hypot(np.sqrt((at @ covariance * at).sum(axis=1)), 0.02 * np.log1p(sizes / known[-1]))

        count = (3 * scatter / (sizes * settings.mean_tolerance)) ** 2 + 2
        count = count.clip(settings.min_realizations, settings.max_realizations)
        student = stdtrit(count - 1, 1 - settings.gap_significance)
        error = gap_scatter / np.sqrt(sizes * count)
        # What a size has solved already is its own share of the mean, and no longer in doubt.
        solved, total = self._sums[sizes, 0], self._sums[sizes, 2]
        own, share = (
            np.log(np.maximum(total / solved.clip(1), 1e-12) * sizes),
            np.minimum(solved / count, 0.9),
        )
        mean = share * own + (1 - share) * (at @ line + doubt * _QUANTILES)
        excess = mean + np.log(np.maximum(1 + student * error, 0.1) / (sizes * self._search.limit))
        return ndtr(excess / (error * np.sqrt(1 - share + student**2 / (2 * count - 2))))

    def _unsettled(self, sizes: Ints, numbers: Ints, least: Ints, scatter: float) -> Floats:
        """The chance that Level I asks for each number, given that it asks for the `least` first ones."""
        settings = self._search.settings
        if not scatter or not len(sizes):
            return (numbers < least).astype(float)
        counts = np.arange(numbers.min(), numbers.max() + 1).clip(2)
        reach = stdtrit(counts - 1, 1 - settings.mean_significance / 2) / np.sqrt(counts)
        enough = (settings.mean_tolerance * sizes / (scatter * reach[numbers - numbers.min()])) ** 2
        freedom = np.maximum(numbers, 2) - 1
        chances = chdtrc(freedom, freedom * enough) + 1e-9 * 0.5 ** (numbers - numbers[:, :1])
        chances /= np.where(numbers[:, :1] >= settings.min_realizations, chances[:, :1], 1)
        possible = (sizes > SINGLE_TILES) & (numbers < settings.max_realizations)
        return np.where(numbers < least, 1, np.minimum(chances, 1) * possible)

    def _seconds(self, sizes: Ints) -> Floats:
        known, sums = self._known()
        tiles = known**2 + _OVERHEAD_TILES
        rate = (tiles @ sums[:, 1] + _USUAL_SECONDS) / (tiles @ (tiles * sums[:, 0]) + 1)
        seconds = rate * (sizes**2 + _OVERHEAD_TILES)
        count, total = self._sums[WINDOWS, :2]  # windows are solved whole, which is slow
        return np.where(sizes == WINDOWS, total / count if count else seconds.max(initial=0), seconds)
