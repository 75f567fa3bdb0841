"""`apparent`: only the conditions that are asked for, and only what fits."""

import re

import numpy as np
import pytest
from commands import REFERENCE

import parrve
from parrve.running import tensors


def study(key, pixels, **pore):
    phases = {"rock": {"value": 1, "conductivity": 2}, "pore": {"value": 0, **(pore or {"conductivity": 1})}}
    return {"physics": "conduction", "microstructure": {key: pixels}, "phases": phases}


def noise(*shape):
    return (np.random.default_rng(0).random(shape) < 0.7).astype(np.uint8)


@pytest.mark.parametrize("given", [study("image", noise(9, 8)), study("volume", noise(5, 9, 8))])
def test_only_what_is_asked_for_is_returned(given):
    every, one = (parrve.apparent(given, conditions=asked)["conduction"] for asked in (None, ["SUBC"]))
    assert one.kubc is None and one.periodic is None
    assert one.subc == pytest.approx(every.subc, abs=2e-5)


def test_impossible_requests():
    with pytest.raises(parrve.InputError, match="one or more of kubc, subc, periodic"):
        parrve.apparent(REFERENCE / "volume.toml", conditions=["dirichlet"])
    with pytest.raises(parrve.InputError, match="has no tiles"):
        parrve.apparent(REFERENCE / "volume.toml", tiling=[[0]])
    with pytest.raises(parrve.InputError, match="no SUBC"):
        parrve.apparent(study("volume", noise(4, 4, 4), void=True), conditions="subc")


def test_a_volume_that_does_not_fit_is_refused_with_a_crop_that_does(monkeypatch):
    given = study("volume", noise(60, 70, 80))
    monkeypatch.setattr(tensors, "available_memory", lambda: tensors.PROCESS_BYTES + 206e6)
    with pytest.raises(
        parrve.InputError, match=r"80 × 70 × 60 voxels needs .*\n.* ranks on \d+ nodes"
    ) as refusal:
        parrve.apparent(given, conditions=["kubc"])
    sides = re.search(r"crop of at most (\d+) × (\d+) × (\d+)", str(refusal.value)).groups()
    given["microstructure"]["crop"] = {axis: [0, int(side)] for axis, side in zip("xyz", sides, strict=True)}
    assert parrve.apparent(given, conditions=["kubc"])["conduction"].kubc[0, 0] > 1


def test_refinement_counts_in_an_images_memory(monkeypatch):
    given = study("image", noise(40, 40))
    monkeypatch.setattr(tensors, "available_memory", lambda: tensors.PROCESS_BYTES + 5e6)
    parrve.apparent(given)
    given["microstructure"]["refine"] = 4
    with pytest.raises(parrve.InputError, match="The whole image needs"):
        parrve.apparent(given)
