#!/bin/bash
#SBATCH --job-name=dbp-requeue
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# A solve that outlasts its allocation: it stops in time, saves, and queues itself again.
#     sbatch jobs/requeue.sbatch problem.h5 [flags]
# DBP_TIME_LIMIT must leave room within --time for reading A and writing the checkpoint.
set -euo pipefail

export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
report=requeue-$SLURM_JOB_ID.json
code=0
srun "${DBP:-target/release/dbp-mpi}" --input "${1:-inputs/scenario3.h5}" --json "${@:2}" \
    --checkpoint "requeue-$SLURM_JOB_ID.checkpoint" --resume \
    --time-limit "${DBP_TIME_LIMIT:-50m}" >"$report" || code=$?
cat "$report"
if grep -q '"status":"time-limit"' "$report"; then
    scontrol requeue "$SLURM_JOB_ID"
else
    exit "$code"
fi
