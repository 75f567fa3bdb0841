"""A last resort against a collective write that never returns.

A rank can fail inside HDF5 or MPI-IO and stay there, holding Python's lock, so only another process can end it.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike


@contextmanager
def watching(path: PathLike[str], seconds: float, message: str) -> Iterator[None]:
    """If the file stays unchanged for `seconds` during the block, print the message and kill this process."""
    command = [sys.executable, "-I", "-S", __file__, str(os.getpid()), os.fspath(path), str(seconds), message]
    with subprocess.Popen(command, stdin=subprocess.PIPE):  # which is closed on leaving
        yield


def _watch(process: int, path: str, seconds: float, message: str) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGUSR1"):  # a batch system sends these to all processes of a job
        signal.signal(getattr(signal, name, signal.SIGINT), signal.SIG_IGN)
    reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    reader.start()
    state, idle = None, 0
    while idle < 10:
        reader.join(seconds / 10)
        if not reader.is_alive():
            return
        before = state
        with suppress(OSError), open(path, "rb") as file:  # NFS asks its server anew when a file is opened
            status = os.fstat(file.fileno())
            state = status.st_size, status.st_mtime_ns
        idle = idle + 1 if state == before else 0
    print(message, file=sys.stderr, flush=True)
    os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))


if __name__ == "__main__":
    _watch(int(sys.argv[1]), sys.argv[2], float(sys.argv[3]), sys.argv[4])
