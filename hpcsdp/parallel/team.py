"""The ranks of one job. This is the only module that imports mpi4py.

No rank can leave the others waiting. Every collective begins with a roll call; a rank that has failed, or
has been told to stop, answers it with that news, and then all raise the same error. It also sends each rank
an alarm, which `poll` notices in the middle of a long computation.
"""

from __future__ import annotations

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcsdp.errors import HpcsdpError, Stopped, describe

T = TypeVar("T")
A = TypeVar("A", bound=NDArray[Any])

_PATIENCE = 8.0
"""Seconds that a failed rank waits for the others to notice before it aborts the job."""
_ALARM = 1


class NoLibrary(HpcsdpError):
    """mpi4py found no MPI library to load."""


@cache
def _mpi() -> Any:
    """The library, loaded but not yet started, so that it can be checked against the launcher."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (RuntimeError, ImportError, OSError) as error:
        raise NoLibrary(str(error).partition("\n")[0]) from None
    return MPI


def world() -> Any:
    """MPI_COMM_WORLD. This starts MPI."""
    if not _mpi().Is_initialized():
        _mpi().Init_thread()
    return _mpi().COMM_WORLD


def library_details() -> str:
    return _mpi().Get_library_version().strip("\0")


def library_name() -> str:
    return " ".join(library_details().splitlines()[0].split())


class Team:
    """The ranks of a communicator, or with `None` this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.rank: int = comm.Get_rank() if comm is not None else 0
        self.size: int = comm.Get_size() if comm is not None else 1
        self.stop_reason: Callable[[], str | None] | None = None
        self.on_poll: Callable[[], None] | None = None
        self.share_done = 0.0
        self._uses_mpi = comm is not None
        self._comm: Any = None
        self._agreed: BaseException | None = None
        self._last_poll = 0.0
        if self.size > 1:
            self._comm, request = comm.Idup()  # so that no message of ours meets one of the caller's
            self._wait(request)

    def close(self) -> None:
        if self._comm is not None:
            self._comm.Free()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @property
    def library(self) -> str:
        return library_name() if self._uses_mpi else "none"

    def ranks_on_node(self) -> int:
        if self._comm is None:
            return 1
        name = _mpi().Get_processor_name()
        return self.everyone(name).count(name)

    def maximum(self, values: A) -> A:
        return self._reduce(values, "MAX")

    def minimum(self, values: A) -> A:
        return self._reduce(values, "MIN")

    def total(self, values: A) -> A:
        return self._reduce(values, "SUM")

    def either(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        merged = self._reduce(np.packbits(flags), "BOR")
        return np.unpackbits(merged, count=flags.size).astype(bool).reshape(flags.shape)

    def on_root(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0 alone, and give every rank its outcome."""
        if self._comm is None:
            return work()
        data = pickle.dumps(work(), protocol=5) if self.is_root else b""
        length = self.maximum(np.array([len(data)]))[0]
        buffer = bytearray(data) if self.is_root else bytearray(length)
        for start in range(0, length, 1 << 30):  # an MPI count is a 32-bit integer
            self._wait(self._comm.Ibcast(memoryview(buffer)[start : start + (1 << 30)]))
        return pickle.loads(buffer)

    def everyone(self, item: T) -> list[T]:
        """Each rank's item, in rank order."""
        if self._comm is None:
            return [item]
        self._roll_call()
        return self._comm.allgather(item)

    def poll(self) -> None:
        """Call this often in long work: it raises when the job should stop or another rank has failed."""
        if self.on_poll:
            self.on_poll()
        if self.stop_reason and (reason := self.stop_reason()):
            raise Stopped(reason)
        if self._comm is not None and (now := time.monotonic()) > self._last_poll + 0.05:
            self._last_poll = now
            if self._comm.Iprobe(tag=_ALARM):
                self._roll_call()

    def tracked(self, work: Sequence[T]) -> Iterator[T]:
        """This rank's pieces of a step, with a poll before each and `share_done` kept up to date."""
        for done, piece in enumerate(work):
            self.share_done = done / len(work)
            self.poll()
            yield piece
        self.share_done = 0.0

    @contextmanager
    def together(self) -> Iterator[None]:
        """Leave this block on all ranks alike: all normally, or all with the same error."""
        try:
            yield
        except BaseException as error:
            if error is not self._agreed:
                self._roll_call(error)
            raise
        self._roll_call()

    def _reduce(self, values: A, operation: str) -> A:
        if self._comm is None:
            return values
        self._roll_call()
        sent: Any = np.ascontiguousarray(values)
        received = np.empty_like(sent)
        self._wait(self._comm.Iallreduce(sent, received, getattr(_mpi(), operation)))
        return received

    def _roll_call(self, error: BaseException | None = None) -> None:
        comm = self._comm
        if comm is None:
            return
        others = [rank for rank in range(self.size) if rank != self.rank] if error else []
        alarms = [comm.Isend(b"", rank, _ALARM) for rank in others]
        mine, troubled = np.array([int(error is not None)]), np.zeros(1, dtype=int)
        self._wait(comm.Iallreduce(mine, troubled), None if isinstance(error, Stopped) else error)
        if not troubled[0]:
            return
        for _ in range(troubled[0] - mine[0]):
            comm.Recv(bytearray(), tag=_ALARM)
        _mpi().Request.Waitall(alarms)
        news = error
        if error is not None and not isinstance(error, HpcsdpError):
            news = HpcsdpError(f"on rank {self.rank}: {describe(error)}")
        heard = [item for item in comm.allgather(news) if item is not None]
        self._agreed = min(heard, key=lambda item: isinstance(item, Stopped))  # a failure outranks a stop
        raise self._agreed from error

    def _wait(self, request: Any, failure: BaseException | None = None) -> None:
        """Wait without hogging a core that another rank may need."""
        start = time.monotonic()
        while not request.Test():
            waited = time.monotonic() - start
            if failure is not None and waited > _PATIENCE:
                print(f"hpcsdp: error: on rank {self.rank}: {describe(failure)}", file=sys.stderr, flush=True)
                time.sleep(0.5)  # for the launcher to pass the message on
                self._comm.Abort(getattr(failure, "exit_status", 1))
            if waited > 2e-4:
                time.sleep(min(waited / 20, 5e-3))
