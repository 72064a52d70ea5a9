#!/bin/bash
# The five scenarios of Sethi et al. (2005), one array task each, into sethi-NAME.h5.
#
#     sbatch jobs/sethi.sbatch --set grid.points=100001
#
# The arguments go to `hpcsdp run`. Site settings are in site.sh.
#SBATCH --job-name=hpcsdp-sethi
#SBATCH --array=0-4
#SBATCH --ntasks=8
#SBATCH --time=0:30:00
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

scenarios=(small growth measurement implementation large)
name=sethi-${scenarios[$SLURM_ARRAY_TASK_ID]}
until_done run "$name" -o "$name.h5" "$@"
