"""Rank 0's books: the searches, the journal that backs them, and word of their progress."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from parrve.api.planning import Earlier, earlier_records
from parrve.isolation import decoding
from parrve.post.summary import size_line
from parrve.results.journal import Journal
from parrve.results.model import Results, collect
from parrve.results.records import record_key, records_of, resumed_searches
from parrve.results.setup import Setup
from parrve.rve.schedule import Task
from parrve.rve.search import SINGLE_TILES, WINDOWS, Sample

log = logging.getLogger("parrve")


class Ledger:
    def __init__(
        self, setup: Setup, earlier: Earlier, journal: Journal, progress: Callable[[str], None] | None
    ) -> None:
        self._setup, self._earlier, self._journal, self._progress = setup, earlier, journal, progress
        records = earlier_records(earlier)
        with decoding(str(journal.path)):
            self.searches = resumed_searches(setup, records)
        self._announced = [len(search.path) for search in self.searches]
        self._solved = 0
        journal.begin(setup, earlier.settings, earlier.afresh)
        # With these the journal alone can resume the run, and show it.
        keys = {record_key(setup, case, size) for case in setup.cases for size in (WINDOWS, SINGLE_TILES)}
        for place, sample in records.items():
            if place[0] in keys and place not in earlier.journaled:
                journal.add(*place, sample)
        if reused := sum(len(samples) for search in self.searches for samples in search.samples.values()):
            log.info(f"Resuming with {reused} realizations from {journal.results}")

    def unfinished(self) -> list[int]:
        return [number for number, search in enumerate(self.searches) if search.status == "unfinished"]

    def record(self, task: Task, sample: Sample, wave: Sequence[int]) -> None:
        """`task.case` counts within the `wave` of cases in hand."""
        number = wave[task.case]
        case, search = self._setup.cases[number], self.searches[number]
        self._journal.add(record_key(self._setup, case, task.size), task.size, task.number, sample)
        self._solved += 1
        for statistics in search.path[self._announced[number] :]:
            log.info(f"{case.name}: {size_line(statistics, search.settings, search.limit)}")
        self._announced[number] = len(search.path)
        if self._progress:
            what = {WINDOWS: "source windows", SINGLE_TILES: "single tiles"}.get(
                task.size, f"size {task.size}"
            )
            self._progress(f"{case.name}: {what}, {self._solved} realizations solved")

    def holds_more_than(self, results: Results) -> bool:
        """Whether the journal has realizations that counted under earlier settings, and do not in `results`."""
        counted = records_of(results)
        for settings in {*self._earlier.settings} - {self._setup.settings}:
            before = replace(self._setup, settings=settings)
            once = records_of(collect(before, resumed_searches(before, earlier_records(self._earlier)), {}))
            if once.keys() - counted.keys() or (
                once and settings.needs_periodic > self._setup.settings.needs_periodic
            ):
                return True
        return False
