"""The batch scripts, with stand-ins for the launcher and for the batch system's commands."""

import os
import subprocess

import pytest
from cluster import PATIENCE, ROOT


def submit(script, launcher, folder, commands=None, **variables):
    """The job's exit status, and what it asked of the batch system."""
    commands = {"launch": launcher, "mpirun": launcher, "scontrol": "", "qsub": "", **(commands or {})}
    for name, text in commands.items():
        body = text or f'echo {name} "$@" "turn $TURN" >>asked'
        (folder / name).write_text(f"#!/bin/bash\n{body}\n")
        (folder / name).chmod(0o755)
    (folder / "asked").touch()
    variables |= {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", script], cwd=folder, env=variables, timeout=PATIENCE, check=False)
    return done.returncode, (folder / "asked").read_text()


def warned(status):
    return f"trap 'exit {status}' USR1; sleep 0.1; kill -USR1 $PPID; while sleep 0.01; do :; done"


@pytest.mark.parametrize(
    ("launcher", "restarts", "status", "requeued"),
    [
        (warned(75), 0, 75, True),
        (warned(138), 0, 75, True),
        (warned(0), 0, 0, False),
        (warned(75), 19, 75, False),
        ("exit 75", 0, 75, False),
        ("exit 3", 0, 3, False),
    ],
)
def test_slurm_requeues_only_when_time_ran_out(launcher, restarts, status, requeued, tmp_path):
    variables = {"PARRVE_LAUNCHER": "launch", "SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": str(restarts)}
    ended, asked = submit(ROOT / "jobs/slurm.sbatch", launcher, tmp_path, **variables)
    assert (ended, "scontrol requeue 7" in asked) == (status, requeued)


@pytest.mark.parametrize(
    ("status", "budget", "resubmitted"),
    [(75, "00:00:00", True), (75, "01:55:00", False), (0, "00:00:00", False)],
)
def test_pbs_resubmits_only_when_time_ran_out(status, budget, resubmitted, tmp_path):
    (script := tmp_path / "pbs.sh").write_text((ROOT / "jobs/pbs.sh").read_text().replace("01:55:00", budget))
    ended, asked = submit(script, f"exit {status}", tmp_path, PBS_O_WORKDIR=str(tmp_path), STUDY="study.toml")
    assert (ended, "qsub -v STUDY,TURN" in asked and "turn 2" in asked) == (status, resubmitted)


def test_a_successor_that_is_refused_is_an_error(tmp_path, capfd):
    refusing = {"qsub": "exit 38", "scontrol": "exit 1"}
    (pbs := tmp_path / "pbs.sh").write_text(
        (ROOT / "jobs/pbs.sh").read_text().replace("01:55:00", "00:00:00")
    )
    assert submit(pbs, "exit 75", tmp_path, refusing, PBS_O_WORKDIR=str(tmp_path), STUDY="study.toml")[0] == 1
    assert (
        submit(ROOT / "jobs/slurm.sbatch", warned(75), tmp_path, refusing, PARRVE_LAUNCHER="launch")[0] == 1
    )
    assert capfd.readouterr().err.count("again to go on") == 2


def test_intels_mpiexec_stands_in_for_its_mpirun(tmp_path):
    mpirun = 'echo "Intel(R) MPI Library for Linux* OS"; [ "$1" = --version ]'
    mpiexec = {"mpiexec": f'echo mpiexec "$@" >>asked; {warned(75)}'}
    ended, asked = submit(
        ROOT / "jobs/slurm.sbatch", mpirun, tmp_path, mpiexec, PARRVE_LAUNCHER="mpirun -n 2"
    )
    assert ended == 75 and "mpiexec -n 2 parrve run" in asked and "scontrol requeue" in asked
