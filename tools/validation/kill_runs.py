"""Kill runs with SIGKILL at random moments, resume each, and compare it with an unbroken run, bit for bit.

    tools/run python tools/validation/kill_runs.py [--kills 100] [--seed 0] [--study STUDY]

Tiny tiles take turns with a small volume, whose largest window two ranks must split for lack of memory. The victims
take turns too. A third of the runs resume under mpirun, and the others in this process, which saves their start.
Only processes that this script started are killed.
"""

import argparse
import logging
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import parrve
from parrve.parallel.launch import ONE_THREAD
from parrve.results.file import read_contents
from parrve.results.journal import journal_path, read_journal
from parrve.running.memory import Budget
from parrve.running.planning import plan
from parrve.study import load_study

# Those that are local have no launcher.
VICTIMS = ("driver", "worker", "job", "final write", "local driver", "launcher", "local worker")
SPLIT_VICTIMS = ("driver in a split", "worker in a split", "job in a split")
PATIENCE_SECONDS = 300
# Open MPI would look for networks at each start, and wait two seconds after each kill.
QUICK = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_odls_base_sigkill_timeout": "0"}
TILES = f"""physics = ["conduction", "elasticity"]
microstructure.tiles = '{Path(__file__).resolve().parents[2] / "tests/data/reference/tiles.h5"}'
phases.a = {{ value = 0, conductivity = 1, lame = [1, 0.5] }}
phases.b = {{ value = 1, conductivity = 3, lame = [3, 1.5] }}
phases.c = {{ value = 2, conductivity = 0.4, lame = [0.4, 0.2] }}
rve = {{ max_size = 8, min_realizations = 3, max_realizations = 6, mean_tolerance = 0.03, gap_tolerance = 0.05 }}
"""
VOLUME = """physics = "conduction"
microstructure.volume = "volume.npy"
phases.a = { value = 0, conductivity = 1 }
phases.b = { value = 1, conductivity = 300 }
"""
# The command line, which also leaves a file when it starts a split solve.
MARKING = """
import sys, pathlib, parrve.cli, parrve.parallel.launch as launch
launch.load_mpi()
from parrve.parallel.team import _Team
solve, mark = _Team.run, pathlib.Path(sys.argv.pop(1))
_Team.run = lambda *arguments: mark.touch() or solve(*arguments)
sys.exit(parrve.cli.main())
"""


class Subject(NamedTuple):
    """A study, the options under which ranks split it, and its answers: unsplit, and then split."""

    study: Path
    splitting: list[str]
    answers: list[Any]
    samples: int


class Job:
    def __init__(
        self, study: Path, output: Path, ranks: int, splitting: list[str], local: bool = False
    ) -> None:
        launcher = [] if local else ["mpirun", "-n", str(ranks), "--bind-to", "none"]
        self.mark, self._local = output.with_suffix(".split"), local
        program = ["-c", MARKING, self.mark] if splitting and not local else ["-m", "parrve"]
        options = ["--jobs", str(ranks)] if local else splitting
        # A killed job cannot tidy up after itself, so its scratch files go where the output does.
        scratch = dict.fromkeys(("TMPDIR", "OMPI_MCA_btl_vader_backing_directory"), str(output.parent))
        self.log = output.with_suffix(".log")
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*launcher, sys.executable, *program, "run", study, "-o", output, *options],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | scratch | ONE_THREAD | QUICK,
            )
        self.family = {psutil.Process(self.process.pid)}

    def ranks(self) -> dict[int, psutil.Process]:
        """Those that have started."""
        found = {}
        with suppress(psutil.Error):
            self.family.update(psutil.Process(self.process.pid).children(recursive=True))
        for member in self.family:
            with suppress(psutil.Error, KeyError):
                if not self._local:
                    found[int(member.environ()["OMPI_COMM_WORLD_RANK"])] = member
                elif member.pid == self.process.pid or "parrve.parallel.workers" in " ".join(
                    member.cmdline()
                ):
                    found[int(member.pid != self.process.pid)] = member
        return found

    def until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                kill(*self.family)
                raise SystemExit(f"A job hung:\n{self.log.read_text()}")
            time.sleep(0.005)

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


def subject_of(study: Path, folder: Path, split: bool = False) -> Subject:
    lines, splitting = [], []
    parrve.run(study, unbroken := folder / f"{study.stem}_alone.h5", progress=lines.append)
    answers = [answer(unbroken)]
    if split:
        unsplit = plan(load_study(study), Budget(1e12, 1e12, 2, 2, 2)).memory.total
        splitting = ["--memory", f"{unsplit / 1e3 - 1:.0f}k"]
        (job := Job(study, unbroken := folder / f"{study.stem}_split.h5", 2, splitting)).finish()
        if not job.mark.exists():
            raise SystemExit(f"No window was split:\n{job.log.read_text()}")
        answers.append(answer(unbroken))
    return Subject(study, splitting, answers, len(lines))


