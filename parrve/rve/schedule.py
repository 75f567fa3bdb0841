"""Which realization to solve next. Working ahead changes the time of a search, never its answer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from parrve.rve.search import Sample, Search


class Task(NamedTuple):
    case: int
    size: int
    number: int


class Scheduler:
    """Hands out the tasks of several searches to `solvers` ranks."""

    def __init__(self, searches: Sequence[Search], solvers: int) -> None:
        self.searches, self.solvers = searches, solvers
        self.running: set[Task] = set()

    @property
    def done(self) -> bool:
        return all(search.status != "unfinished" for search in self.searches)

    def take(self) -> Task | None:
        """The most useful task that is neither done nor running."""
        for ahead in range(self.solvers + 1):
            for case, search in enumerate(self.searches):
                for size, number in _wanted(search, ahead):
                    task = Task(case, size, number)
                    if task not in self.running and number not in search.samples.get(size, ()):
                        self.running.add(task)
                        return task
        return None

    def finish(self, task: Task, sample: Sample | None) -> None:
        """Record a task's result, or None if it was abandoned."""
        self.running.discard(task)
        if sample is not None:
            self.searches[task.case].add(task.size, task.number, sample)

    def obsolete(self) -> list[Task]:
        """The running tasks whose results are no longer worth waiting for."""
        return [
            task
            for task in self.running
            if (search := self.searches[task.case]).status != "unfinished" or task.size in search.closed
        ]


def _wanted(search: Search, ahead: int) -> Iterator[tuple[int, int]]:
    if ahead == 0:
        sizes = search.fixed_sizes() + [search.current] * (search.current is not None)
    elif search.current is not None and search.settings.criterion == "bounds":
        sizes = [search.current + ahead]
    else:
        return
    for size in sizes:
        if size is not None and size <= search.settings.max_size and size not in search.closed:
            yield from ((size, number) for number in range(search.least_count(size)))
