"""Which realization to solve next. Working ahead changes the time of a search, never its answer.

While much work remains, the likeliest tasks go first, smallest size first, so next to nothing is wasted.
A task that would take a good part of the time that remains gains weight: it starts early, even at a risk.
"""

import time
from collections.abc import Callable, Sequence
from itertools import chain
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from parrve.arrays import Floats
from parrve.errors import SolveError
from parrve.rve.forecast import Forecast, Prospects
from parrve.rve.search import Sample, Search

_URGENCY = 4.0  # a task is urgent if this many of it would take all the time that remains
_LIKELY, _SAFE = 0.5, 0.9
_DISPLACED = 0.9  # a doubtful task gives way if it weighs less than this much of one that waits
_SCOUTS = (4, 7, 12, 20)  # sizes that go early if time is short, to sharpen the forecast
_LONGEST_REVIEW_GAP = 0.25
_NUMBER_BITS, _SIZE_BITS = 24, 16

# A result, the failure to get one, or None if the task was abandoned.
Outcome = Sample | SolveError | None


class Task(NamedTuple):
    case: int
    size: int
    number: int


def waves(cases: Sequence[int], ranks: int, most: int) -> list[Sequence[int]]:
    """The cases in even groups, each in hand at once. One case keeps a few ranks busy; `most` fit in memory."""
    count = ceil(len(cases) / max(1, min(most, ranks - 3)))
    return [cases[len(cases) * turn // count : len(cases) * (turn + 1) // count] for turn in range(count)]


class Scheduler:
    """Hands out the tasks of several searches to `solvers` ranks.

    The order of the tasks is made in `review`, which is due at `review_time` on the `clock`, if ever.
    """

    def __init__(
        self, searches: Sequence[Search], solvers: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._searches, self._solvers, self.clock = searches, solvers, clock
        self._forecasts = [Forecast(search, 2 * solvers + 30) for search in searches if solvers > 1]
        self._open = {case for case, search in enumerate(searches) if search.status == "unfinished"}
        self._running: list[dict[Task, float]] = [{} for _ in searches]  # with the times of their starts
        self._cancelled: set[Task] = set()
        self._to_cancel: list[Task] = []
        self._failures: dict[Task, SolveError] = {}
        self._queue, self._chances, self._next = np.zeros(0, int), np.zeros(0), 0
        self._began = self._earliest_review = clock()
        self._news, self._at_leisure = True, False

    @property
    def done(self) -> bool:
        return not self._open

    @property
    def review_time(self) -> float | None:
        return self._earliest_review if self._news and self._forecasts and self._open else None

    def take(self, reserve: bool = False) -> Task | None:
        """The most useful task. One that is to wait in `reserve` behind another is never doubtful or urgent."""
        if reserve and not self._at_leisure:
            return None
        while self._next < len(self._queue):
            if reserve and self._chances[self._next] < _SAFE:
                return None
            task, self._next = _task(int(self._queue[self._next])), self._next + 1
            if self._start(task):
                return task
        # Whatever the forecast said, a search gets what it is waiting for.
        for case in sorted(self._open):
            search = self._searches[case]
            for size in _awaited_sizes(search):
                for number in range(search.count(size), search.least_count(size)):
                    if self._start(task := Task(case, size, number)):
                        return task
        return None

    def finish(self, task: Task, outcome: Outcome) -> None:
        """Raises a task's failure once a search needs that task, since one rank alone would meet no other."""
        search, running = self._searches[task.case], self._running[task.case]
        del running[task]
        self._cancelled.discard(task)
        self._news = True
        if isinstance(outcome, SolveError):
            self._failures[task] = outcome
        elif outcome is not None and task.case in self._open:
            closed = len(search.closed)
            search.add(task.size, task.number, outcome)
            if self._forecasts:
                self._forecasts[task.case].note(task.size, outcome)
            if len(search.closed) > closed:
                if search.status != "unfinished":
                    self._open.remove(task.case)
                self._cancel([other for other in running if not self._can_count(other)])
        for (case, size, number), error in self._failures.items():
            if size in _awaited_sizes(self._searches[case]) and number == self._searches[case].count(size):
                raise error

    def review(self) -> list[Task]:
        """Order the tasks anew if that is due. Returns the running tasks that are newly not worth their ranks."""
        if (due := self.review_time) is not None and (now := self.clock()) >= due:
            horizon = self._reorder(now)
            gap = min(horizon / 50, (now - self._began) / 5, _LONGEST_REVIEW_GAP)
            self._earliest_review, self._news = now + max(gap, 5 * (self.clock() - now)), False
        fresh, self._to_cancel = [task for task in self._to_cancel if task in self._cancelled], []
        return fresh

    def _can_count(self, task: Task) -> bool:
        return task.case in self._open and task.size not in self._searches[task.case].closed

    def _start(self, task: Task) -> bool:
        solved, running = self._searches[task.case].samples.get(task.size, ()), self._running[task.case]
        if task in running or task.number in solved or task in self._failures or not self._can_count(task):
            return False
        running[task] = self.clock()
        return True

    def _cancel(self, tasks: Sequence[Task]) -> None:
        self._to_cancel += [task for task in tasks if task not in self._cancelled]
        self._cancelled.update(tasks)

    def _reorder(self, now: float) -> float:
        """Returns the time that the searches are expected to take from now."""
        cases = sorted(self._open)
        parts = [self._forecasts[case].prospects() for case in cases]
        sizes, numbers, chances, seconds = map(np.concatenate, zip(*parts, strict=True))
        keys = _key(np.repeat(cases, [len(part.sizes) for part in parts]), sizes, numbers)

        # Keys rise, so the running tasks are found by bisection. Those not found have no chance left.
        started = [
            item for item in chain(*(r.items() for r in self._running)) if item[0] not in self._cancelled
        ]
        own = np.array([_key(*task) for task, _ in started], int)
        places = keys.searchsorted(own).clip(max=len(keys) - 1)
        found = keys[places] == own
        left, waiting = seconds.copy(), np.full(len(keys), True)
        left[places[found]] -= now - np.array([start for _, start in started])[found]
        left, waiting[places[found]] = np.maximum(left, seconds / 10), False

        longest = float(left[chances > _LIKELY].max(initial=1e-9))
        horizon = max(float(chances @ left) / self._solvers, longest)
        self._at_leisure = horizon > _URGENCY * longest
        weights = np.concatenate([self._weights(*pair, horizon) for pair in zip(cases, parts, strict=True)])
        order = np.flatnonzero(waiting)
        order = order[np.lexsort((sizes[order], -weights[order].round(2)))]
        self._queue, self._chances, self._next = keys[order], chances[order], 0

        # What a task has done so far counts in its favour. The free ranks take the head of the queue anyway.
        worth = np.where(chances < _LIKELY, weights * seconds / left, np.inf)[places]
        worth[~found] = 0
        rivals = weights[order[max(0, self._solvers - len(started)) :]]
        weakest = np.argsort(worth, kind="stable")[: len(rivals)]
        displaced = weakest[worth[weakest] < _DISPLACED * rivals[: len(weakest)]]
        self._cancel([started[index][0] for index in displaced.tolist()])
        return horizon

    def _weights(self, case: int, prospects: Prospects, horizon: float) -> Floats:
        (sizes, numbers, chances, seconds), search = prospects, self._searches[case]
        first = numbers < search.settings.min_realizations
        if not self._forecasts[case].informed:
            return chances * (1 + _URGENCY * first)
        urgency = (_URGENCY * seconds / horizon).clip(1, _URGENCY)
        # What decides where the long solves lie is more urgent than they are.
        guides = np.isin(sizes, _SCOUTS) & first & (chances > _SAFE)
        if search.settings.search == "predict":
            guides |= sizes == search.current
        urgency[guides] = urgency[chances > _LIKELY].max(initial=1) ** 1.1
        return chances * urgency


def _awaited_sizes(search: Search) -> list[int]:
    sizes = [*search.fixed_sizes(), search.current]
    return [size for size in sizes if size is not None and size not in search.closed]


def _key(case: Any, size: Any, number: Any) -> Any:
    """Tasks as single integers, one at a time or in arrays."""
    return (case << _SIZE_BITS | size) << _NUMBER_BITS | number


def _task(key: int) -> Task:
    rest, number = divmod(key, 1 << _NUMBER_BITS)
    return Task(*divmod(rest, 1 << _SIZE_BITS), number)
