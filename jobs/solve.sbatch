#!/bin/bash
# One problem on 64 ranks. It checkpoints and requeues itself until it is done.
#
#     sbatch jobs/solve.sbatch my.toml -o my.h5
#
# The arguments are those of `hpcsdp run`. Site settings are in site.sh.
#SBATCH --job-name=hpcsdp
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

# SLURM runs a copy of this script, so ask it where the original is.
JOBS=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p' | head -n 1)
# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"

until_done run "$@"
