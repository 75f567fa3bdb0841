"""Time a two-phase image from `parrve init` to the answer, in this checkout and in another, in turns.

    tools/run python tools/benchmarks/whole_study.py IMAGE OTHER_CHECKOUT

Each checkout runs the study that its own `init` writes, with only the moduli filled in. By default those are the
battery cathode's of docs/performance.md. An untimed run of a few seconds first fills each checkout's caches.
"""

import argparse
import os
import re
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from timing.report import figure, row, seconds, table

HERE = Path(__file__).resolve().parents[2]
MODULI = {"conductivity": (0.2, 4.0), "young": (2.0, 140.0), "poisson": (0.35, 0.3)}
# What tools/run has set for this checkout would mislead the other's.
_OWN_VARIABLES = ("PARRVE_STACK", "PARRVE_VENV", "PARRVE_SOLVER", "VIRTUAL_ENV")
_WARM_UP = "crop = { x = [0, 300], y = [0, 300] }"


def run_in(checkout: Path, folder: Path, *words: object) -> str:
    environment = {name: value for name, value in os.environ.items() if name not in _OWN_VARIABLES}
    command = [str(word) for word in (checkout / "tools" / "run", *words)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):  # 3: no RVE up to max_size
        raise SystemExit(f"{' '.join(command)} ended with status {done.returncode}:\n{done.stderr}")
    return done.stdout


def with_moduli(study: str, options: argparse.Namespace) -> str:
    for key in MODULI:
        lines = re.findall(rf"^# {key} = .*$", study, re.MULTILINE)
        if len(lines) != 2:
            raise SystemExit(f"The study has {len(lines)} phases, and this benchmark needs two.")
        for line, value in zip(lines, getattr(options, key), strict=True):
            study = study.replace(line, f"{key} = {value}", 1)
    return study


def whole_study(checkout: Path, options: argparse.Namespace, warm_up: bool = False) -> str:
    """What the run prints."""
    with tempfile.TemporaryDirectory() as name:
        folder, study = Path(name), Path(name, "study.toml")
        run_in(checkout, folder, "parrve", "init", options.image.resolve(), "-o", study)
        text = with_moduli(study.read_text(encoding="utf-8"), options)
        if warm_up:
            text = re.sub(r"^(# )?crop = .*$", _WARM_UP, text, flags=re.MULTILINE) + "max_size = 2\n"
        study.write_text(text, encoding="utf-8")
        return run_in(checkout, folder, "mpirun", "-n", options.ranks, "parrve", "run", study)


def clocks() -> tuple[float, float]:
    """Wall time, and the processor time of all commands that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter(), usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("image", type=Path)
    parser.add_argument("other", type=Path, help="a checkout of another release")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--turns", type=int, default=1, help="the figures are medians over them")
    for key, usual in MODULI.items():
        parser.add_argument(f"--{key}", type=float, nargs=2, default=usual, metavar=("DARK", "BRIGHT"))
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as bytecode
    ):  # both have it, as after installing, and neither is written to
        os.environ["PYTHONPYCACHEPREFIX"] = bytecode
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        compare(options)


def compare(options: argparse.Namespace) -> None:
    checkouts = {"This checkout": HERE, "The other": options.other.resolve()}
    for checkout in checkouts.values():
        whole_study(checkout, options, warm_up=True)

    spent: dict[str, list[tuple[float, float]]] = {name: [] for name in checkouts}
    for turn in range(options.turns):
        for name, checkout in checkouts.items():
            before = clocks()
            printed = whole_study(checkout, options)
            wall, processor = (after - start for after, start in zip(clocks(), before, strict=True))
            spent[name].append((wall, processor))
            if not turn:
                print(f"\n## {name}\n\n{printed}", flush=True)

    table(f"From init to the answer on {options.ranks} ranks", "", "Wall time", "Processor time")
    medians = [[median(times) for times in zip(*turns, strict=True)] for turns in spent.values()]
    for name, times in zip(spent, medians, strict=True):
        row(name, *map(seconds, times))
    row("Ratio", *(figure(ours / theirs) for ours, theirs in zip(*medians, strict=True)))


if __name__ == "__main__":
    main()
