"""What carries a world's messages: MPI between ranks, or pipes between a process and its workers."""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import IO, Any, NamedTuple, Protocol


class Message(NamedTuple):
    sender: int
    kind: str
    content: Any


class Link(Protocol):
    def send(self, ranks: Collection[int], kind: str, content: Any) -> None:
        """Does not wait for the receivers to look."""

    def receive(self) -> Iterator[Message]:
        """What has arrived."""

    @property
    def sending(self) -> bool:
        """Whether messages are still under way. They advance in `receive`."""


class MpiLink:
    def __init__(self, mpi: Any, comm: Any) -> None:
        self._mpi, self._comm, self._requests = mpi, comm, list[Any]()

    def send(self, ranks: Collection[int], kind: str, content: Any) -> None:
        self._requests += [self._comm.isend((kind, content), rank) for rank in ranks]

    def receive(self) -> Iterator[Message]:
        self._requests = [request for request in self._requests if not request.Test()]
        status = self._mpi.Status()
        # Open MPI may need one probe to fetch a message and a second to show it.
        while probed := self._comm.improbe(status=status) or self._comm.improbe(status=status):
            yield Message(status.source, *probed.recv())

    @property
    def sending(self) -> bool:
        return bool(self._requests)


class PipeLink:
    """Over the `pipes` from and to each rank. `closed` is called with a rank whose end is gone, in another thread.

    Threads do the reading, since Windows cannot poll a pipe, and so that a writer never waits for a busy reader.
    """

    sending = False

    def __init__(
        self, pipes: Mapping[int, tuple[IO[bytes], IO[bytes]]], closed: Callable[[int], None]
    ) -> None:
        self._outlets = {rank: outlet for rank, (_, outlet) in pipes.items()}
        self._arrived: deque[tuple[int, bytes]] = deque()
        self._closed = closed
        for rank, (inlet, _) in pipes.items():
            threading.Thread(target=self._listen, args=(rank, inlet), daemon=True).start()

    def send(self, ranks: Collection[int], kind: str, content: Any) -> None:
        data = _pickled(kind, content)
        for rank in ranks:
            with suppress(OSError):  # the reader of that rank tells of its end
                self._outlets[rank].write(len(data).to_bytes(8))
                self._outlets[rank].write(data)
                self._outlets[rank].flush()

    def receive(self) -> Iterator[Message]:
        while self._arrived:
            rank, data = self._arrived.popleft()
            yield Message(rank, *pickle.loads(data))

    def deliver(self, sender: int, kind: str, content: Any) -> None:
        """As if it had come from the `sender`."""
        self._arrived.append((sender, _pickled(kind, content)))

    def _listen(self, rank: int, inlet: IO[bytes]) -> None:
        try:
            with inlet, suppress(OSError):
                while (size := int.from_bytes(inlet.read(8))) and len(data := inlet.read(size)) == size:
                    self._arrived.append((rank, data))
                    del data  # it may be a whole scan
        finally:
            self._closed(rank)


def _pickled(kind: str, content: Any) -> bytes:
    return pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL)
