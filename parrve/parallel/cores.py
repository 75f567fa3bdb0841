"""How many cores this process may use, and the limits of its control groups."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# What Slurm, PBS, Grid Engine and LSF have granted, the narrowest first.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")


def affinity() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def allowed_cores() -> int:
    granted = [count for name in _GRANTS if (count := whole_number(name))]
    return min([len(affinity()), *granted[:1], *_quotas()])


def whole_number(variable: str) -> int:
    """From the environment, or 0."""
    return int(text) if (text := os.environ.get(variable, "")).isdecimal() else 0


def group_limits(*names: str) -> Iterator[list[int]]:
    """The numbers in these files, for each control group around this process that sets them all."""
    with suppress(OSError):  # only Linux has control groups
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    files = [Path(f"{_GROUPS}/{controllers}/{folder}/{name}") for name in names]
                    numbers = [int(word) for file in files for word in file.read_text().split()]
                    if min(numbers) > 0:
                        yield numbers


def _quotas() -> Iterator[int]:
    for quota, period in (*group_limits("cpu.max"), *group_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")):
        yield math.ceil(quota / period)
