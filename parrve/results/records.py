"""Finished realizations, kept under the key of their case until a search asks for them."""

from dataclasses import replace

from parrve.results.model import Results
from parrve.results.setup import Setup
from parrve.rve.search import WINDOWS, Sample, Search
from parrve.study.source import Case

# By key, size and index.
Records = dict[tuple[str, int, int], Sample]


def record_key(setup: Setup, case: Case, size: int) -> str:
    """Windows depend on the source as well, which the tiles do not pin down."""
    key = setup.key(case)
    return f"{key} {setup.origin} {setup.window_size}" if size == WINDOWS else key


def records_of(results: Results) -> Records:
    records: Records = {}
    for case in results.setup.cases:
        found = results.cases[case.name]
        for size, stored in {**found.sizes, **({WINDOWS: found.windows} if found.windows else {})}.items():
            key = record_key(results.setup, case, size)
            records.update({(key, size, index): sample for index, sample in enumerate(stored.samples())})
    return records


def resumed_searches(setup: Setup, records: Records) -> list[Search]:
    """A search for each case, given every record that it can use."""
    searches = [setup.search(case) for case in setup.cases]
    owners: dict[str, list[Search]] = {}
    for case, search in zip(setup.cases, searches, strict=True):
        for size in (WINDOWS, 1) if setup.window_count else (1,):
            owners.setdefault(record_key(setup, case, size), []).append(search)
    for (key, size, index), (apparent, seconds) in records.items():
        if not setup.settings.needs_periodic:
            iterations = {name: count for name, count in apparent.iterations.items() if name != "periodic"}
            apparent = replace(apparent, periodic=None, iterations=iterations)
        elif apparent.periodic is None:
            continue
        for search in owners.get(key, ()):
            if len(apparent.kubc) != search.population.components:
                raise ValueError("a tensor does not fit its case")
            search.add(size, index, Sample(apparent, seconds))
    return searches
