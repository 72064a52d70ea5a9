"""Progress messages from rank 0, with an estimate of the time left."""

import logging
import time

from hpcsdp.parallel.team import Team

log = logging.getLogger("hpcsdp")


def duration(seconds: float) -> str:
    for limit, unit, length in ((120, "s", 1), (7200, "min", 60), (172_800, "h", 3600)):
        if seconds < limit:
            return f"{seconds / length:.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds / 86_400:.0f} days"


def report(message: str, left: float | None) -> None:
    """Log a line that the next one replaces. A handler may thin these out."""
    forecast = "" if left is None else f", about {duration(left)} left"
    log.info("%s%s", message, forecast, extra={"progress": True})


class Counter:
    """Progress through a known number of like pieces of work."""

    def __init__(self, what: str, total: int, team: Team) -> None:
        self._what, self._total, self._speaks = what, total, team.is_root
        self._done, self._began = 0, time.monotonic()

    def tick(self) -> None:
        self._done += 1
        if self._speaks:
            each = (time.monotonic() - self._began) / self._done
            report(f"{self._what} {self._done} of {self._total}", each * (self._total - self._done))
