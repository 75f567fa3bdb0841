"""The core that everything runs on."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil
from scipy.linalg import blas
from threadpoolctl import threadpool_info

from parrve.solvers.krylov import krylov
from timing.report import figure, row, table, timed

_DGEMM_ORDER = 1500


def dgemm_rate() -> float:
    """Flops a second in the best of five large products."""
    matrix = np.random.default_rng(0).random((_DGEMM_ORDER, _DGEMM_ORDER)).T
    return 2 * _DGEMM_ORDER**3 / min(timed(lambda: blas.dgemm(1.0, matrix, matrix))[0] for _ in range(5))


def describe(rate: float) -> None:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    table("Machine", "Item", "Value")
    row("Processor", f"{model[1] if model else platform.machine()}, one of {os.cpu_count()} cores")
    row("Memory", f"{psutil.virtual_memory().total / 2**30:.0f} GiB")
    row("Load average at the start", f"{os.getloadavg()[0]:.2f}")
    row("DGEMM", f"{figure(rate / 1e9)} GFLOP/s at order {_DGEMM_ORDER}")
    row("BLAS", ", ".join(f"{entry['internal_api']} {entry['version']}" for entry in libraries))
    packages = [f"{name} {version(name)}" for name in ("parrve", "numpy", "scipy")]
    row("Versions", ", ".join([f"Python {platform.python_version()}", *packages, krylov().name]))
