"""This module reports the progress of a solve."""

import time

from hpcsdp.mdp.state import SolverState
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report

_QUIET_SECONDS = 1.0
"""A step that lasts longer than this is reported in its middle too."""
_TELLING_SHARE = 0.02
"""The length of the first step is forecast once this share of it is done."""


class Progress:
    """This class reports after each step, and in the middle of long ones. `years` is None for an infinite horizon."""

    def __init__(self, state: SolverState, years: int | None, comm: Communicator) -> None:
        self._state, self._years, self._comm = state, years, comm
        self._steps_left = 0
        self._step_began = self._spoke = time.monotonic()
        self._step_seconds: float | None = None
        self._share_done = 0.0

    def begin(self, steps_left: int) -> None:
        """Note that the set-up is over, and that the first step starts now."""
        self._steps_left, self._step_began, self._share_done = steps_left, time.monotonic(), 0.0

    def after_step(self, steps_left: int) -> None:
        now, self._steps_left = time.monotonic(), steps_left
        self._step_seconds, self._step_began, self._share_done = now - self._step_began, now, 0.0
        self._say(f"{self._name(0)}: residual {self._state.history[-1].residual:.2e}", 0.0)

    def in_step(self, share_done: float | None) -> None:
        """Report from within a step. This is a `Listener` for the communicator that takes the steps."""
        self._share_done = self._share_done if share_done is None else share_done
        now = time.monotonic()
        if self._steps_left and now > self._spoke + _QUIET_SECONDS:
            seconds = now - self._step_began
            share = min(seconds / self._step_seconds, 0.99) if self._step_seconds else self._share_done
            self._say(f"{self._name(1)}: {share:.0%} after {seconds:.0f} s", seconds)

    def _name(self, ahead: int) -> str:
        number = len(self._state.history) + ahead
        return f"year {number} of {self._years}" if self._years else f"iteration {number}"

    def _say(self, message: str, into_step: float) -> None:
        self._spoke = time.monotonic()
        each, steps = self._step_seconds, self._steps_left
        if each is None and self._share_done > _TELLING_SHARE:
            each = into_step / self._share_done
        report(self._comm, message, None if each is None or not steps else max(each * steps - into_step, 0.0))
