"""Results for the tests of post-processing: tiny runs, and results made up to have known answers."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest

import parrve
from parrve.mechanics.materials import Material
from parrve.results import file as results_file
from parrve.study.source import Case

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
HOSTILE = ("=1+1 <script>alert(1)</script>", "$x_{$ & \"]]>' _", "поры 孔隙")
_QUICK = "[rve]\nmax_size = 3\nmin_realizations = 3\nmax_realizations = 3\n"


def _two_phases(second, settings):
    return (
        'physics = ["conduction", "elasticity"]\n[microstructure]\ntiles = "tiles.h5"\n'
        "[phases.matrix]\nvalue = 0\nconductivity = 2\nyoung = 3\npoisson = 0.3\n"
        f"[phases.grain]\nvalue = 1\n{second}\n{settings}"
    )


def _lopsided():
    text = (
        (REFERENCE / "tiles.toml")
        .read_text()
        .replace('"tiles.h5"', '"tiles.h5"\npixel_size = 0.25\nunit = "mm"')
    )
    for old, new in zip(("matrix", "fibre", "soft"), HOSTILE, strict=True):
        text = text.replace(f"phases.{old}", f"phases.{json.dumps(new, ensure_ascii=False)}")
    return f"{text}\n{_QUICK}periodic = true\n"


_GRAIN = "conductivity = 4\nyoung = 6\npoisson = 0.2"
STUDIES = {
    "lopsided": _lopsided(),
    "voids": _two_phases("void = true", f'{_QUICK}criterion = "scatter"\n'),
    "sweep": _two_phases(_GRAIN, f'{_QUICK}[sweep]\nphase = "grain"\nscale = [0.01, 0.75]\n'),
    "uniform": _two_phases(_GRAIN, _QUICK),
}


@cache
def finished(name, base):
    """The results file of one of the STUDIES, run once for each `base` folder."""
    folder = base / f"post-{name}"
    folder.mkdir()
    shutil.copyfile(REFERENCE / "tiles.h5", folder / "tiles.h5")
    with h5py.File(folder / "tiles.h5", "r+") as file:
        if name != "lopsided":
            file["tiles"][...] = (file["tiles"][()] == 2) * (name != "uniform")
    (folder / f"{name}.toml").write_text(STUDIES[name], encoding="utf-8")
    parrve.run(folder / f"{name}.toml", folder / f"{name}.results.h5")
    return folder / f"{name}.results.h5"


_read_once = cache(results_file.run_isolated)


@pytest.fixture(autouse=True)
def read_once(monkeypatch):
    """Each reading starts a process, and no test here changes a results file."""
    monkeypatch.setattr(results_file, "run_isolated", _read_once)


def made_up_sweep(results, moduli, sizes):
    """The results of "sweep" with other cases: the grain's `moduli[1]` times each factor, and its RVE size."""
    physics = "conduction" if len(moduli[0]) == 2 else "elasticity"
    model = next(case for case in results.cases.values() if case.physics == physics)
    cases = {}
    for scale, size in sizes.items():
        name, material = (
            f"{physics}_x{scale:g}",
            Material(model.kinematics, (0, 1), np.array([moduli[0], scale * moduli[1]])),
        )
        status = "found" if size else "size_limit"
        cases[name] = replace(model, name=name, scale=scale, material=material, status=status, rve_size=size)
    inputs = tuple(Case(case.name, physics, case.scale, case.material) for case in cases.values())
    return replace(results, setup=replace(results.setup, cases=inputs), cases=cases)
