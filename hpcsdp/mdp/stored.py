"""An MDP with one stored transition block for each action, held by the rank that owns the action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from hpcsdp.arrays import Floats, Indices, sup_norm
from hpcsdp.errors import InputError
from hpcsdp.mdp.argmax import statewise_argmax
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.policy_value import PolicyMatrix, PolicySolver
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team


class Action(NamedTuple):
    """One action in every state."""

    block: Any
    """The transition probabilities: a CSR or dense array, (states, states)."""
    reward: Floats
    """(states,), and −inf where the action is forbidden."""
    final: Floats | float
    """The expected payment that follows the last year of a finite horizon."""
    row_scale: Floats | float = 1.0
    """What makes each row of `block` sum to 1. Keeping it apart saves a copy of the block."""


class StoredOperator:
    """Q[a] = reward_a + β·block_a V, with action a on rank a mod ranks.

    A product with a stored block rounds each state by its own scale, so this is a `StatewiseOperator`. `precision`
    is the relative error of one step.
    """

    def __init__(
        self, *, states: int, actions: int, make: Callable[[int], Action], discount: float, precision: float, team: Team
    ) -> None:
        self.discount, self._precision, self._team = discount, precision, team
        self._actions: list[Action] = []
        mine = range(team.rank, actions, team.size)
        counter = Counter("assembled block", len(mine), team)
        best_reward = np.full(states, -np.inf)
        for number in mine:
            team.poll()
            self._actions.append(make(number))
            np.maximum(best_reward, self._actions[-1].reward, out=best_reward)
            counter.tick()
        self._numbers = np.array(mine, dtype=np.int32)
        best_reward = team.allreduce_max(best_reward)
        if best_reward.min() == -np.inf:
            raise InputError(f"state {best_reward.argmin()} has no allowed action: all of its rewards are -inf.")
        sizes = np.abs(best_reward)
        self.ordinary_reward = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
        self._reward_scale = np.maximum(sizes, self.ordinary_reward)
        self._solver = PolicySolver(discount, team)

    def step(self, value: Floats | None) -> Step:
        Q = np.empty((len(self._actions), len(self._reward_scale)))
        worthless = value is not None and not value.any()
        for row, action in zip(Q, self._team.tracked(self._actions), strict=True):
            future = action.final if value is None else 0.0 if worthless else action.row_scale * (action.block @ value)
            np.add(action.reward, self.discount * future, out=row)
        step = statewise_argmax(Q, self._numbers, self._reward_scale, self._precision, self._team)
        return step._replace(slack=max(step.slack, 0.0 if value is None else self._precision * sup_norm(value)))

    def correction(self, policy: Indices, residual: Floats, allowed: Floats) -> Floats:
        return self._solver.solve(self._policy_matrix(policy), residual, allowed)

    def _policy_matrix(self, policy: Indices) -> PolicyMatrix:
        """This rank's rows of the policy's transition matrix: those of the states whose action it owns."""
        states, blocks, scales = [np.zeros(0, dtype=np.intp)], [csr_array((0, len(policy)))], [np.zeros(0)]
        for number, action in zip(self._numbers, self._actions, strict=True):
            if len(chosen := np.flatnonzero(policy == number)):
                states.append(chosen)
                blocks.append(action.block[chosen] if issparse(action.block) else csr_array(action.block[chosen]))
                scales.append(np.broadcast_to(action.row_scale, policy.shape)[chosen])
        return PolicyMatrix(np.concatenate(states), vstack(blocks, format="csr"), np.concatenate(scales), self._team)
