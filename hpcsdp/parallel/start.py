"""Forming a team, and refusing to run as many lone copies of rank 0."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from hpcsdp.errors import InputError
from hpcsdp.parallel.launcher import cannot_start, launched
from hpcsdp.parallel.machine import keep_freed_memory, one_thread
from hpcsdp.parallel.team import NoLibrary, Team, library_details, library_name, world

log = logging.getLogger("hpcsdp")

_GET_A_LIBRARY = (
    "On a cluster, load its MPI module or set MPI4PY_LIBMPI to the path of its libmpi. "
    "Elsewhere, run `pip install mpich` (the extra hpcsdp[mpich])."
)


@cache
def default_communicator() -> Any:
    """MPI_COMM_WORLD; or None, for a single process that has no MPI library."""
    expected, _, variable = launched()
    try:
        comm = None if cannot_start(library_details()) else world()
    except NoLibrary as error:
        if expected > 1:
            raise InputError(f"{expected} ranks were started, but mpi4py says: {error}. {_GET_A_LIBRARY}") from None
        log.warning("no MPI library was found, so this runs as one process. %s", _GET_A_LIBRARY)
        return None
    if comm is None or (expected > 1 and comm.Get_size() == 1):
        raise InputError(
            f"the launcher ({variable or 'PMIx'}={expected}) does not match the MPI library ({library_name()}), so "
            "each process would run alone. Use the mpirun that came with that library, or `srun --mpi=pmi2` for "
            "MPICH and `srun --mpi=pmix` for Open MPI. To use the launcher's own MPI, run `pip uninstall mpich` or "
            "set MPI4PY_LIBMPI to its libmpi."
        )
    return comm


@contextmanager
def teamwork(comm: Any = None) -> Iterator[Team]:
    """A team on `comm` (by default all ranks), whose members leave the block together."""
    keep_freed_memory()
    team = Team(default_communicator() if comm is None else comm)
    try:
        with one_thread(), team.together():
            yield team
    finally:
        team.close()
