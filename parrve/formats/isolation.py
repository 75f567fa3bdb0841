"""Running a reader in a process of its own, because damaged files can crash or hang C libraries."""

import os
import pickle
import resource
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from parrve.errors import InputError, ParrveError

Result = TypeVar("Result")

# Processor time, not wall time: a slow file system is no sign of damage.
_BASE_SECONDS = 4.0
_BYTES_A_SECOND = 5e6
_BASE_MEMORY = 2**29
# With these in its environment, the child would take itself for a rank of the parent's MPI job.
_LAUNCHER_PREFIXES = ("OMPI_", "PMIX_", "PMI_", "HYDRA_", "MPI_LOCAL", "SLURM_")
_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from parrve.formats.isolation import serve; serve()"
)

_is_child = False


def damaged(name: str, reason: str) -> InputError:
    return InputError(f"{name} is damaged or cannot be decoded ({reason}). Save or copy it again.")


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Blame the file for whatever a decoder raises: on damaged input, that can be any exception."""
    try:
        yield
    except ParrveError:
        raise
    except MemoryError:
        raise InputError(
            f"{name} does not fit in this machine's memory, or is damaged. Save a smaller part of it."
        ) from None
    except ImportError:
        raise
    except Exception as error:
        raise damaged(name, " ".join(str(error).split())[:200] or type(error).__name__) from error


def run_isolated(name: str, reader: Callable[..., Result], *arguments: Any) -> Result:
    """`reader(*arguments)` in a child process. A crash or an endless loop means that file `name` is damaged.

    The child is a fresh interpreter, since fork() is unsafe in an MPI job.
    """
    environment = {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER_PREFIXES)}
    child = subprocess.run(
        [sys.executable, "-P", "-c", _CHILD],
        input=pickle.dumps(sys.path) + pickle.dumps((name, reader, arguments)),
        capture_output=True,
        env=environment | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MPI4PY_RC_INITIALIZE": "0"},
        check=False,
    )
    if child.returncode == -signal.SIGPROF:
        raise damaged(name, "its decoder never finished")
    if -child.returncode in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL):
        raise damaged(name, "it crashed its decoder")
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ParrveError(f"The process that reads {name} ended with status {child.returncode}. {reason}")
    outcome: Result | ParrveError = pickle.loads(child.stdout)
    if isinstance(outcome, ParrveError):
        raise outcome
    return outcome


def allow(size: int) -> None:
    """In an isolated reader: cap the time and memory from here on at what decoding `size` bytes needs."""
    if not _is_child:
        return
    import psutil

    signal.setitimer(signal.ITIMER_PROF, _BASE_SECONDS + size / _BYTES_A_SECOND)
    if sys.platform == "linux":
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        cap = psutil.Process().memory_info().vms + _BASE_MEMORY + 4 * size
        resource.setrlimit(resource.RLIMIT_AS, (cap if hard < 0 else min(cap, hard), hard))


def serve() -> None:
    """The child's side of `run_isolated`."""
    global _is_child
    _is_child = True
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not mix with the answer.
    name, reader, arguments = pickle.load(sys.stdin.buffer)
    try:
        with decoding(name):
            outcome = reader(*arguments)
    except ParrveError as error:
        outcome = error
    pickle.dump(outcome, answer, protocol=pickle.HIGHEST_PROTOCOL)
    answer.close()
    os._exit(0)  # A library that met a damaged file may crash or hang as it shuts down.
