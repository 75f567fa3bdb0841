"""The ranks of a job, and how they wait for each other without spinning or hanging.

Ranks talk only to rank 0, through messages that are polled between naps. So whatever a rank waits for,
it hears when another has failed, and then every rank raises the same exception. MPI's own collectives,
which can do neither, run only in `lockstep`. If a rank stays deaf after a failure, the job is aborted.
"""

import logging
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple, TypeVar, cast

from parrve.errors import ParrveError
from parrve.parallel.launch import check_launcher, load_mpi
from parrve.parallel.stopping import StopRequest
from parrve.pulse import listening
from parrve.solvers import heap

Result = TypeVar("Result")
_SHORTEST_NAP, _LONGEST_NAP = 5e-5, 1e-2
_POLL_SECONDS = 1e-3
_GRACE_SECONDS = 15.0  # for every rank to hear of a failure

log = logging.getLogger("parrve")


class Message(NamedTuple):
    sender: int
    kind: str
    content: Any


class World:
    """Use `joined_world`. Without MPI, or with one rank, `comm` is None."""

    def __init__(self, stop: StopRequest) -> None:
        self.mpi, self.stop = load_mpi().module, stop
        several = self.mpi is not None and self.mpi.COMM_WORLD.size > 1
        self.comm = self.mpi.COMM_WORLD.Dup() if several else None
        self.rank: int = self.comm.rank if self.comm else 0
        self.size: int = self.comm.size if self.comm else 1
        self.inbox: deque[Message] = deque()
        self.at_exit: list[Callable[[], None]] = []
        self._sending: list[Any] = []
        self._halt: BaseException | None = None
        self._alarmed, self._polled = False, 0.0

    def send(self, rank: int, kind: str, content: Any = None) -> None:
        assert self.comm is not None
        self._sending.append(self.comm.isend((kind, content), rank))

    def poll(self) -> None:
        """Fill the inbox. Raises if the job must end."""
        self._polled = time.monotonic()
        self._receive()
        if stop := self.stop.reason():
            if self.rank == 0:
                raise stop
            self._alarm(stop)
        # A rank that was told to go on must join the collective first, or the others would hang in it.
        if self._halt and not any(message.kind == "go" for message in self.inbox):
            raise self._halt

    def pulse(self) -> None:
        if time.monotonic() > self._polled + _POLL_SECONDS:
            self.poll()

    def take(self, *kinds: str) -> Message | None:
        for message in self.inbox:
            if message.kind in kinds:
                self.inbox.remove(message)
                return message
        return None

    def wait(self, *kinds: str) -> Message:
        self.nap(lambda: any(message.kind in kinds for message in self.inbox))
        return cast(Message, self.take(*kinds))

    def nap(self, until: Callable[[], bool]) -> None:
        for _ in _naps():
            self.poll()
            if until():
                return

    @contextmanager
    def lockstep(self) -> Iterator[None]:
        """Wait for all ranks, then run MPI collectives. A failure among those can only abort the job."""
        if self.comm is None:
            yield
            return
        if self.rank == 0:
            for _ in range(1, self.size):
                self.wait("ready")
            for rank in range(1, self.size):
                self.send(rank, "go")
            self._flush()
        else:
            self.send(0, "ready")
            self.wait("go")
        try:
            yield
        except Exception as error:
            self._abort(
                ParrveError(
                    f"Rank {self.rank} failed in a collective step: {error}. The same command resumes."
                )
            )

    def gather(self, value: Result) -> list[Result]:
        """Collective: every rank's value, on all."""
        with self.lockstep():
            return [value] if self.comm is None else list(self.comm.allgather(value))

    def broadcast(self, value: Result | None) -> Result:
        """Collective: rank 0's value, of any size."""
        if self.comm is None:
            return cast(Result, value)
        from mpi4py.util import pkl5

        with self.lockstep():
            shared: Result = pkl5.Intracomm(self.comm).bcast(value)
        return shared

    def leave(self, error: BaseException | None) -> BaseException | None:
        """End together: returns the first failure of any rank, the same on all."""
        if self.comm is None:
            return error
        if self.rank == 0:
            for rank in range(1, self.size):
                self.send(rank, "halt" if error else "done", error and _portable(error, 0))
            self._await(lambda: sum(m.kind == "bye" for m in self.inbox) == self.size - 1, error)
            for rank in range(1, self.size):
                self.send(rank, "part")
        else:
            if error and error is not self._halt:
                self._alarm(error)
            self._await(lambda: self._halt or self.take("done"), error)
            error = self._halt or error
            self.send(0, "bye")
            self._await(lambda: self.take("part"))  # releasing is collective, and would spin
        self._flush()
        for release in reversed(self.at_exit):
            release()
        self.comm.Free()
        return error

    def _alarm(self, error: BaseException) -> None:
        if not self._alarmed:
            self._alarmed = True
            self.send(0, "halt", _portable(error, self.rank))

    def _receive(self) -> None:
        if self.comm is None:
            return
        self._sending = [request for request in self._sending if not request.Test()]
        status = self.mpi.Status()
        # Open MPI may need one probe to fetch a message and a second to show it.
        while probed := self.comm.improbe(status=status) or self.comm.improbe(status=status):
            kind, content = probed.recv()
            if kind == "halt":
                self._halt = self._halt or content
            else:
                self.inbox.append(Message(status.source, kind, content))

    def _await(self, condition: Callable[[], object], failure: BaseException | None = None) -> None:
        """After a `failure`, a rank that is stuck must not keep the job alive."""
        deadline = time.monotonic() + _GRACE_SECONDS
        for _ in _naps():
            self._receive()
            if condition():
                return
            if failure and time.monotonic() > deadline:
                self._abort(_portable(failure, self.rank))

    def _abort(self, error: ParrveError) -> None:
        assert self.comm is not None
        # Several ranks may fail alike, and the first to abort silences the rest.
        time.sleep(self.rank.bit_length() + self.rank % 4 / 4)
        log.error(error)
        self.comm.Abort(error.exit_status)

    def _flush(self) -> None:
        self._await(lambda: not self._sending)


@contextmanager
def joined_world(walltime: float | None = None, stoppable: bool = True) -> Iterator[World]:
    """Collective. An exception on any rank ends the block on all, and is raised on all."""
    stop = StopRequest(walltime)
    with stop.watching() if stoppable else nullcontext():
        check_launcher()
        world, failure = World(stop), None
        try:
            with listening(world.pulse):
                yield world
                # No rank may report success while another can still fail.
                with world.lockstep():
                    pass
        except BaseException as error:
            failure = error
        heap.release()
        if failure := world.leave(failure):
            raise _portable(failure, 0) if isinstance(failure, MemoryError) else failure


def nap_seconds(waited: float) -> float:
    """A fiftieth of the time waited so far, so that neither the delay nor the polling costs much."""
    return min(_LONGEST_NAP, _SHORTEST_NAP + waited / 50)


def _naps() -> Iterator[None]:
    start = time.monotonic()
    while True:
        yield
        time.sleep(nap_seconds(time.monotonic() - start))


def _portable(error: BaseException, rank: int) -> ParrveError:
    if isinstance(error, ParrveError):
        return error
    if isinstance(error, KeyboardInterrupt):
        return ParrveError(f"Rank {rank} was interrupted.")
    if isinstance(error, MemoryError):
        return ParrveError(f"Rank {rank} ran out of memory. Use fewer ranks a node, or a lower max_size.")
    return ParrveError(
        f"Rank {rank} failed unexpectedly:\n{''.join(traceback.format_exception(error)).rstrip()}"
    )
