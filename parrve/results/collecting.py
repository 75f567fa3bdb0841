"""From the searches of a run to its results, and back."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from parrve.mechanics.physics import CONDITIONS
from parrve.results.model import CaseResult, Results, SizeResult, Status
from parrve.results.series import Records, Series, series_of
from parrve.results.setup import Setup
from parrve.rve.bounds import BoundsCriterion
from parrve.rve.scatter import fit_scatter
from parrve.rve.search import Search
from parrve.rve.statistics import size_statistics, spectral_norm


def collect(setup: Setup, series: Sequence[dict[str, Series]], provenance: dict[str, str | int]) -> Results:
    """What counts of each case's searches, finished or not."""
    cases = [_case_result(setup, kinds) for kinds in series]
    return Results(setup, {case.name: case for case in cases}, provenance)


def records_of(results: Results) -> Records:
    records: Records = {}
    for case, found in zip(results.setup.cases, results.cases.values(), strict=True):
        for kind, series in series_of(results.setup, case).items():
            for stored in found.sizes.values() if kind == "tilings" else filter(None, [found.windows]):
                size = stored.statistics.size
                records.update({(series.key, size, i): sample for i, sample in enumerate(stored.samples())})
    return records


def _case_result(setup: Setup, kinds: dict[str, Series]) -> CaseResult:
    case, _, search = kinds["tilings"]
    sizes, rve_size, scatter, material = _sizes(setup, search), None, None, case.material
    windows = _sizes(setup, kinds["windows"].search).get(0) if "windows" in kinds else None
    finished = not any(series.search.awaited() for series in kinds.values())
    if finished and isinstance(search.criterion, BoundsCriterion):
        rve_size = search.criterion.rve_size
    elif finished:
        shares, norms = (
            np.array([setup.fractions[value] for value in material.values]),
            spectral_norm(material.moduli),
        )
        scatter = fit_scatter(
            [stored.statistics for size, stored in sizes.items() if size > 1],
            float(shares @ (norms - shares @ norms) ** 2),
            np.zeros(0) if windows is None or windows.periodic is None else spectral_norm(windows.periodic),
            setup.window_size,
            setup.settings,
        )
        rve_size = max(2, setup.settings.min_size, ceil(scatter.size)) if scatter else None
    status: Status = "found" if rve_size else "size_limit" if finished else "unfinished"
    return CaseResult(
        case.name, case.physics, case.scale, material, status, rve_size, sizes, scatter, windows
    )


def _sizes(setup: Setup, search: Search) -> dict[int, SizeResult]:
    return {
        size: _size_result(setup, search, size)
        for size in sorted(search.criterion.sizes())
        if search.count(size)
    }


def _size_result(setup: Setup, search: Search, size: int) -> SizeResult:
    solved, count = [sample.apparent for sample in search.counted[size]], search.count(size)
    weights = None if search.is_open(size) or not size else search.source.weights(size)
    return SizeResult(
        size_statistics(size, solved, setup.settings, weights),
        np.array(
            [np.broadcast_to(search.source.sample(size, i), (size, size)) for i in range(count)], np.int32
        ),
        np.array([one.kubc for one in solved]),
        None if solved[0].subc is None else np.array([one.subc for one in solved]),
        None if solved[0].periodic is None else np.array([one.periodic for one in solved]),
        np.full(count, 1 / count) if weights is None else weights,
        np.array([[one.iterations.get(name, 0) for name in CONDITIONS] for one in solved], dtype=np.int32),
        np.array([sample.seconds for sample in search.counted[size]]),
        np.array([one.percolates for one in solved]),
    )
