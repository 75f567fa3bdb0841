"""Run the example jobs on the oldest declared versions, on the newest, and on two ranks of MPICH, and compare.

    python3 tools/validation/compare_stacks.py [--small] [--keep FOLDER] [--newest-python PYTHON]

Each stack is installed from PyPI into a clean environment. The oldest needs this script to run under Python 3.11.
"""

import argparse
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
JOBS = ("ellipses", "spheres")
SMALLER = {"tile_size = 100": "tile_size = 48", "30.0": "3.0", "[128, 128, 128]": "[40, 40, 40]"}
# These minimums are Debian 12's, on which the tests run. PyPI has no wheel of them for Python 3.11.
OLDEST_WHEELS = {"h5py": "3.8.0", "mpi4py": "4.1.0"}
# Relative to a tensor's norm: the accuracy of the solves in a volume's run, which is the loosest.
TOLERANCE = 1e-4
# What would tie a child to this process's own stack.
INHERITED = ("PYTHON", "PARRVE_", "PETSC_", "OMPI_", "VIRTUAL_ENV", "NUMBA_")


def oldest_requirements() -> list[str]:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pairs = (requirement.split(">=") for requirement in declared)
    return [f"{name}=={OLDEST_WHEELS.get(name, least)}" for name, least in pairs]


def call(
    environment: Path, *words: Any, statuses: tuple[int, ...] = (0,)
) -> subprocess.CompletedProcess[str]:
    variables = {name: value for name, value in os.environ.items() if not name.startswith(INHERITED)}
    variables["PATH"] = f"{environment / 'bin'}{os.pathsep}{variables['PATH']}"
    done = subprocess.run(
        list(map(str, words)), cwd=environment, env=variables, capture_output=True, text=True, check=False
    )
    if done.returncode not in statuses:
        raise SystemExit(f"In {environment.name}, {done.args} ended with {done.returncode}:\n{done.stderr}")
    return done


def install(environment: Path, python: str, requirements: list[str]) -> None:
    if not environment.exists():
        subprocess.run([python, "-m", "venv", environment], check=True)
    with tempfile.TemporaryDirectory() as source:  # building leaves files beside the source
        shutil.copytree(ROOT / "parrve", Path(source, "parrve"), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, source)
        options = "--no-compile", "--only-binary=:all:", "--upgrade", "--upgrade-strategy=eager"
        call(environment, "pip", "install", *options, *requirements, source)


def answers(environment: Path, study: Path, launcher: list[str]) -> tuple[list[dict[str, Any]], str]:
    """The cases of a run, and its line on what ran. Drawing its report must work too."""
    output = environment / f"{study.stem}{len(launcher)}.h5"
    for old in environment.glob(f"{output.name}*"):
        old.unlink()
    said = call(environment, *launcher, "parrve", "run", study, "-o", output, statuses=(0, 3)).stderr
    if not launcher:
        call(environment, "parrve", "report", output, "-o", output.with_suffix(".html"), "--overwrite")
    cases = json.loads(call(environment, "parrve", "show", output, "--json").stdout)["cases"]
    return cases, re.findall("Running on [^:\n]*", said)[0]


def differences(case: dict[str, Any], expected: dict[str, Any]) -> Iterator[tuple[str, float]]:
    def flat(values: Any) -> list[float]:
        return (
            [number for part in values for number in flat(part)]
            if isinstance(values, list)
            else [values or 0]
        )

    for key in ("status", "rve_size"):
        yield key, 0 if case[key] == expected[key] else math.inf
    norm = math.hypot(*flat(expected["effective"]["tensor"]))
    pairs = {key: (case["effective"][key], expected["effective"][key]) for key in ("tensor", "interval")}
    for key, tensor in (expected["tensors"] or {}).items():
        pairs[f"the tilings' {key}"] = case["tensors"][key]["mean"], tensor["mean"]
    for key, (found, wanted) in pairs.items():
        yield key, math.dist(flat(found), flat(wanted)) / norm


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--small", action="store_true", help="smaller versions of the jobs")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the environments, to use them again")
    parser.add_argument("--newest-python", default=sys.executable, metavar="PYTHON")
    arguments = parser.parse_args()
    agree = True
    with tempfile.TemporaryDirectory(prefix="stacks") as scratch:
        (folder := (arguments.keep or Path(scratch)).absolute()).mkdir(exist_ok=True)
        oldest, newest = folder / "oldest", folder / "newest"
        install(oldest, sys.executable, oldest_requirements())
        install(newest, arguments.newest_python, ["mpich"])
        stacks = {"newest": (newest, []), "oldest": (oldest, []), "MPICH": (newest, ["mpiexec", "-n", "2"])}
        for job in JOBS:
            text, expected = (ROOT / "jobs" / f"{job}.toml").read_text(), None
            for full, small in SMALLER.items() if arguments.small else ():
                text = text.replace(full, small)
            (study := folder / f"{job}.toml").write_text(text)
            for name, (environment, launcher) in stacks.items():
                start = time.monotonic()
                cases, line = answers(environment, study, launcher)
                if launcher and "2 ranks" not in line:
                    raise SystemExit(f"MPICH did not start two ranks: {line}")
                expected = expected or cases
                found = [one for pair in zip(cases, expected, strict=True) for one in differences(*pair)]
                key, worst = max(found, key=lambda one: one[1])
                verdict = f"differs by {worst:.1e} in {key}" if worst else "equal"
                print(f"{job:9}{name:7}{time.monotonic() - start:5.0f} s  {verdict}. {line}", flush=True)
                agree &= worst <= TOLERANCE
    print(f"The answers {'agree' if agree else 'do not agree'} within {TOLERANCE:g}.")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