def break_run(subject: Subject, output: Path, victim: str, chance: random.Random) -> bool:
    """Returns whether the run ended within a split solve."""
    local, journal = victim.startswith("local"), journal_path(output)
    ranks = 2 if local or subject.splitting else chance.choice((2, 2, 2, 3))
    job = Job(subject.study, output, ranks, subject.splitting, local)
    while len(members := job.ranks()) < ranks:
        if job.ended():
            raise SystemExit(f"A run ended before its ranks were seen:\n{job.log.read_text()}")
        time.sleep(0.05)
    lines = chance.randint(-subject.samples // 8, subject.samples)

    def has_come() -> bool:
        if victim == "final write":
            return output.with_name(f".{output.name}.partial").exists()
        if victim in SPLIT_VICTIMS:
            return job.mark.exists()
        with suppress(FileNotFoundError):
            return lines <= 0 or journal.read_bytes().count(b"\n") >= lines
        return False

    job.until(lambda: has_come() or output.exists() or job.ended())
    # About as long as the write, a split solve, the start of a run, or a solve takes.
    seconds = (
        0.25 if victim == "final write" else 0.1 if victim in SPLIT_VICTIMS else 2 if lines <= 0 else 0.02
    )
    time.sleep(chance.random() * seconds)
    job.ranks()
    if "driver" in victim or "worker" in victim:
        kill(members[0 if "driver" in victim else chance.randrange(1, ranks)])
    elif victim == "launcher":
        job.process.kill()
    else:
        kill(*job.family)
    job.until(job.ended)
    return job.mark.exists() and journal.exists() and not read_journal(journal).records  # it comes first


def kill_and_resume(subject: Subject, output: Path, victim: str, chance: random.Random) -> tuple[str, bool]:
    within = break_run(subject, output, victim, chance)
    journal, published = journal_path(output), output.exists()
    kept = read_journal(journal).records if journal.exists() else {}
    if published and answer(output) not in subject.answers:
        raise SystemExit(f"Killing the {victim} left a results file that is not whole.")
    # A window that was split differs in its last digits from one that was not.
    started_split = bool(subject.splitting) and not victim.startswith("local")
    if within or chance.random() < 1 / 3:
        Job(subject.study, output, 2, subject.splitting).finish()
        ranks, possible = 2, subject.answers[-1:] if started_split else subject.answers
    else:
        solved = []
        parrve.run(subject.study, output, progress=solved.append)
        if subject.splitting and not published and len(kept) + len(solved) != subject.samples:
            raise SystemExit(
                f"After killing the {victim}, {len(solved)} were solved beside {len(kept)} kept."
            )
        ranks, possible = 1, [subject.answers[started_split and bool(kept or published)]]
    if answer(output) not in possible:
        raise SystemExit(f"After killing the {victim}, the resumed run differs from the unbroken one.")
    if litter := [path.name for path in output.parent.glob(f"*{output.name}.*")]:
        raise SystemExit(f"After killing the {victim}, the resumed run left {', '.join(litter)}.")
    state = f"{len(kept):3} in the journal, results file {'whole' if published else 'absent'}"
    return f"{subject.study.stem:7}{victim:18}{state}; resumed on {ranks}: equal", within


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--study", type=Path, help="in place of the tiles and the volume")
    arguments = parser.parse_args()
    chance, start, splits = random.Random(arguments.seed), time.monotonic(), 0
    os.environ.setdefault("PARRVE_SOLVER", "petsc")  # with and without a launcher, for the same last digits
    logging.getLogger("parrve").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory(prefix="kill") as name:
        folder = Path(name)
        (folder / "tiles.toml").write_text(TILES)
        (folder / "volume.toml").write_text(VOLUME)
        np.save(folder / "volume.npy", (np.random.default_rng(0).random((26, 28, 30)) < 0.3).astype(np.uint8))
        subjects = [subject_of(arguments.study or folder / "tiles.toml", folder)]
        subjects += [] if arguments.study else [subject_of(folder / "volume.toml", folder, split=True)]
        for turn in range(arguments.kills):
            lap, which = divmod(turn, len(subjects))
            victims = SPLIT_VICTIMS * bool(subjects[which].splitting) + VICTIMS
            line, within = kill_and_resume(
                subjects[which], folder / f"{turn}.h5", victims[lap % len(victims)], chance
            )
            splits += within
            print(f"{turn + 1:3} {line}", flush=True)
    print(
        f"All {arguments.kills} resumed runs equal the unbroken ones. {splits} had ended within a split solve. "
        f"It took {time.monotonic() - start:.0f} s."
    )


if __name__ == "__main__":
    main()
