"""The searches of a run, and finished samples, kept under a search's key until it asks for them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from parrve.results.setup import Setup
from parrve.rve.bounds import BoundsCriterion
from parrve.rve.census import Census
from parrve.rve.scatter import ScatterCriterion
from parrve.rve.search import Criterion, Sample, Search
from parrve.rve.sources import Tilings, Windows
from parrve.study.source import Case

# By key, size and index.
Records = dict[tuple[str, int, int], Sample]

CRITERIA: dict[str, Callable[..., Criterion]] = {"bounds": BoundsCriterion, "scatter": ScatterCriterion}


class Series(NamedTuple):
    """One kind of sample of one case. Equal keys mean equal samples."""

    case: Case
    key: str
    search: Search


def series_of(setup: Setup, case: Case) -> dict[str, Series]:
    """By kind of sample, with no samples yet."""
    key, tilings = setup.key(case), Tilings(setup.tileset, setup.seed, setup.frequencies)
    criterion = CRITERIA[setup.settings.criterion](setup.settings, case.material.kinematics, tilings)
    found = {"tilings": Series(case, key, Search(tilings, criterion))}
    if count := setup.window_count:  # windows depend on the source as well, which the tiles do not pin down
        search = Search(Windows(count), Census({0: count}))
        found["windows"] = Series(case, f"{key} {setup.origin} {setup.window_size}", search)
    return found


def resumed_series(setup: Setup, records: Records) -> list[dict[str, Series]]:
    """The series of each case, given every record that they can use."""
    found = [series_of(setup, case) for case in setup.cases]
    owners: dict[str, list[Series]] = {}
    for series in (series for kinds in found for series in kinds.values()):
        owners.setdefault(series.key, []).append(series)
    for (key, size, index), (apparent, seconds) in records.items():
        if not setup.settings.needs_periodic:
            iterations = {name: count for name, count in apparent.iterations.items() if name != "periodic"}
            apparent = replace(apparent, periodic=None, iterations=iterations)
        elif apparent.periodic is None:
            continue
        for case, _, search in owners.get(key, ()):
            if len(apparent.kubc) != case.material.kinematics.components:
                raise ValueError("a tensor does not fit its case")
            search.add(size, index, Sample(apparent, seconds))
    return found
