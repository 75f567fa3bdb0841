import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

SHARED = Path(__file__).parents[2] / "shared"
# Runs with and without a launcher agree bit for bit only if they use the same CG.
os.environ.setdefault("PARRVE_SOLVER", "petsc")


def _shared(name):
    folder = SHARED / name
    if not folder.is_dir():
        reason = f"../shared/{name} is absent: it is not part of the project"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def micrographs():
    return _shared("micrographs")


@pytest.fixture(scope="session")
def benchmark_sets():
    return Path(__file__).parents[1] / "tools" / "benchmarks" / "tile_sets"


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "data" / "reference"


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield
