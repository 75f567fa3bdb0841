"""Measure what more ranks gain and cost, on the tile sets ellipses.h5 and foam.h5.

    tools/run python tools/benchmarks/cluster_benchmark.py [speed] [cores] [sharing] [growth] [estimate]

speed     wall time of 1 and 2 ranks on the elastic ellipses, in turns; needs an idle machine
cores     wall time of --jobs 1 and 2 on the example jobs, in turns; needs an idle machine
sharing   PSS of 1 and 4 ranks on the elastic foam, at the peak and while solving
growth    PSS of 2 ranks over 1,000 realizations
estimate  the estimate of memory against the peak of one rank
"""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from parrve.results.file import read_contents
from parrve.results.journal import journal_path

_TURNS = 7  # on a shared host, medians of three ranged from 1.2 to 1.8 for one job


class Measured(NamedTuple):
    """`memory` holds the ranks' summed PSS in MB, with the number of realizations that were done by then."""

    seconds: float
    memory: list[tuple[int, float]]
    estimate: float

    def peak(self, first: int = 0, last: float = float("inf")) -> float:
        return max(pss for done, pss in self.memory if first <= done <= last)


def measure(
    tiles: Path, ranks: int, physics: str = "elasticity", watch: bool = True, **rve: object
) -> Measured:
    """At contrast 1:100, which for the foam means soft cells in stiff walls."""
    soft, stiff = "conductivity = 0.01, lame = [0.01, 0.005]", "conductivity = 1, lame = [1, 0.5]"
    lines = [f'physics = "{physics}"', f"microstructure.tiles = '{tiles.resolve()}'"]
    lines += [f"phases.stiff = {{ value = 0, {stiff} }}", f"phases.soft = {{ value = 1, {soft} }}"]
    lines += [f"rve.{key} = {str(value).lower()}" for key, value in rve.items()]
    with tempfile.TemporaryDirectory() as folder:
        study, output, log = (Path(folder, name) for name in ("study.toml", "out.h5", "log"))
        study.write_text("\n".join(lines))
        command = [
            "mpirun",
            "-n",
            str(ranks),
            sys.executable,
            "-m",
            "parrve",
            "run",
            str(study),
            "-o",
            str(output),
        ]
        start, memory, done = time.perf_counter(), [], 0
        with log.open("w") as stream, subprocess.Popen(command, stdout=stream, stderr=stream) as job:
            while watch and job.poll() is None:
                with suppress(psutil.Error, FileNotFoundError):
                    ranks_pss = [rank.memory_full_info().pss for rank in psutil.Process(job.pid).children()]
                    if journal_path(output).exists():
                        done = journal_path(output).read_bytes().count(b'"index"')
                    memory.append((done, sum(ranks_pss) / 1e6))
                time.sleep(0.05)
        seconds, estimate = time.perf_counter() - start, re.search(r"up to ([\d.]+) GB", log.read_text())
        if job.returncode not in (0, 3) or estimate is None:
            raise SystemExit(log.read_text())
    return Measured(seconds, memory, 1e3 * float(estimate[1]))


def _gain(alone: Sequence[float], together: Sequence[float]) -> str:
    one, two = statistics.median(alone), statistics.median(together)
    turns = [slow / fast for slow, fast in zip(alone, together, strict=True)]
    return f"{two:.1f} s against {one:.1f} s, {one / two:.2f}× ({min(turns):.2f} to {max(turns):.2f} in single turns)"


def speed(folder: Path) -> None:
    times: dict[int, list[float]] = {1: [], 2: []}
    for ranks in (1, 2) * _TURNS:
        times[ranks].append(measure(folder / "ellipses.h5", ranks, watch=False, gap_tolerance=0.1).seconds)
    print(f"Elastic ellipses, whole jobs, 2 ranks against 1: {_gain(times[1], times[2])}", flush=True)


def _run_locally(study: Path, jobs: int) -> tuple[float, bytes]:
    """The wall time and the answer."""
    with tempfile.TemporaryDirectory() as folder:
        output, start = Path(folder, "out.h5"), time.perf_counter()
        command = [sys.executable, "-m", "parrve", "run", study, "-o", output, "--jobs", str(jobs)]
        subprocess.run(command, capture_output=True, check=True)
        seconds, arrays = time.perf_counter() - start, read_contents(output).arrays
    return seconds, b"".join(
        array.tobytes() for name, array in arrays.items() if not name.endswith("seconds")
    )


def cores(_: Path) -> None:
    for job in ("ellipses", "spheres"):
        study = Path(__file__).resolve().parents[2] / "jobs" / f"{job}.toml"
        times, answers = zip(*(_run_locally(study, jobs) for jobs in (2, 1) * _TURNS), strict=True)
        same = "the same answer" if len(set(answers)) == 1 else "ANOTHER ANSWER"
        print(f"{job}, 2 cores against 1: {_gain(times[1::2], times[::2])}, with {same}", flush=True)


def sharing(folder: Path) -> None:
    # The sizes that a scan of this foam ends with, and at which its memory peaks.
    sizes = {"min_size": 15, "max_size": 16, "max_realizations": 8, "min_realizations": 8}
    one, four = (measure(folder / "foam.h5", ranks, "elasticity", True, **sizes) for ranks in (1, 4))
    for title, first, last in (("peak", 0, 24), ("while condensing", 0, 0), ("while solving", 2, 23)):
        alone, together = one.peak(first, last), four.peak(first, last)
        print(
            f"Elastic foam, {title}: 1 rank {alone:.0f} MB, 4 ranks {together:.0f} MB, {together / alone:.2f}×"
        )
    print(f"Estimated: 1 rank {one.estimate:.0f} MB, 4 ranks {four.estimate:.0f} MB")


def growth(folder: Path) -> None:
    counts = {"min_realizations": 1000, "max_realizations": 1000}
    run = measure(folder / "ellipses.h5", 2, "elasticity", True, min_size=3, max_size=3, **counts)
    peaks = ", ".join(f"{run.peak(first, first + 190):.1f}" for first in range(10, 1000, 200))
    print(f"Elastic ellipses, 2 ranks, peak MB in each fifth of 1,000 realizations: {peaks}")


def estimate(folder: Path) -> None:
    for name, physics, size, periodic in (
        ("ellipses", "conduction", 64, False),
        ("ellipses", "elasticity", 16, False),
        ("ellipses", "elasticity", 64, False),
        ("ellipses", "elasticity", 32, True),
        ("foam", "conduction", 32, False),
    ):
        rve = {"min_size": size, "max_size": size, "min_realizations": 2, "max_realizations": 2}
        run = measure(folder / f"{name}.h5", 1, physics, True, periodic=periodic, **rve)
        print(
            f"{name}, {physics}{', periodic' * periodic}, size {size}: peak {run.peak():.0f} MB "
            f"({run.peak(0, 0):.0f} while condensing), estimated {run.estimate:.0f} MB",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (speed, cores, sharing, growth, estimate)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name](Path(__file__).parent / "tile_sets")


if __name__ == "__main__":
    main()
