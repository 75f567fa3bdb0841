"""Running the command line as users do, on a study that takes a second."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
STUDY = """\
physics = ["conduction", "elasticity"]
seed = 3

[microstructure]
tiles = "tiles.h5"
pixel_size = 0.5
unit = "um"

[phases.matrix]
value = 0
conductivity = 1
young = 3
poisson = 0.35

[phases.fibre]
value = 1
conductivity = [[6, 1.5], [1.5, 2]]
young = 12
poisson = 0.2

[phases.soft]
value = 2
conductivity = 0.4
lame = [0.7, 0.5]

[rve]
mean_tolerance = 0.03
max_realizations = 12
"""
# Once a test has started MPI, its environment would make a child take itself for part of that job.
_ENVIRONMENT = dict(os.environ)


def write_study(folder, text=STUDY):
    shutil.copyfile(REFERENCE / "tiles.h5", folder / "tiles.h5")
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def parrve_command(*words, cwd, ranks=None, **environment):
    launcher = [] if ranks is None else ["mpirun", "-n", str(ranks)]
    return subprocess.run(
        [*launcher, sys.executable, "-m", "parrve", *map(str, words)],
        cwd=cwd,
        env=_ENVIRONMENT | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
