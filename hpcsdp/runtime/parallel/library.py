"""Loading and starting of the MPI library. No other module imports mpi4py."""

import os
import sys
from functools import cache
from typing import Any

from hpcsdp.runtime.errors import HpcsdpError, InputError

_THREAD_LEVELS = ("single", "funneled", "serialized", "multiple")


class NoLibrary(HpcsdpError):
    """Failure of mpi4py to find an MPI library."""


@cache
def mpi() -> Any:
    """Return `mpi4py.MPI`, loaded but not yet started, so that the library can be checked against the launcher."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (RuntimeError, ImportError, OSError) as error:
        raise NoLibrary(str(error).partition("\n")[0]) from None
    return MPI


def is_started() -> bool:
    """Say whether this process has started MPI already. Asking loads nothing."""
    return "mpi4py.MPI" in sys.modules and mpi().Is_initialized()


def comm_world() -> Any:
    """Return MPI_COMM_WORLD, after starting MPI at the thread level that mpi4py's own settings ask for."""
    if not mpi().Is_initialized():
        level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", sys.modules["mpi4py"].rc.thread_level).lower()
        if level not in _THREAD_LEVELS:
            raise InputError(f"MPI4PY_RC_THREAD_LEVEL={level} is not allowed: use {' or '.join(_THREAD_LEVELS)}.")
        mpi().Init_thread(getattr(mpi(), f"THREAD_{level.upper()}"))
    return mpi().COMM_WORLD


def library_details() -> str:
    """Return the library's whole description of its version and build."""
    return mpi().Get_library_version().strip("\0")


def library_name() -> str:
    """Return the first line of that description."""
    return " ".join(library_details().splitlines()[0].split())
