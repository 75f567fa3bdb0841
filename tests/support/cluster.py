"""Real jobs under mpirun, on tiles so small that starting Python is most of their cost."""

import os
import shutil
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from pathlib import Path

import h5py
import psutil
import pytest

from parrve import Stopped
from parrve.results.file import read_contents
from parrve.results.journal import journal_path

ROOT = Path(__file__).parents[2]
PATIENCE = 240  # seconds; reached only by a hang
RVE = {"max_size": 8, "min_realizations": 3, "max_realizations": 6, "mean_tolerance": 0.03}
ENDLESS = {"max_size": 30, "gap_tolerance": 1e-6, "min_realizations": 1000, "max_realizations": 1000}


def write_study(folder, name="study", physics='"conduction"', seed=1, fibre=3, pixels=7, **rve):
    tiles = folder / f"tiles{pixels}.h5"
    if not tiles.exists():
        with h5py.File(ROOT / "tests/data/reference/tiles.h5") as source, h5py.File(tiles, "w") as file:
            file["tiles"], file["codes"] = (
                source["tiles"][:, ::3, ::3][:, :pixels, :pixels],
                source["codes"][()],
            )
    lines = [f"physics = {physics}", f"seed = {seed}", f'microstructure.tiles = "{tiles.name}"']
    for value, modulus in enumerate((1, fibre, 0.4)):
        lines.append(
            f"phases.p{value} = {{ value = {value}, conductivity = {modulus}, lame = [{modulus}, 0.5] }}"
        )
    lines += [f"rve.{key} = {value!r}" for key, value in (RVE | rve).items()]
    (study := folder / f"{name}.toml").write_text("\n".join(lines))
    return study


def answer(output):
    """All of a results file, bit for bit, but for its timings, texts and provenance."""
    arrays, _, attributes = read_contents(output)
    del attributes["/"]
    return {path: a.tobytes() for path, a in arrays.items() if not path.endswith("seconds")}, attributes


@pytest.fixture(autouse=True, scope="module")
def readers_in_process():
    """For the modules that import it: starting a process for each file would double their time."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("formats.tilefiles", "results.file"):
            patch.setattr(f"parrve.{module}.run_isolated", lambda _, reader, *arguments: reader(*arguments))
        yield


def environment(first_in_path=ROOT, **more):
    """Passed on explicitly, since an MPI that runs in this process leaves variables that would mislead a child."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    # Open MPI would look for networks at each start, and wait two seconds after each failure.
    kept |= {"OMPI_MCA_pml": "ob1", "OMPI_MCA_odls_base_sigkill_timeout": "0"}
    path = [first_in_path, ROOT, ROOT / "tests/support", *sys.path]
    return kept | {"PYTHONPATH": os.pathsep.join(map(str, path)), **more}


def mpirun(ranks):
    if ranks > 1 and not shutil.which("mpirun"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no mpirun")
    return ["mpirun", "-n", str(ranks), "--bind-to", "none"] if ranks > 1 else []


class Job:
    """Python with these arguments, on `ranks` ranks. Leaving its block kills what remains of it."""

    def __init__(self, ranks, *arguments, before=(), **variables):
        self.process = subprocess.Popen(
            [*before, *mpirun(ranks), sys.executable, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=environment(**variables),
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            for member in [*psutil.Process(self.process.pid).children(recursive=True), self.process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            self.process.communicate()

    def rank(self, number):
        members = psutil.Process(self.process.pid).children(recursive=True)
        return next(m for m in members if m.environ().get("OMPI_COMM_WORLD_RANK") == str(number))

    def await_realizations(self, output, count):
        journal, deadline = journal_path(output), time.monotonic() + PATIENCE
        while not journal.exists() or journal.read_bytes().count(b'"index"') < count:
            assert self.process.poll() is None, self.process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def end(self):
        with self:
            out, err = self.process.communicate(timeout=PATIENCE)
        return subprocess.CompletedProcess(self.process.args, self.process.returncode, out, err)


def start_run(ranks, study, output, *options, **more):
    return Job(ranks, "-m", "parrve", "run", study, "-o", output, *options, **more)


def run_script(ranks, folder, text, **variables):
    """In the script, `folder` and `rank` are set. A failed assertion on any rank aborts the job."""
    head = "from pathlib import Path\nfrom mpi4py import MPI\n"
    # Starting a process for each file that is read would double the time.
    head += "import parrve.formats.isolation as i\ni.run_isolated = lambda _, read, *given: read(*given)\n"
    head += f"folder, rank = Path({str(folder)!r}), MPI.COMM_WORLD.rank"
    (script := folder / "script.py").write_text(f"{head}\n{textwrap.dedent(text)}")
    return Job(ranks, "-m", "mpi4py", script, **variables).end()


def stop_after(count):
    """A `progress` that stops its run at this many realizations."""
    left = iter(range(count - 1))

    def progress(_):
        if next(left, None) is None:
            raise Stopped("enough")

    return progress
