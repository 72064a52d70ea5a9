"""Progress of a solve, with a forecast of the time left."""

import time
from collections import deque
from statistics import median_low

from hpcsdp.mdp.state import SolverState
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report

_QUIET_SECONDS = 1.0
"""Length from which a step is reported in its middle too."""
_TELLING_SHARE = 0.02
"""Share of a loop from which the length of the first step is forecast."""
_TELLING_SECONDS = 30.0
"""Time after which a forecast is made even from fewer than `_RECENT` steps. Less may be mostly compiling."""
_RECENT = 3
"""Number of steps whose median is used, so that one slow step or one rise of the residual moves no forecast."""


class Progress:
    """Reporter after each step, and in the middle of long ones. `years` is None for an infinite horizon."""

    def __init__(self, state: SolverState, years: int | None, comm: Communicator) -> None:
        self._state, self._years, self._comm = state, years, comm
        self._steps_left = 0
        self._step_began = self._loop_began = self._spoke = time.monotonic()
        self._step_seconds = deque[float](maxlen=_RECENT)
        self._last_steps = deque[int](maxlen=_RECENT)
        """Recent forecasts of the number of the last step."""
        self._share_done = 0.0

    def begin(self, steps_left: int) -> None:
        """Note that the set-up is over, and that the next step starts now."""
        done = len(self._state.history)
        self._last_steps.append(done + steps_left)
        self._steps_left = steps_left and max(median_low(self._last_steps) - done, 1)
        self._step_began = self._loop_began = self._spoke = time.monotonic()
        self._share_done = 0.0

    def after_step(self, steps_left: int) -> None:
        """Report the step that has just ended, given the method's forecast of those that are left."""
        self._step_seconds.append(time.monotonic() - self._step_began)
        self.begin(steps_left)
        self._say(f"{self._name(0)}: residual {self._state.history[-1].residual:.2e}", 0.0)

    def in_step(self, share_done: float | None) -> None:
        """Report from within a step, as the `Listener` of the communicator that takes the steps.

        A step is several loops, and `share_done` is that of the present one.
        """
        now = time.monotonic()
        if share_done is not None:
            if share_done == 0 or share_done < self._share_done:
                self._loop_began = now
            self._share_done = share_done
        if self._steps_left and now > self._spoke + _QUIET_SECONDS:
            seconds, each = now - self._step_began, self._typical_seconds(now)
            share = min(seconds / each, 0.99) if each else self._share_done
            self._say(f"{self._name(1)}: {share:.0%} after {seconds:.0f} s", seconds)

    def _name(self, ahead: int) -> str:
        number = len(self._state.history) + ahead
        return f"year {number} of {self._years}" if self._years else f"iteration {number}"

    def _typical_seconds(self, now: float) -> float | None:
        """Return the length of a step, or None if nothing tells it yet."""
        if len(self._step_seconds) < _RECENT and now - self._step_began + sum(self._step_seconds) < _TELLING_SECONDS:
            return None
        if self._step_seconds:
            return median_low(self._step_seconds)
        if self._share_done > _TELLING_SHARE:
            return self._loop_began - self._step_began + (now - self._loop_began) / self._share_done
        return None

    def _say(self, message: str, into_step: float) -> None:
        self._spoke = time.monotonic()
        each, steps = self._typical_seconds(self._spoke), self._steps_left
        report(self._comm, message, None if each is None or not steps else max(each * steps - into_step, 0.0))
