#!/bin/bash
# A trial on 64 ranks. It checkpoints and requeues itself until it is done.
#
#     sbatch jobs/trial.sbatch --stocks 10000 --stress all --report trial.html
#
# The arguments are those of `hpcsdp trial`, and the output is trial.h5 unless -o is given. Site settings are in site.sh.
#SBATCH --job-name=hpcsdp-trial
#SBATCH --ntasks=64
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
trap 'warned=1' USR1 # first of all, since the warning can come as the job starts
set -eu

# SLURM runs a copy of this script, so look for common.sh where the original is, and where it was submitted.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)|\1|p' | head -n 1) || true
beside=${script%/*} here=${SLURM_SUBMIT_DIR:-.}
for JOBS in "${HPCSDP_JOBS:-$beside}" "$here/${beside#"$PWD"/}" "$here/jobs" "$here" ""; do
    if [[ -f $JOBS/common.sh && -f $JOBS/site.sh ]]; then break; fi
done
if [[ -z $JOBS ]]; then echo "common.sh was not found: set HPCSDP_JOBS to hpcsdp's jobs directory." >&2; exit 2; fi
# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"

until_done trial -o trial.h5 "$@"
