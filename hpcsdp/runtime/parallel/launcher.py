"""What the environment says of the launcher, which is known before MPI starts.

A launcher's variables are inherited by everything that its tasks start, so they can outlive it: in an interactive
shell under `srun --pty`, or in a batch job that a task submitted. Those are told apart from a real launch here.
"""

import os
import re
import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ALONE = "HPCSDP_ALONE"
"""Environment variable that makes each task of a launcher run by itself."""

# SLURM_NTASKS is no guide: a plain `python` in a batch script sees it too.
_VARIABLES = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
"""Pairs of variables in which launchers give the number of tasks, and this task's own number."""
_MPIRUN_PROGRAMS = ("hydra_pmi_proxy", "pmi_proxy", "mpirun", "mpiexec", "prterun", "prted", "orterun", "orted")
_OF_THE_JOB = (
    *("PMI_", "PMIX_", "OMPI_", "ORTE_", "PRTE_", "HYDRA_", "PALS_", "MPI_LOCAL"),
    *("SLURM_STEP", "SLURM_SRUN_", "SLURM_PMI", "SLURM_MPI_", "SLURM_LAUNCH_", "SLURM_TASK_PID"),
    *("SLURM_PROCID", "SLURM_LOCALID", "SLURM_NODEID", "SLURM_GTIDS"),
)
"""Prefixes of the variables that make an MPI library take its process for a rank.

Those of `srun`'s step are enough for Open MPI 4, which then aborts.
"""


def outside_the_job() -> dict[str, str]:
    """Return the environment for a child that is no rank of this job, and must not take itself for one."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_OF_THE_JOB)} | {ALONE: "1"}


class Launch(NamedTuple):
    """How this process was started."""

    tasks: int = 1
    """Number of processes that the launcher started."""
    task: int = 0
    """Number of this one among them, from 0."""
    variable: str = ""
    """Environment variable that gave `tasks`."""
    ignored: bool = False
    """Whether there are signs of a launcher that this process must not join."""


def launched() -> Launch:
    """Work out from the environment whether a launcher started this process, without loading MPI."""
    if os.environ.get(ALONE, "0") not in ("", "0"):
        return Launch(ignored=True)
    for count, rank in _VARIABLES:
        if os.environ.get(count, "").isdigit():
            if _is_left_over():
                return Launch(ignored=True)
            mine = os.environ.get(rank, "")
            return Launch(int(os.environ[count]), int(mine) if mine.isdigit() else 0, count)
    return Launch()


def _is_left_over() -> bool:
    """Say whether the variables are those of an `srun` that did not start this command on each of its tasks."""
    if "SLURM_STEP_NUM_TASKS" not in os.environ:
        return False
    starter, interactive = _nearest_starter(), "SLURM_PTY_PORT" in os.environ
    if starter is None:  # as in a container, which hides the processes outside it
        in_mpirun = "MPI_LOCALNRANKS" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
        return not in_mpirun and (interactive or (os.environ.get("ENVIRONMENT") == "BATCH" and not _has_connection()))
    if not starter.startswith("slurmstepd"):
        return False
    return bool(re.search(r"\.(batch|extern|interactive)\b", starter)) or (interactive and _has_terminal())


def _nearest_starter() -> str | None:
    """Return the command line of the nearest ancestor that is a SLURM step or an mpirun."""
    process = os.getppid()
    with suppress(OSError, IndexError, ValueError):
        while process > 1:
            command = Path(f"/proc/{process}/cmdline").read_text(errors="replace")
            if os.path.basename(command.partition("\0")[0]).startswith(("slurmstepd", *_MPIRUN_PROGRAMS)):
                return command
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return None


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _has_connection() -> bool:
    return "PMIX_RANK" in os.environ or ("PMI_FD" in os.environ and not connection_is_spent())


def connection_is_spent() -> bool:
    """Say whether the task's one connection to its launcher is closed, as it is after an earlier MPI program."""
    if not os.environ.get("PMI_FD", "").isdigit():
        return False
    try:
        with socket.fromfd(int(os.environ["PMI_FD"]), socket.AF_UNIX, socket.SOCK_STREAM) as connection:
            return connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT) == b""
    except BlockingIOError:
        return False
    except OSError:
        return True


def cannot_start(library: str) -> bool:
    """Say whether a library of this description is sure to fail with this launcher, which some do by aborting."""
    pmi, pmix = "PMI_SIZE" in os.environ, "PMIX_RANK" in os.environ
    if library.startswith("MPICH"):
        return pmix and not pmi and "pmix" not in library.lower()
    open_mpi = re.match(r"Open MPI v(\d+)", library)
    if not open_mpi or pmix:
        return False
    if int(open_mpi[1]) >= 5:
        return pmi and launched().tasks > 1
    return launched().variable in ("PMI_SIZE", "SLURM_STEP_NUM_TASKS") and not (pmi and _open_mpi_has_pmi())


def _open_mpi_has_pmi() -> bool:
    """Say whether Open MPI was built with PMI.

    Open MPI 4 can join `srun --mpi=pmi2` only if it was built with SLURM's PMI, which `ompi_info` lists.
    """
    if not shutil.which("ompi_info"):
        return False
    try:
        listing = subprocess.run(["ompi_info", "--parsable"], capture_output=True, text=True, timeout=20).stdout
    except (OSError, subprocess.TimeoutExpired):
        return True  # unknown, so let the library try
    return bool(re.search(r"^mca:pmix:(s1|s2|cray):", listing, re.M))
