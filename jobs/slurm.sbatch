#!/bin/bash
# Find an RVE size on Slurm, in as many turns as it takes:
#     sbatch jobs/slurm.sbatch STUDY [options of parrve run]
# Shortly before its time limit the job stops and requeues itself, and the next turn resumes.
#SBATCH --job-name=parrve
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=02:00:00
# Slurm may send this up to a minute earlier than asked.
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your MPI and Python here, or submit from a shell in which `parrve` runs.

launcher=${PARRVE_LAUNCHER:-srun --kill-on-bad-exit}  # or "srun --kill-on-bad-exit --mpi=pmix", or "mpirun"
most_turns=${PARRVE_MOST_TURNS:-20}
# Intel's mpirun is a script that dies of SIGUSR1. Its mpiexec passes the signal on.
first=${launcher%% *}
if [[ ${first##*/} == mpirun && $("$first" --version 2>&1) == *Intel* ]]; then
  launcher=${first%mpirun}mpiexec${launcher#"$first"}
fi

cut=
stop() {
  cut=yes
  kill -USR1 "$job" 2>/dev/null
}
trap stop USR1
# In the background, since bash runs no trap while it waits for a command in the foreground.
$launcher parrve run "$@" &
job=$!
while kill -0 "$job" 2>/dev/null; do wait "$job"; done
wait "$job"
status=$?

# A launcher that is signalled before its ranks have started reports something other than 75.
if [ -n "$cut" ] && [[ $status != [023] ]]; then status=75; fi
# Without the warning, 75 comes from scancel, which means stop, or from a preemption, which Slurm requeues itself.
if [ -n "$cut" ] && [ "$status" -eq 75 ]; then
  if [ $((${SLURM_RESTART_COUNT:-0} + 1)) -lt "$most_turns" ]; then
    if ! scontrol requeue "$SLURM_JOB_ID"; then
      echo "The job could not be requeued. Nothing is lost: submit it again to go on." >&2
      exit 1
    fi
  else
    echo "Unfinished after $most_turns turns. Submit the job again to go on." >&2
  fi
fi
exit "$status"
