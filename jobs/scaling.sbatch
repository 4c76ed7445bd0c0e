#!/bin/bash
#SBATCH --job-name=dbp-scaling
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#
# One problem on 1, 2, 4, … ranks, with a line of JSON for each in scaling-<job>.jsonl:
#     sbatch jobs/scaling.sbatch problem.h5 [flags]
# The method is `auto` unless the flags name another. Every rank has the same number of threads in
# every run: one, or what --cpus-per-task gives it.
set -euo pipefail

export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
threads=${SLURM_CPUS_PER_TASK:-1}
flags=("${@:2}")
[[ " ${flags[*]} " == *" --algorithm"[\ =]* ]] || flags+=(--algorithm auto)
# Left to itself, a rank would start a thread on each core that the absent ranks leave free.
[[ " ${flags[*]} " == *" --threads"[\ =]* ]] || flags+=(--threads "$threads")

for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    # A run cannot have more hosts than ranks.
    hosts=$((ranks < SLURM_JOB_NUM_NODES ? ranks : SLURM_JOB_NUM_NODES))
    srun --nodes="$hosts" --ntasks="$ranks" --cpus-per-task="$threads" "${DBP:-target/release/dbp-mpi}" \
        --input "${1:-inputs/scenario3.h5}" --json "${flags[@]}" >>"scaling-$SLURM_JOB_ID.jsonl"
done
