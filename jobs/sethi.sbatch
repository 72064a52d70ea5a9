#!/bin/bash
# The five scenarios of Sethi et al. (2005), one array task each, into sethi-NAME.h5.
#
#     sbatch jobs/sethi.sbatch --set grid.points=100001
#
# The arguments go to `hpcsdp run`. Site settings are in site.sh.
#SBATCH --job-name=hpcsdp-sethi
#SBATCH --array=0-4
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=0:30:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

# SLURM runs a copy of this script, so ask it where the original is.
JOBS=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p' | head -n 1)
# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"

scenarios=(small growth measurement implementation large)
name=sethi-${scenarios[$SLURM_ARRAY_TASK_ID]}
until_done run "$name" -o "$name.h5" "$@"
