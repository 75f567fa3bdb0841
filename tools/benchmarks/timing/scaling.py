"""Time and peak memory for a tile as tilings grow. Each size runs in a fresh process."""

import ctypes
import json
import re
import sys
from collections.abc import Iterable
from dataclasses import astuple, replace
from pathlib import Path
from statistics import median

from peers.launch import run_python

from parrve.solvers.condensed.tiled import TiledSolver
from timing.problems import Problem
from timing.report import figure, row, seconds, table, timed


def scale(series: Iterable[Iterable[Problem]], repeats: int) -> None:
    table("Scaling", "Problem", "Time", "For a tile", "Growth", "Peak memory", "For a tile", "Growth")
    for problems in series:
        previous = None
        for problem in problems:
            spent, peak = json.loads(run_python(sys.executable, "-m", __name__, repeats, *astuple(problem)))
            each = spent / problem.size**2, peak / problem.size**2
            growth = [f"{each[i] / previous[i]:.2f}" if previous else "–" for i in range(2)]
            row(
                problem,
                *(seconds(spent), seconds(each[0]), growth[0]),
                *(f"{figure(peak / 2**20)} MiB", f"{figure(each[1] / 2**10)} KiB", growth[1]),
            )
            previous = each


def _measure(problem: Problem, repeats: int) -> tuple[float, int]:
    """The median time of a realization, and the first one's peak resident bytes above the condensed."""
    solver = TiledSolver.build(problem.tileset, problem.material)
    solver.solve(replace(problem, size=2).tiling())  # loads the libraries
    # Otherwise the solve would hide in what the build has freed, and under the build's peak.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = peak_bytes()
    times, peaks = [], []
    for _ in range(repeats):
        times.append(timed(lambda: solver.solve(problem.tiling()))[0])
        peaks.append(peak_bytes() - before)
    return median(times), peaks[0]


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0])


if __name__ == "__main__":
    count, folder, tiles, side, *case = sys.argv[1:]
    print(json.dumps(_measure(Problem(Path(folder), tiles, int(side), *case), int(count))))
