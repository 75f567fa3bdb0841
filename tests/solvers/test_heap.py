"""A user's process gets its usual malloc back."""

import numpy as np
import psutil
from cluster import (
    readers_in_process,  # noqa: F401
    write_study,
)

import parrve
from parrve.solvers import heap


def kept_of_a_freed_array():
    heap.release()
    before = psutil.Process().memory_info().rss
    np.ones(2**23)
    return (psutil.Process().memory_info().rss - before) / 2**26


def test_memory_is_retained_while_solving_and_no_longer(tmp_path):
    kept = []

    def progress(_):
        kept[:] = kept or [kept_of_a_freed_array()]

    parrve.run(write_study(tmp_path, max_size=2), tmp_path / "out.h5", progress=progress)
    assert kept[0] > 0.5
    assert kept_of_a_freed_array() < 0.1
