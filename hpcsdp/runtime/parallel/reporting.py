"""Progress messages and warnings from rank 0, with an estimate of the time left."""

import logging
import time
from collections.abc import Iterable

from hpcsdp.runtime.parallel.communicator import Communicator

log = logging.getLogger("hpcsdp")


def duration(seconds: float) -> str:
    """Write a time in seconds, minutes, hours or days, whichever suits it."""
    for limit, unit, length in ((120, "s", 1), (7200, "min", 60), (172_800, "h", 3600)):
        if seconds < limit:
            return f"{seconds / length:.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds / 86_400:.0f} days"


def report(comm: Communicator, message: str, left: float | None = None) -> None:
    """Log a line that the next one replaces, with the seconds `left` if known. A handler may thin these out."""
    if comm.speaks:
        forecast = "" if left is None else f", about {duration(left)} left"
        log.info("%s%s", message, forecast, extra={"progress": True})


def warn(comm: Communicator, warnings: Iterable[str]) -> None:
    """Log warnings once, however many ranks there are."""
    for warning in warnings if comm.speaks else ():
        log.warning("%s", warning)


class Counter:
    """Reporter of progress through a known number of like pieces of work."""

    def __init__(self, what: str, total: int, comm: Communicator) -> None:
        self._what, self._total, self._comm = what, total, comm
        self._done, self._began = 0, time.monotonic()

    def tick(self) -> None:
        """Report that one more piece is done."""
        self._done += 1
        each = (time.monotonic() - self._began) / self._done
        report(self._comm, f"{self._what} {self._done} of {self._total}", each * (self._total - self._done))
