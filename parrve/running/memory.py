"""How much memory a study needs, and how much there is."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from parrve.errors import InputError
from parrve.rve.scatter import scatter_sizes
from parrve.rve.settings import RveSettings
from parrve.solvers.solver import Footprint, Solver

PROCESS_BYTES = 130e6  # Python with its libraries

log = logging.getLogger("parrve")


@dataclass(frozen=True)
class Budget:
    """One node: its bytes of memory and of shared memory, its ranks, and how many of them condense at once."""

    memory: float
    shared_memory: float
    ranks: int
    builders: int


@dataclass(frozen=True)
class MemoryEstimate:
    """Bytes on one node: `shared` for each case in hand, and `per_rank` at the largest size."""

    shared: float
    per_rank: float
    total: float
    available: float
    ranks: int
    size: int

    def __str__(self) -> str:
        return (
            f"Memory: up to {gigabytes(self.total)} a node of {gigabytes(self.available)} available "
            f"({gigabytes(self.shared)} of condensed tiles, and {gigabytes(self.per_rank)} for "
            f"{'its one rank' if self.ranks == 1 else f'each of {self.ranks} ranks'} at size {self.size})"
        )


@dataclass(frozen=True)
class Workload:
    """The `footprints` of each case's solvers, for samples of up to a size."""

    footprints: Sequence[Callable[[int], Footprint]]
    settings: RveSettings

    def estimate(self, budget: Budget) -> MemoryEstimate:
        size = (
            self.settings.max_size
            if self.settings.criterion == "bounds"
            else max(scatter_sizes(self.settings), default=1)
        )
        shared, resident, preparing, solving = map(
            max, zip(*(of(size) for of in self.footprints), strict=True)
        )
        process = PROCESS_BYTES + resident
        total = shared + max(budget.ranks * solving, budget.builders * preparing) + budget.ranks * process
        return MemoryEstimate(shared, solving + process, total, budget.memory, budget.ranks, size)

    def check(self, budget: Budget) -> MemoryEstimate:
        """Refuse what cannot fit, with what would."""
        estimate = self.estimate(budget)
        if estimate.total > budget.memory:
            raise InputError(f"The study does not fit. {estimate}.\n{self._cures(budget)}")
        if budget.ranks > 1 and estimate.shared > budget.shared_memory:
            raise InputError(
                f"The ranks share {gigabytes(estimate.shared)} of condensed tiles, but {_shared_folder()} has only "
                f"{gigabytes(budget.shared_memory)} free. Enlarge it (in Docker: --shm-size), or set "
                "OMPI_MCA_osc_sm_backing_directory to another folder."
            )
        return estimate

    def confirm(self, budget: Budget, prepared: Sequence[Solver], cases: int) -> None:
        """Check again with the condensed tiles in hand: extreme contrasts or seams can need many more modes."""
        foreseen = self.estimate(budget)
        left = replace(budget, memory=budget.memory - (cases - 1) * foreseen.shared)
        worst = Workload([solver.footprint for solver in prepared], self.settings).check(left)
        if worst.total > foreseen.total:
            log.info(f"These tiles need more modes than most. {worst}")

    def cases_at_once(self, budget: Budget) -> int:
        estimate = self.estimate(budget)
        spare = min(budget.memory - estimate.total, budget.shared_memory - estimate.shared) / 2
        return 1 + max(0, int(spare // estimate.shared))

    def _cures(self, budget: Budget) -> str:
        def fits(workload: Workload, within: Budget) -> bool:
            return workload.estimate(within).total <= budget.memory

        cures = []
        for size in range(self.settings.max_size - 1, self.settings.min_size - 1, -1):
            if fits(replace(self, settings=replace(self.settings, max_size=size)), budget):
                cures.append(f"set max_size = {size} under [rve]")
                break
        for ranks in range(budget.ranks - 1, 0, -1):
            if fits(self, replace(budget, ranks=ranks, builders=min(ranks, budget.builders))):
                cures.append(f"use at most {ranks} rank{'s' * (ranks > 1)} a node")
                break
        return f"To make it fit, {', or '.join(cures or ['lower tile_size or tile_count'])}, or ask for more memory."


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB"


def available_memory() -> float:
    """What is free on the machine, within the limits of the batch job or container."""
    return float(
        min(psutil.virtual_memory().available + psutil.Process().memory_info().rss, *_job_limits(), 1e18)
    )


def available_shared_memory() -> float:
    return shutil.disk_usage(_shared_folder()).free if _shared_folder().is_dir() else 1e18


def _shared_folder() -> Path:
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
