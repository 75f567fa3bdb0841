"""The terms on which every peer runs: what it is given, what it is charged for and when it may stop."""

import json
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ACCURACY = {2: 1e-6, 3: 1e-5}
MAX_ITERATIONS = 10**6
OUT_OF_TIME = signal.SIGPROF


class Job(NamedTuple):
    """`image` indexes `moduli` (P, k, k). `truth` holds the exact tensor for each boundary condition.

    Of a volume, only the load cases that the truth has are solved.
    """

    image: NDArray[np.integer]
    moduli: Floats
    truth: dict[str, Floats]
    variant: str

    @property
    def accuracy(self) -> float:
        return ACCURACY[self.image.ndim]

    @property
    def voigt(self) -> Floats:
        counts = np.bincount(self.image.ravel(), minlength=len(self.moduli))
        return np.tensordot(counts / self.image.size, self.moduli, 1)


class Stopwatch:
    """Processor time. Past `cap` seconds a signal ends the process, even in the middle of a library call."""

    def __init__(self, cap: float) -> None:
        self.seconds, self._cap, self._since = 0.0, cap, 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        self._start()
        try:
            yield
        finally:
            self._stop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._stop()
        try:
            yield
        finally:
            self._start()

    def _start(self) -> None:
        if np.isfinite(self._cap):
            signal.setitimer(signal.ITIMER_PROF, max(self._cap - self.seconds, 1e-3))
        # The process's clock turns coarse while the timer runs, and the only thread's does not.
        self._since = time.thread_time()

    def _stop(self) -> None:
        self.seconds += time.thread_time() - self._since
        signal.setitimer(signal.ITIMER_PROF, 0)


class Stalled(Exception):
    """Rounding keeps the solver from the accuracy."""


class Oracle:
    """Stops a load case as soon as its energy is right, which no tolerance could do sooner.

    `error` gives the iterate's true relative error, off the clock. That is as dear as half an iteration, so
    it is asked only when CG's rᵀ M⁻¹ r, which falls with the error, says that the end may be near.
    """

    def __init__(
        self, error: Callable[[], float], stopwatch: Stopwatch, accuracy: float = ACCURACY[2]
    ) -> None:
        self._error, self._stopwatch, self._accuracy = error, stopwatch, accuracy
        self._next_look = self._halved_error = self._halved_norm = np.inf

    def satisfied(self, norm: float) -> bool:
        """To be asked after each iteration, with rᵀ M⁻¹ r."""
        if norm > self._next_look:
            return False
        with self._stopwatch.paused():
            error = abs(self._error())
        if error <= self._accuracy:
            return True
        if error < self._halved_error / 2:
            self._halved_error, self._halved_norm = error, norm
        elif norm < 1e-5 * self._halved_norm:
            raise Stalled(f"stalls at {error:.0e}")
        self._next_look = norm * max(0.1, 4 * self._accuracy / error)
        return False


def serve(solve: Callable[[Job, Stopwatch], tuple[dict[str, Floats], int]]) -> None:
    """Run the job named on the command line. `solve` returns its tensors and its count of iterations."""
    path, variant, cap = sys.argv[1:]
    with np.load(path) as file:
        arrays = dict(file)
    image, moduli, stopwatch = arrays.pop("image"), arrays.pop("moduli"), Stopwatch(float(cap))
    try:
        tensors, iterations = solve(Job(image, moduli, arrays, variant), stopwatch)
    except Stalled as stall:
        print(json.dumps({"failure": str(stall)}))
    else:
        listed = {condition: tensor.tolist() for condition, tensor in tensors.items()}
        print(json.dumps({"seconds": stopwatch.seconds, "iterations": iterations, "tensors": listed}))
