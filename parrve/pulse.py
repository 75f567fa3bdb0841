"""A heartbeat through long computations.

The numerics call `pulse()` every few milliseconds. Whoever started them may listen, to pass messages
meanwhile or to abandon the work by raising an exception.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


def pulse() -> None:
    for listener in _listeners:
        listener()


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()
