# shellcheck shell=bash
# ======================= SITE SETTINGS: the only file to edit =======================

# Modules, if your site uses them:
# module load python openmpi

# The Python that has hpcsdp installed.
HPCSDP_PYTHON=${HPCSDP_PYTHON:-$JOBS/../.venv/bin/python}

# What starts the ranks. It must match the MPI library: `srun --mpi=pmi2` for MPICH and
# Intel MPI, `srun --mpi=pmix` for Open MPI, `srun --mpi=cray_shasta` for Cray MPICH, or the
# library's own `mpiexec`.
HPCSDP_LAUNCHER=${HPCSDP_LAUNCHER:-srun --mpi=pmi2}

# How often a job may requeue itself before it gives up.
HPCSDP_MAX_REQUEUES=${HPCSDP_MAX_REQUEUES:-20}

# Account, partition, time and memory go on the command line:
#     sbatch -A ACCOUNT -p PARTITION -t TIME --mem-per-cpu=1G ...
# ====================================================================================
