"""Memory and BLAS threads of the machine that a rank runs on."""

import os
import resource
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

from hpcsdp.runtime.errors import InputError

INTERPRETER_BYTES = 100 << 20
"""Memory that Python takes with numpy, scipy, h5py and MPI loaded."""
_THREAD_SETTINGS = (*(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")), "VECLIB_MAXIMUM_THREADS")


def _user_chose_threads() -> bool:
    return any(os.environ.get(name) for name in _THREAD_SETTINGS)


def default_to_one_thread() -> None:
    """Keep BLAS from even starting a pool of threads. Once numpy is loaded, that is left to `one_thread`."""
    if "numpy" not in sys.modules and not _user_chose_threads():
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Use one BLAS thread inside the block, unless the environment asks for a number."""
    return nullcontext() if _user_chose_threads() else _thread_pools().limit(limits=1, user_api="blas")


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each tile's temporaries to the kernel, only to fault them in again.

    It keeps freed blocks up to the size of the largest that it has seen freed, so show it one.
    """
    bytes(16 << 20)


def size(count: float) -> str:
    """Write a number of bytes for people to read."""
    for unit in ("KiB", "MiB", "GiB"):
        count /= 1024
        if count < 1024:
            return f"{count:.{int(count < 10)}f} {unit}"
    return f"{count / 1024:,.1f} TiB"


def available_memory(ranks: int = 1) -> float:
    """Return the bytes that the `ranks` on this node may still take between them."""
    return max(min(_limits(ranks)), 0.0)


def address_space_left() -> float:
    """Return the bytes that this one process may still map, under `ulimit -v`."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    with suppress(OSError):
        if limit != resource.RLIM_INFINITY:
            return limit - os.sysconf("SC_PAGE_SIZE") * int(Path("/proc/self/statm").read_text().split()[0])
    return float("inf")


def require_memory(need: float, what: str, cure: str, *, ranks: int = 1) -> None:
    """Refuse work that needs more bytes than there are, where each of the `ranks` on this node has that `need`."""
    if need > (available := min(available_memory(ranks) / ranks, address_space_left())):
        shared = f" to each of the {ranks} ranks on this node" * (ranks > 1)
        raise InputError(
            f"{what} needs about {size(need)} of memory, and {size(available)} is available{shared}. {cure}"
        )


def _limits(ranks: int) -> Iterator[float]:
    """Yield each limit on the bytes that this node's ranks may still take."""
    page = os.sysconf("SC_PAGE_SIZE")
    yield page * os.sysconf("SC_PHYS_PAGES")
    try:
        resident, shared = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[1:3])
    except OSError:
        return  # not Linux
    with suppress(OSError, IndexError):
        yield 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    for total in _allowances():
        yield total - ranks * (resident - shared)


def _allowances() -> Iterator[float]:
    """Yield the total bytes that SLURM and each control group above this process allow."""
    with suppress(KeyError, ValueError):
        yield (int(os.environ["SLURM_MEM_PER_NODE"]) << 20) or float("inf")
    with suppress(KeyError, ValueError):
        yield (int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) << 20) or float("inf")
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller in ("", "memory"):
                for group in (Path(name), *Path(name).parents):
                    limit = "memory.limit_in_bytes" if controller else "memory.max"
                    with suppress(OSError, ValueError):
                        yield int(Path(f"/sys/fs/cgroup/{controller}/{group}/{limit}").read_text())
