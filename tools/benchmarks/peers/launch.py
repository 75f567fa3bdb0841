"""Starting the peers, and the environment that muGrid needs for its NumPy 2."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from peers.rules import OUT_OF_TIME, Floats, Job

TOOLS = Path(__file__).resolve().parent.parent
MUGRID = "muGrid==1.6.1"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Open MPI would start a daemon for each run, on the same core.
_NO_DAEMON = {"OMPI_MCA_ess_singleton_isolated": "1"}


@dataclass(frozen=True)
class Run:
    """A peer that ran out of time has its cap as `seconds`, and no tensors."""

    variant: str
    seconds: float
    iterations: int = 0
    tensors: dict[str, Floats] = field(default_factory=dict)
    failure: str | None = None


def mugrid_python() -> Path:
    """The interpreter of muGrid's environment, which is made on first use."""
    home = Path(sys.prefix if sys.prefix != sys.base_prefix else TOOLS.parents[1] / ".venv") / "peers"
    python, ready = home / "bin" / "python", home / "ready"
    if not (python.exists() and ready.exists() and ready.read_text() == MUGRID):
        print(f"Installing {MUGRID} into {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", MUGRID], check=True, stdout=sys.stderr)
        ready.write_text(MUGRID)
    return python


def run_python(python: Path | str, *arguments: object) -> str:
    """What a fresh interpreter prints. It has one thread, and inherits this process's core."""
    command, environment = [str(part) for part in (python, *arguments)], os.environ | _ONE_THREAD | _NO_DAEMON
    return subprocess.check_output(command, cwd=TOOLS, env=environment, text=True)


def run_peer(python: Path | str, module: str, job: Job, cap: float) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "job.npz"
        np.savez(path, image=job.image, moduli=job.moduli, **job.truth)
        try:
            answer = json.loads(run_python(python, "-m", module, path, job.variant, cap).splitlines()[-1])
        except subprocess.CalledProcessError as error:
            if error.returncode == -OUT_OF_TIME:
                return Run(job.variant, cap)
            return Run(job.variant, np.nan, failure=f"exits with status {error.returncode}")
    if "failure" in answer:
        return Run(job.variant, np.nan, failure=answer["failure"])
    tensors = {condition: np.array(tensor) for condition, tensor in answer["tensors"].items()}
    return Run(job.variant, answer["seconds"], answer["iterations"], tensors)
