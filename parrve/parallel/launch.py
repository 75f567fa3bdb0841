"""Starting MPI, and noticing when the launcher and the MPI library do not belong together."""

import logging
import os
import sys
from functools import cache
from typing import Any, NamedTuple

from parrve.errors import ParrveError

# What launchers tell a process of the job's size and of its rank, the innermost launcher first.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PALS_LOCAL_SIZE", "PALS_RANKID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

log = logging.getLogger("parrve")


class Launch(NamedTuple):
    size: int
    rank: int
    variable: str | None


class Mpi(NamedTuple):
    """mpi4py's MPI module, or None and the reason."""

    module: Any
    absence: str | None


def launch() -> Launch:
    """What the launcher says, before MPI is asked."""
    for size, rank in _LAUNCHERS:
        if size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ:
            continue  # the shell of `srun --pty` is one process, however many tasks the step has
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return Launch(int(os.environ[size]), int(os.environ[rank]), size)
    return Launch(1, 0, None)


def is_root() -> bool:
    """Whether this process speaks for the job. It starts no MPI, but asks one that is running."""
    mpi = sys.modules.get("mpi4py.MPI")
    return launch().rank == 0 and (mpi is None or mpi.COMM_WORLD.rank == 0)


@cache
def load_mpi() -> Mpi:
    started = launch()
    if started.variable == "SLURM_STEP_NUM_TASKS" and "PMIX_RANK" not in os.environ and started.size > 1:
        # Said in advance, since Open MPI aborts here in words that name no cure. Other MPIs may manage.
        log.warning(
            "srun offers neither PMIx nor PMI-2. If MPI fails to start, use `srun --mpi=pmix` or mpirun."
        )
    if started.size > 1:
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")  # Debian's h5py knows only some launchers
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        return Mpi(None, str(error).splitlines()[0])
    return Mpi(MPI, None)


def check_launcher() -> None:
    started, mpi = launch(), load_mpi()
    if (started.size == 1 and started.rank == 0) or (mpi.module and mpi.module.COMM_WORLD.size > 1):
        return
    if mpi.module is None:
        cause = f"mpi4py found no MPI library ({mpi.absence})"
    else:
        cause = f"to {library_name()} each is rank 0 of 1, so the launcher belongs to another MPI"
    raise ParrveError(
        f"The launcher started {max(started.size, started.rank + 1)} processes ({started.variable}), but {cause}. "
        "Use the mpirun of the MPI that mpi4py loads, or `srun --mpi=pmix`; `parrve doctor` names it."
    )


def job_size() -> int:
    return int(load_mpi().module.COMM_WORLD.size)


def library_name() -> str:
    return " ".join(
        load_mpi().module.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0].split()
    )
