"""Policy iteration, with a test of convergence that each state must pass by its own scale.

It suits chains that mix slowly, and values that span many orders of magnitude. A state that costs 1e9 a year
loosens the tolerance only for the states that can reach it.
"""

import numpy as np

from hpcsdp.mdp.iteration import Outcome, StoppingRule, bounded, forecast_steps
from hpcsdp.mdp.operator import StatewiseOperator
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.mdp.state import Iterate, SolverState
from hpcsdp.runtime.arrays import Floats, sup_norm

_ROUNDING = 64 * np.finfo(float).eps
"""Share of a state's value under which a residual is rounding, which no iteration can remove."""
_IDLE_STEPS = 5
"""Steps with no gain after which the smallest values count as done, once the largest are resolved."""


class PolicyIteration:
    """Iteration V ← V + (1 − βP)⁻¹ (TV − V), where P is the transition matrix of the policy that is greedy for V.

    It has converged when |TV − V|[s]/(1 − β) ≤ tolerance · max(|V[s]|, an ordinary reward) in every state s, and
    also by the sup norm. `state.guess` is all that it needs in order to resume. Values are replicated.
    """

    def __init__(self, operator: StatewiseOperator, space: ValueSpace, rule: StoppingRule) -> None:
        self._operator, self._space, self._rule = operator, space, rule
        self._latest: Iterate | None = None
        self._converged = False
        self._least_excess, self._idle = np.inf, 0

    def advance(self, state: SolverState) -> float:
        """Improve the policy by one Bellman step, evaluate it unless V has converged, and return the residual."""
        value = state.anderson.best.step.value if state.anderson else state.guess
        value = self._space.zeros() if value is None else value
        step = self._operator.step(value)
        residual, allowed = step.value - value, self._allowed(value)
        latest = Iterate(step, sup_norm(residual))
        converged = self._has_converged(residual, allowed)
        if not converged:
            value = value + self._operator.correction(step.policy, residual, allowed)
        state.guess, state.anderson, self._latest, self._converged = value, None, latest, converged
        return latest.residual_norm

    def finished(self, state: SolverState) -> bool:
        """Say whether the iteration has converged or reached its limit."""
        return self._latest is not None and (self._converged or len(state.history) >= self._rule.max_iterations)

    def steps_left(self, state: SolverState) -> int:
        """Forecast the steps that are left."""
        if self.finished(state):
            return 0
        target = 0.0 if state.guess is None else self._allowed(state.guess).max()
        return forecast_steps(state.history, target, self._operator.discount)

    def outcome(self, state: SolverState) -> Outcome:
        """Return the latest step's value and policy, with its error bound."""
        assert self._latest
        return bounded(self._latest, self._operator.discount, converged=self._converged)

    def _allowed(self, value: Floats) -> Floats:
        """Return the residual that each state may keep."""
        scale = np.maximum(np.abs(value), min(self._operator.ordinary_reward, sup_norm(value)))
        share = self._rule.tolerance * (1 - self._operator.discount)
        return np.maximum(np.minimum(max(share, _ROUNDING) * scale, share * scale.max()), 1e-300)

    def _has_converged(self, residual: Floats, allowed: Floats) -> bool:
        excess = float((np.minimum(np.abs(residual), 1e200 * allowed.clip(max=1e100)) / allowed).max())
        # A state whose large rewards cancel can never pass by its own scale.
        idle = sup_norm(residual) <= allowed.max() and excess >= self._least_excess
        self._idle, self._least_excess = (self._idle + 1) * idle, min(self._least_excess, excess)
        return excess <= 1 or self._idle >= _IDLE_STEPS
