"""Kill runs with SIGKILL at random moments, resume each, and compare it with an unbroken run.

    tools/run python tools/validation/kill_runs.py [--kills 50] [--seed 0] [--study STUDY]

The victims take turns: the driver, a worker, the whole job, the whole job during the final write, and
mpirun alone. Each run resumes on a random number of ranks. Only processes that this script started are killed.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from parrve.results.file import read_contents, read_results_file
from parrve.results.journal import journal_path, read_journal

VICTIMS = ("driver", "worker", "job", "final write", "launcher")
PATIENCE_SECONDS = 300
STUDY = f"""physics = ["conduction", "elasticity"]
microstructure.tiles = '{Path(__file__).resolve().parents[2] / "tests/data/reference/tiles.h5"}'
phases.a = {{ value = 0, conductivity = 1, lame = [1, 0.5] }}
phases.b = {{ value = 1, conductivity = 3, lame = [3, 1.5] }}
phases.c = {{ value = 2, conductivity = 0.4, lame = [0.4, 0.2] }}
rve = {{ max_size = 8, min_realizations = 3, max_realizations = 6, mean_tolerance = 0.03, gap_tolerance = 0.05 }}
"""


class Job:
    def __init__(self, study: Path, output: Path, ranks: int) -> None:
        launcher = ["mpirun", "-n", str(ranks), "--bind-to", "none"] if ranks > 1 else []
        # A killed job cannot tidy up after itself, so its scratch files go where the output does.
        scratch = dict.fromkeys(("TMPDIR", "OMPI_MCA_btl_vader_backing_directory"), str(output.parent))
        self.log = output.with_suffix(".log")
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*launcher, sys.executable, "-m", "parrve", "run", study, "-o", output],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | scratch,
            )
        self.family = {psutil.Process(self.process.pid)}

    def ranks(self) -> dict[int, psutil.Process]:
        """Those that have started."""
        found = {}
        with suppress(psutil.Error):
            self.family.update(psutil.Process(self.process.pid).children(recursive=True))
        for member in self.family:
            with suppress(psutil.Error, KeyError):
                found[int(member.environ()["OMPI_COMM_WORLD_RANK"])] = member
        return found

    def until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                kill(*self.family)
                raise SystemExit(f"A job hung:\n{self.log.read_text()}")
            time.sleep(0.002)

    def ended(self) -> bool:
        return self.process.poll() is not None and not any(map(alive, self.family))

    def finish(self) -> None:
        self.until(self.ended)
        if self.process.returncode not in (0, 3):
            raise SystemExit(f"A run ended with status {self.process.returncode}:\n{self.log.read_text()}")


def alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill(*processes: psutil.Process) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def answer(output: Path) -> tuple[Any, ...]:
    """All of a results file, bit for bit, but for its timings and provenance."""
    arrays, texts, attributes = read_contents(output)
    del attributes["/"]
    return (
        {path: a.tobytes() for path, a in arrays.items() if not path.endswith("seconds")},
        texts,
        attributes,
    )


def break_run(study: Path, output: Path, victim: str, realizations: int, chance: random.Random) -> None:
    ranks, journal = chance.choice((2, 2, 3)), journal_path(output)
    job = Job(study, output, ranks)
    job.until(lambda: len(job.ranks()) == ranks or job.ended())
    members, lines = job.ranks(), chance.randint(-realizations // 8, realizations)

    def has_come() -> bool:
        if victim == "final write":
            return output.with_name(f".{output.name}.partial").exists()
        with suppress(FileNotFoundError):
            return lines <= 0 or journal.read_bytes().count(b"\n") >= lines
        return False

    job.until(lambda: has_come() or output.exists() or job.ended())
    # About as long as the write, the start of a run, or a solve takes.
    time.sleep(chance.random() * (0.25 if victim == "final write" else 2 if lines <= 0 else 0.02))
    job.ranks()
    if victim in ("driver", "worker"):
        kill(members[0 if victim == "driver" else chance.randrange(1, ranks)])
    elif victim == "launcher":
        job.process.kill()
    else:
        kill(*job.family)
    job.until(job.ended)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--study", type=Path, help="default: a study of tiny tiles")
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory(prefix="kill") as name:
        folder = Path(name)
        study = arguments.study or folder / "study.toml"
        (folder / "study.toml").write_text(STUDY)
        Job(study, unbroken := folder / "unbroken.h5", 1).finish()
        expected, cases = answer(unbroken), read_results_file(unbroken).cases.values()
        realizations = sum(len(size.kubc) for case in cases for size in case.sizes.values())

        for turn in range(arguments.kills):
            output, victim = folder / f"{turn}.h5", VICTIMS[turn % len(VICTIMS)]
            break_run(study, output, victim, realizations, chance)
            journal, published = journal_path(output), output.exists()
            kept = len(read_journal(journal).records) if journal.exists() else 0
            if published and answer(output) != expected:
                raise SystemExit(f"Killing the {victim} left a results file that is not whole.")
            Job(study, output, ranks := chance.choice((1, 1, 2, 3))).finish()
            if answer(output) != expected:
                raise SystemExit(
                    f"After killing the {victim}, the resumed run differs from the unbroken one."
                )
            if litter := [path.name for path in folder.glob(f"*{output.name}.*")]:
                raise SystemExit(f"After killing the {victim}, the resumed run left {', '.join(litter)}.")
            print(
                f"{turn + 1:3} {victim:12} {kept:4} realizations in the journal, results file "
                f"{'whole' if published else 'absent'}; resumed on {ranks}: equal",
                flush=True,
            )
    print(
        f"All {arguments.kills} resumed runs equal the unbroken one, which has {realizations} realizations."
    )


if __name__ == "__main__":
    main()
