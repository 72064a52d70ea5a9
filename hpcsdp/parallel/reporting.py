"""Progress messages from rank 0, with an estimate of the time left."""

import logging
import time
from collections.abc import Iterable

from hpcsdp.parallel.team import Team

log = logging.getLogger("hpcsdp")


def duration(seconds: float) -> str:
    for limit, unit, length in ((120, "s", 1), (7200, "min", 60), (172_800, "h", 3600)):
        if seconds < limit:
            return f"{seconds / length:.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds / 86_400:.0f} days"


def report(team: Team, message: str, left: float | None = None) -> None:
    """Log a line that the next one replaces, with the seconds `left` if known. A handler may thin these out."""
    if team.speaks:
        forecast = "" if left is None else f", about {duration(left)} left"
        log.info("%s%s", message, forecast, extra={"progress": True})


def warn(team: Team, warnings: Iterable[str]) -> None:
    """Log warnings once, however many ranks there are."""
    for warning in warnings if team.speaks else ():
        log.warning("%s", warning)


class Counter:
    """Progress through a known number of like pieces of work."""

    def __init__(self, what: str, total: int, team: Team) -> None:
        self._what, self._total, self._team = what, total, team
        self._done, self._began = 0, time.monotonic()

    def tick(self) -> None:
        self._done += 1
        each = (time.monotonic() - self._began) / self._done
        report(self._team, f"{self._what} {self._done} of {self._total}", each * (self._total - self._done))
