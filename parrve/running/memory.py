"""How much memory a study needs, and how much there is."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

PROCESS_BYTES = 130e6  # Python with its libraries


@dataclass(frozen=True)
class Budget:
    """One node: its bytes of memory and of shared memory, its ranks, and how many of them condense at once.

    `team` is how many ranks of the whole job can solve one window together. Workers without MPI cannot.
    """

    memory: float
    shared_memory: float
    ranks: int
    builders: int
    team: int = 1


@dataclass(frozen=True)
class MemoryEstimate:
    """Bytes on one node: `shared` for each case in hand, and `per_rank` at the largest `size`, 0 without tiles."""

    shared: float
    per_rank: float
    total: float
    available: float
    ranks: int
    size: int

    def __str__(self) -> str:
        tiles = f"{gigabytes(self.shared)} of condensed tiles, and " * bool(self.shared)
        ranks = "its one rank" if self.ranks == 1 else f"each of {self.ranks} ranks"
        return (
            f"Memory: up to {gigabytes(self.total)} a node of {gigabytes(self.available)} available "
            f"({tiles}up to {gigabytes(self.per_rank)} for {ranks}{f' at size {self.size}' * bool(self.size)})"
        )


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB"


def available_memory() -> float:
    """What is free on the machine, within the limits of the batch job or container."""
    return float(
        min(psutil.virtual_memory().available + psutil.Process().memory_info().rss, *_job_limits(), 1e18)
    )


def available_shared_memory() -> float:
    return shutil.disk_usage(shared_folder()).free if shared_folder().is_dir() else 1e18


def shared_folder() -> Path:
    return Path(os.environ.get("OMPI_MCA_osc_sm_backing_directory", "/dev/shm"))  # noqa: SIM112


def _job_limits() -> Iterator[int]:
    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(name, "")).isdigit() else 0

    if megabytes := number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * number(
        "SLURM_CPUS_ON_NODE"
    ):
        yield megabytes * 2**20
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        root, name = ("", "memory.max") if not controllers else (controllers, "memory.limit_in_bytes")
        for folder in (Path(group), *Path(group).parents):
            limit = Path(f"/sys/fs/cgroup/{root}/{folder}/{name}")
            if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
                yield int(text)
