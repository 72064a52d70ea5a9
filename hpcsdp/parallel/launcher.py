"""What the environment says of the launcher, which is known before MPI starts."""

import os
import re

# SLURM_NTASKS is no guide: a plain `python` in a batch script sees it too.
_VARIABLES = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched() -> tuple[int, int, str]:
    """How many processes the launcher started, which one this is, and the variable that says so."""
    for count, rank in _VARIABLES:
        if os.environ.get(count, "").isdigit():
            mine = os.environ.get(rank, "")
            return int(os.environ[count]), int(mine) if mine.isdigit() else 0, count
    return 1, 0, ""


def cannot_start(library: str) -> bool:
    """Whether a library of this description is sure to fail with this launcher, which some do by aborting."""
    pmi, pmix = "PMI_SIZE" in os.environ, "PMIX_RANK" in os.environ
    if library.startswith("MPICH"):
        return pmix and not pmi and "pmix" not in library.lower()
    open_mpi = re.match(r"Open MPI v(\d+)", library)
    return bool(open_mpi and int(open_mpi[1]) >= 5 and pmi and not pmix and launched()[0] > 1)
