"""Rank 0 hands tasks to whichever worker is free, and in a small job solves some itself."""

from collections import deque
from collections.abc import Callable

from parrve.parallel.world import Message, World
from parrve.pulse import listening
from parrve.rve.schedule import Scheduler, Task
from parrve.rve.search import Sample

Solve = Callable[[Task], Sample]
# Beyond this, one more solver gains less than a driver that always listens.
MOST_RANKS_WITH_SOLVING_DRIVER = 16


class _Abandoned(Exception):
    """The task in hand is no longer needed."""


def solver_count(ranks: int) -> int:
    return ranks if ranks <= MOST_RANKS_WITH_SOLVING_DRIVER else ranks - 1


def drive(world: World, scheduler: Scheduler, solve: Solve, record: Callable[[Task, Sample], None]) -> None:
    """On rank 0, until every search has ended. `record` is told of each result once the searches have it."""
    _Driver(world, scheduler, solve, record).run()


def work(world: World, solve: Solve) -> None:
    """On the other ranks, until rank 0 has no more tasks. Every task gets one reply: a result, or None."""
    while (message := world.wait("task", "rest")).kind == "task":
        task = message.content

        def check_wanted(task: Task = task) -> None:
            if Message(0, "cancel", task) in world.inbox:
                raise _Abandoned

        try:
            with listening(check_wanted):
                check_wanted()
                sample = solve(task)
        except _Abandoned:
            sample = None
        world.send(0, "result", (task, sample))
        # Cancellations name tasks that were sent before them, so those of finished tasks are stale.
        queued = [waiting.content for waiting in world.inbox if waiting.kind == "task"]
        world.inbox = deque(m for m in world.inbox if m.kind != "cancel" or m.content in queued)
    while world.take("cancel"):
        pass


class _Driver:
    def __init__(
        self, world: World, scheduler: Scheduler, solve: Solve, record: Callable[[Task, Sample], None]
    ) -> None:
        self._world, self._scheduler, self._solve, self._record = world, scheduler, solve, record
        self._solves = solver_count(world.size) == world.size
        # While rank 0 computes it answers late, so each worker keeps one task in reserve.
        self._free = deque(list(range(1, world.size)) * (2 if self._solves else 1))
        self._owners: dict[Task, int] = {}
        self._cancelled: set[Task] = set()

    def run(self) -> None:
        while not self._scheduler.done or self._owners:
            own = self._scheduler.take() if self._solves else None
            self._hand_out()
            if own is not None:
                self._solve_own(own)
            else:
                self._finish(self._world.wait("result"))
            self._world.poll()
            self._collect()
        for rank in range(1, self._world.size):
            self._world.send(rank, "rest")

    def _solve_own(self, task: Task) -> None:
        def serve_workers() -> None:
            if self._collect():
                self._hand_out()
            if task in self._cancelled:
                raise _Abandoned

        self._owners[task] = 0
        try:
            with listening(serve_workers):
                sample = self._solve(task)
        except _Abandoned:
            sample = None
        self._finish(Message(0, "result", (task, sample)))

    def _collect(self) -> bool:
        """Take in the results that have come; True if there were any."""
        any_came = False
        while message := self._world.take("result"):
            self._finish(message)
            any_came = True
        return any_came

    def _finish(self, message: Message) -> None:
        task, sample = message.content
        del self._owners[task]
        self._cancelled.discard(task)
        if message.sender:
            self._free.append(message.sender)
        self._scheduler.finish(task, sample)
        if sample is not None:
            self._record(task, sample)

    def _hand_out(self) -> None:
        for task in self._scheduler.obsolete():
            if task in self._owners and task not in self._cancelled:
                self._cancelled.add(task)
                if self._owners[task]:
                    self._world.send(self._owners[task], "cancel", task)
        while self._free and (next_task := self._scheduler.take()) is not None:
            self._owners[next_task] = rank = self._free.popleft()
            self._world.send(rank, "task", next_task)
