#!/bin/bash
# Find an RVE size on PBS Pro or OpenPBS, in as many turns as it takes:
#     qsub -v STUDY=study.toml jobs/pbs.sh
# PBS gives no warning before its time limit, so parrve keeps the time itself and the job submits its successor.
#PBS -N parrve
#PBS -l select=1:ncpus=16:mpiprocs=16
#PBS -l walltime=02:00:00
#PBS -j oe

budget=01:55:00  # keep it a few minutes under the walltime above
most_turns=20

cd "$PBS_O_WORKDIR" || exit 1
# Load your MPI and Python here.

mpirun parrve run "${STUDY:?give the study file with qsub -v STUDY=FILE}" --walltime "$budget"
status=$?

# qdel gives 75 too, but only a job that has used up its budget should go on.
IFS=: read -r hours minutes seconds <<<"$budget"
if [ "$status" -eq 75 ] && [ "$SECONDS" -ge $((10#$hours * 3600 + 10#$minutes * 60 + 10#$seconds)) ]; then
  if [ "${TURN:=1}" -lt "$most_turns" ]; then
    export STUDY TURN=$((TURN + 1))
    if ! qsub -v STUDY,TURN "$0"; then
      echo "The next turn could not be submitted. Nothing is lost: submit the job again to go on." >&2
      exit 1
    fi
  else
    echo "Unfinished after $most_turns turns. Submit the job again to go on." >&2
  fi
fi
exit "$status"
