"""Long-run average reward, by relative value iteration with no discounting.

For any V, the best gain from every state lies between the least and the largest entry of TV − V (Odoni 1969). Those
close in on each other if the best gain is the same from all states. Since they hold for any V, the iterates may be
corrected and mixed as those of a discounted problem are.

A periodic chain would keep plain iteration swinging for ever, so a plain iterate goes only part of the way to TV
(Schweitzer 1971), which changes no gain or policy. When mixing stops gaining, a run of such plain steps follows, and
each run is longer than the last. So the method converges whenever plain iteration does.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.iteration import Outcome, Status
from hpcsdp.mdp.state import AndersonState, Iterate, SolverState
from hpcsdp.runtime.arrays import Floats

_SHARE_OF_A_STEP = 0.75
"""Share of the way to TV that a plain iterate goes. It halves the swing of a chain of period 2 at each step."""
_LEAST_GAIN = 0.97
"""Share of the narrowest bounds so far that a step must reach, or else count as stalled."""
_ROUNDING = 1e-12
"""Share of the `typical_value` that a weighted residual may always keep, however small the gain."""
_LONGEST_LEAP = 1e4
"""Greatest distance of a mixed iterate from TV, in residuals."""


@dataclass(frozen=True)
class RelativeValueIteration(Anderson):
    """Iteration that stops when the bounds on the gain are within the relative tolerance of their middle.

    Its values are relative to that of one state, and its error bound is that of the middle of the two bounds. In
    its `AndersonState`, that middle takes the place of ‖V‖, and has been taken off TV and the residual.
    """

    def outcome(self, state: SolverState) -> Outcome:
        """Return the latest iterate's relative values and policy, with the gain and its error bound."""
        found = state.anderson
        assert found
        step, residual_norm = self._unweighted(found)
        value = step.value - self._anchor(step.value)
        status: Status = "converged" if self._converged(found) else "not-converged"
        return Outcome(value, step.policy, status, residual_norm + step.slack, gain=found.value_norm)

    def _weights(self, value: Floats) -> Floats | float:
        return super()._weights(value - self.space.range_of(value)[1])

    def _anchor(self, value: Floats) -> float:
        """Return the value that counts as 0: the first state's, or beside a huge penalty the best state's."""
        if np.ndim(self._weights(value)):
            return self.space.range_of(value)[1]
        return float(self.space.split.pick(value, np.zeros(1, np.intp))[0])

    @property
    def _least_gain(self) -> float:
        return _LEAST_GAIN

    def _allowed(self, found: AndersonState) -> float:
        rounding = min(found.latest.step.slack, _ROUNDING * self.typical_value)
        return max(self.rule.tolerance * abs(found.value_norm), rounding)

    def _converged(self, found: AndersonState) -> bool:
        return found.latest.residual_norm <= self._allowed(found)

    def _step_from(self, value: Floats) -> AndersonState:
        value = value - self._anchor(value)
        step = self.operator.step(value)
        gains, weights = step.value - value, self._weights(step.value)
        gain = sum(self.space.range_of(gains[weights == 1] if np.ndim(weights) else gains)) / 2
        residual = (gains - gain) * weights
        latest = Iterate(step._replace(value=step.value - gain), self.space.sup_norm(residual))
        return AndersonState(latest=latest, residual=residual, value_norm=gain, best=latest)

    def _accelerated_step(self, old: AndersonState) -> AndersonState:
        if old.restarts % 2 == 0:
            return super()._accelerated_step(old)
        value = old.latest.step.value
        plain = self._step_from(value - (1 - _SHARE_OF_A_STEP) * old.residual / self._weights(value))
        return replace(plain, restarts=old.restarts, slow=old.slow)

    def _guarded(self, old: AndersonState, value: Floats) -> Floats:
        """Refuse a leap. Where the gain depends on the start, mixing would soon drown the bounds in rounding."""
        proposal = old.latest.step.value
        leap = self.space.sup_norm((value - proposal) * self._weights(proposal))
        return value if leap <= _LONGEST_LEAP * old.latest.residual_norm else proposal
