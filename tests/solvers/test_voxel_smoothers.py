"""The multigrid must be positive definite, or CG may break down or stop early."""

import numpy as np
import pytest

import parrve
from parrve.solvers.voxels import multigrid


@pytest.mark.parametrize("factors", [*multigrid._FINE.values(), *multigrid._COARSE.values()])
def test_no_sweep_amplifies_any_mode(factors):
    eigenvalues = np.linspace(0.001, 1, 1000)
    assert np.abs(np.prod([1 - factor * eigenvalues for factor in factors], axis=0)).max() < 1


def test_dry_quartz_whose_slivers_reach_the_greatest_eigenvalue(micrographs):
    crop = {"x": [200, 300], "y": [100, 200], "z": [0, 100]}
    study = {
        "physics": "elasticity",
        "microstructure": {"volume": micrographs / "berea_400.zip", "crop": crop},
        "phases": {
            "pore": {"value": 0, "void": True},
            "quartz": {"value": 255, "young": 95, "poisson": 0.07},
        },
    }
    assert parrve.apparent(study, conditions=["kubc"])["elasticity"].iterations["kubc"] < 20
