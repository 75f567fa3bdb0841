"""Level I, Level II and the searches, on made-up tensors whose statistics are known."""

import numpy as np
import pytest
from gallery import CONDUCTION, EIGHT_CODES
from scipy import stats

from parrve.mechanics.apparent import Apparent
from parrve.rve.bounds import BoundsCriterion
from parrve.rve.scatter import fit_scatter, scatter_sizes
from parrve.rve.search import Sample, Search
from parrve.rve.settings import RveSettings
from parrve.rve.sources import Tilings
from parrve.rve.statistics import size_statistics
from parrve.tiles.assembly import realization
from parrve.tiles.tileset import TileSet

ONE_TILE = Tilings(None, 0, np.ones(1))


def sample(upper, lower=None, periodic=None):
    return Sample(Apparent(*(None if k is None else k * np.eye(2) for k in (upper, lower, periodic))), 0.0)


def run(settings, draw, source=ONE_TILE):
    """Solve what a search asks for, in order. Returns its criterion, and its work in tiles."""
    search, work = Search(source, BoundsCriterion(settings, CONDUCTION, source)), 0
    while sizes := search.awaited():
        size, index = sizes[0], search.count(sizes[0])
        search.add(size, index, draw(size, index))
        work += size**2
    return search.criterion, work


def material(gap, seed=0):
    def draw(size, index):
        rng = np.random.default_rng([seed, size, index])
        level = 1 + 0.05 / size * rng.normal()
        return sample(level * (1 + gap / size * (1 + 0.5 / size + 0.1 / np.sqrt(size) * rng.normal())), level)

    return draw


def test_statistics_follow_the_paper():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, 7, 3, 3))
    subc = roots[0] @ roots[0].swapaxes(1, 2) + np.eye(3)
    kubc = subc + roots[1] @ roots[1].swapaxes(1, 2)
    settings = RveSettings(mean_significance=0.05, gap_significance=0.1)
    found = size_statistics(4, [Apparent(*pair) for pair in zip(kubc, subc, strict=True)], settings)
    for tensors, mean, epsilon in (
        (kubc, found.l_mean, found.epsilon_l),
        (np.linalg.inv(subc), found.m_mean, found.epsilon_m),
    ):
        norms = [np.linalg.svd(tensor)[1][0] for tensor in tensors]
        interval = stats.t.interval(0.95, 6, np.mean(norms), stats.sem(norms))
        assert (mean * (1 - epsilon), mean * (1 + epsilon)) == pytest.approx(interval)
    xi = [np.sqrt(((a @ np.linalg.inv(b) - np.eye(3)) ** 2).sum()) for a, b in zip(kubc, subc, strict=True)]
    assert found.xi_mean == pytest.approx(np.mean(xi))
    assert stats.ttest_1samp(xi, found.xi_test, alternative="less").pvalue == pytest.approx(0.1)


@pytest.mark.parametrize("noisy", [0, 1])
def test_level_one_waits_for_both_bounds(noisy):
    def draw(size, index):
        bounds = [2.0, 1.0]
        bounds[noisy] *= 1 + 0.012 * (-1) ** index
        return sample(*bounds)

    search, _ = run(RveSettings(max_size=2), draw)
    assert search.closed[2].count == 15  # with 14, t(0.995, 13) · 0.01245 / √14 = 0.01002 is just over
    assert search.rve_size is None


def test_single_tiles_are_weighted_and_never_end_the_search():
    population = Tilings(None, 0, np.array([0.75, 0.25]))
    search, _ = run(
        RveSettings(min_size=1), lambda size, i: sample(1 + i * (size == 1), 1 + i * (size == 1)), population
    )
    assert (search.closed[1].l_mean, search.closed[1].m_mean) == pytest.approx((1.25, 0.875))
    assert (search.rve_size, search.closed[2].count) == (2, 5)


def test_the_order_of_arrival_changes_nothing():
    draw = material(0.4)
    ordered, _ = run(RveSettings(), draw)
    tasks = [(1, 0)] + [(size, index) for size in range(2, 14) for index in range(30)]
    shuffled = Search(ONE_TILE, BoundsCriterion(RveSettings(), CONDUCTION, ONE_TILE))
    for size, index in np.random.default_rng(0).permutation(tasks).tolist():
        shuffled.add(size, index, draw(size, index))
    assert (shuffled.criterion.rve_size, shuffled.criterion.path) == (ordered.rve_size, ordered.path)
    assert ordered.rve_size == 9  # 0.4 / s · (1 + 0.5 / s) with its margin falls under 0.05 there


@pytest.mark.parametrize("gap", [0.01, 0.2, 1.3, 2.2])
@pytest.mark.parametrize("seed", range(4))
def test_predict_finds_what_scan_finds(gap, seed):
    scanned, scan_work = run(RveSettings(), material(gap, seed))
    predicted, work = run(RveSettings(search="predict"), material(gap, seed))
    assert abs(predicted.rve_size - scanned.rve_size) <= 1
    assert predicted.rve_size == 2 or not predicted.passes(predicted.closed[predicted.rve_size - 1])
    assert scanned.rve_size < 25 or work <= scan_work / 3


def test_predict_stops_at_max_size():
    search, _ = run(RveSettings(search="predict", max_size=20), material(3))
    assert (search.rve_size, search.path[-1].size) == (None, 20)


@pytest.mark.parametrize("window_scatter", [0.05, 0.2])
def test_scatter_recovers_a_known_integral_range(window_scatter):
    def draw(size, index):
        deviation = window_scatter if size == 0 else 0.1 / size
        return sample(9, None, 3 * (1 + deviation * np.random.default_rng([size, index]).normal()))

    settings = RveSettings(criterion="scatter", max_realizations=400)
    done = [
        size_statistics(s, [draw(s, i).apparent for i in range(400)], settings)
        for s in scatter_sizes(settings)
    ]
    windows = np.array([draw(0, index).apparent.periodic[0, 0] for index in range(400)])
    fit, strength = fit_scatter(done, 4.0, windows, 1, settings), max(0.1, window_scatter)
    assert fit.size == pytest.approx(2.576 * strength / 0.01, rel=0.08)
    assert fit.integral_range == pytest.approx((3 * strength) ** 2 / 4, rel=0.16)
    assert fit.window_ratio == pytest.approx((window_scatter / 0.1) ** 2, rel=0.2)
    assert abs(fit.exponent - 1) < 3 * fit.exponent_error < 0.1
    assert fit.samples_needed(4) == np.ceil(fit.size**2 / 16)


def test_realizations_never_change():
    """Journals store no tilings, so a later release must draw the same ones."""
    tileset = TileSet(np.zeros((8, 1, 1), int), EIGHT_CODES)
    assert realization(tileset, 1, 3, 2).tolist() == [[2, 5, 2], [6, 2, 7], [4, 5, 4]]
