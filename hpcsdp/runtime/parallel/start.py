"""Forming of a communicator, with a refusal to run as many lone copies of rank 0."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.launcher import ALONE, cannot_start, connection_is_spent, launched
from hpcsdp.runtime.parallel.library import NoLibrary, comm_world, is_started, library_details, library_name
from hpcsdp.runtime.parallel.machine import keep_freed_memory, one_thread

log = logging.getLogger("hpcsdp")

_GET_A_LIBRARY = (
    "On a cluster, load its MPI module or set MPI4PY_LIBMPI to the path of its libmpi. "
    "Elsewhere, run `pip install mpich` (the extra hpcsdp[mpich])."
)
RUN_ALONE = f"To let each task run by itself, add {ARG.alone} or set {ALONE}=1."


@cache
def default_communicator() -> Any:
    """Return MPI_COMM_WORLD; or None, for a process that runs by itself."""
    launch = launched()
    if launch.ignored:
        return None
    if not is_started() and connection_is_spent():
        if launch.tasks == 1:
            return None
        raise InputError(
            "this task's connection to its launcher is closed. Each `srun` or `mpirun` can start only one MPI "
            f"program in a task, so give each command a launcher of its own. {RUN_ALONE}"
        )
    try:
        usable = is_started() or not cannot_start(library_details())
    except NoLibrary as error:
        if launch.tasks > 1:
            raise InputError(f"{launch.tasks} ranks were started, but mpi4py says: {error}. {_GET_A_LIBRARY}") from None
        log.warning("no MPI library was found, so this runs as one process. %s", _GET_A_LIBRARY)
        return None
    world = comm_world() if usable else None
    lone = launch.tasks == 1 and (usable or launch.variable)
    if not lone and (world is None or world.Get_size() == 1):
        raise InputError(
            f"the launcher ({launch.variable or 'PMIx'}={launch.tasks}) does not match the MPI library "
            f"({library_name()}), so each process would run alone. Use the mpirun that came with that library, or "
            "`srun --mpi=pmi2` for MPICH and Intel MPI, `srun --mpi=pmix` for Open MPI and `srun --mpi=cray_shasta` "
            "for Cray MPICH. To use the launcher's own MPI, run `pip uninstall mpich` or set MPI4PY_LIBMPI to its "
            f"libmpi. {RUN_ALONE}"
        )
    return world


@contextmanager
def all_ranks(comm: Any = None, stop_reason: Callable[[], str | None] = lambda: None) -> Iterator[Communicator]:
    """Yield a communicator on `comm` (by default all ranks), whose members leave the block together."""
    if isinstance(comm, Communicator):  # a command has formed it already
        yield comm
        return
    if comm is not None and not hasattr(comm, "Idup"):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
    with working(Communicator(default_communicator() if comm is None else comm, stop_reason)) as comm:
        yield comm


@contextmanager
def working(comm: Communicator) -> Iterator[Communicator]:
    """Set the process up for numerical work by `comm`, and close the communicator afterwards."""
    keep_freed_memory()
    try:
        with one_thread(), comm.together():
            yield comm
    finally:
        comm.close()
