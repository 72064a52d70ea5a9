"""The progress of a solve."""

import time

from hpcsdp.mdp.iteration import StoppingRule, steps_left
from hpcsdp.mdp.state import SolverState
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team


class Progress:
    """Speaks after each step, and in the middle of long ones."""

    def __init__(self, state: SolverState, rule: StoppingRule, discount: float, team: Team) -> None:
        self._state, self._goal, self._discount, self._team = state, rule, discount, team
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
