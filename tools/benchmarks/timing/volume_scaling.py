"""Time and peak memory of one KUBC solve as volumes grow, and as ranks share one. Each is a fresh job."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers.launch import TOOLS

from parrve.microstructure.grid import whole
from parrve.parallel.team import team_of
from parrve.parallel.world import joined_world
from parrve.running.provenance import start_solver
from parrve.solvers.voxels import ensure_compiled, solve_volume
from timing.report import figure, row, seconds, table
from timing.scaling import peak_bytes
from timing.volumes import cube, material_for


class Cost(NamedTuple):
    """Seconds by the processor and by the wall, and the largest rank's bytes before the solve and at its peak."""

    processor: float
    wall: float
    before: int
    peak: int
    iterations: int


def grow(scan: Path | None, sides: Sequence[int], physics: Sequence[str]) -> None:
    columns = (
        "Time (iterations)",
        "For a voxel",
        "Growth",
        "Bytes an unknown",
        "Growth",
        "With the process's",
    )
    table("Growth of a KUBC solve, pore 0.01", "Problem", *columns)
    for one in physics:
        previous = None
        for side in sides:
            with _stored(scan, side) as path:
                cost = _job(path, one, 1, os.sched_getaffinity(0))
            unknowns = material_for(one, "pore-0.01").kinematics.nodal * side**3
            each = np.array([1e9 * cost.processor / side**3, (cost.peak - cost.before) / unknowns])
            growth = ["–", "–"] if previous is None else [f"{ratio:.2f}" for ratio in each / previous]
            row(
                *(f"{one}, {side}³", f"{seconds(cost.processor)} ({cost.iterations})"),
                *(
                    f"{figure(each[0])} ns",
                    growth[0],
                    figure(each[1]),
                    growth[1],
                    figure(cost.peak / unknowns),
                ),
            )
            previous = each


def split(
    scan: Path | None, side: int, ranks: Sequence[int], physics: Sequence[str], cores: set[int]
) -> None:
    columns = ("Ranks", "Time (iterations)", "Speed-up", "A rank's peak", "Of the first's")
    table(f"A KUBC solve of {side}³ on {len(cores)} cores, pore 0.01", "Physics", *columns)
    with _stored(scan, side) as path:
        for one in physics:
            first = None
            for count in ranks:
                cost = _job(path, one, count, cores)
                first = first or cost
                row(
                    *(
                        one,
                        count,
                        f"{seconds(cost.wall)} ({cost.iterations})",
                        f"{first.wall / cost.wall:.2f}",
                    ),
                    *(f"{figure(cost.peak / 1e9)} GB", f"{cost.peak / first.peak:.2f}"),
                )


@contextmanager
def _stored(scan: Path | None, side: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "volume.npy", cube(scan, side))
        yield path


def _job(path: Path, physics: str, ranks: int, cores: set[int]) -> Cost:
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    printed = subprocess.check_output(
        [*launcher, sys.executable, "-m", __name__, path, physics],
        cwd=TOOLS,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
        text=True,
    )
    return Cost(*json.loads(printed))


def _measure(path: str, physics: str) -> None:
    material, grid = material_for(physics, "pore-0.01"), np.load(path, mmap_mode="r")
    with joined_world() as world:
        start_solver(world)
        ensure_compiled(material)
        before = max(world.gather(peak_bytes()))
        start = time.process_time(), time.perf_counter()
        found = solve_volume(grid, whole(grid.shape), material, ["kubc"], team=team_of(world))
        spent = time.process_time() - start[0], time.perf_counter() - start[1]
        peak = max(world.gather(peak_bytes()))
        if world.rank == 0:
            print(json.dumps(Cost(*spent, before, peak, found.iterations["kubc"])))


if __name__ == "__main__":
    _measure(sys.argv[1], sys.argv[2])
