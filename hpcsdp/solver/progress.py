"""Progress messages, with an estimate of the time left."""

import logging
import time

from hpcsdp.parallel.team import Team
from hpcsdp.solver.drive import Goal, steps_left
from hpcsdp.solver.state import State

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


class Progress:
    """Progress of a solve: after each step, and in the middle of long ones."""

    def __init__(self, state: State, goal: Goal, discount: float, team: Team) -> None:
        self._state, self._goal, self._discount, self._team = state, goal, discount, team
        self._step_began = self._spoke = time.monotonic()
        self._step_seconds: float | None = None

    def after_step(self) -> None:
        now = time.monotonic()
        self._step_seconds, self._step_began = now - self._step_began, now
        self._say(f"{self._name(0)}: residual {self._state.history[-1].residual:.2e}", 0.0)

    def in_step(self) -> None:
        now = time.monotonic()
        if now > self._spoke + 1:
            self._say(f"{self._name(1)}: {self._team.share_done:.0%}", now - self._step_began)

    def _name(self, ahead: int) -> str:
        number = len(self._state.history) + ahead
        return f"year {number} of {self._goal.years}" if self._goal.years else f"iteration {number}"

    def _say(self, message: str, into_step: float) -> None:
        self._spoke = time.monotonic()
        each, share = self._step_seconds, self._team.share_done
        if each is None and share > 0.02:
            each = into_step / share
        steps = steps_left(self._state, self._goal, self._discount)
        report(message, None if each is None or not steps else max(each * steps - into_step, 0.0))
