"""An MDP with one stored transition block for each action, held by the rank that owns the action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from hpcsdp.arrays import Flags, Floats, Indices, sup_norm
from hpcsdp.errors import InputError
from hpcsdp.mdp.argmax import statewise_argmax
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.policy_value import PolicyMatrix, PolicySolver
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team

_WORTH_PICKING = 0.3
"""Picking rows out of a block costs about three times their product, so a larger share is multiplied whole."""
_MARGIN = 1e-9
"""Of the largest value: far above rounding and ties."""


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
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._followed: tuple[Indices, PolicyMatrix] | None = None

    def step(self, value: Floats | None) -> Step:
        Q, contending = self._ruled_out(value)
        worthless = value is not None and not value.any()
        for number, action in enumerate(self._team.tracked(self._actions)):
            if value is None or worthless:
                Q[number] = action.reward + self.discount * (action.final if value is None else 0.0)
            elif contending is None or np.count_nonzero(contending[number]) > _WORTH_PICKING * len(value):
                Q[number] = action.reward + self.discount * (action.row_scale * (action.block @ value))
            elif len(rows := np.flatnonzero(contending[number])):
                scale = action.row_scale if isinstance(action.row_scale, float) else action.row_scale[rows]
                Q[number, rows] = action.reward[rows] + self.discount * (scale * (action.block[rows] @ value))
        step = statewise_argmax(Q, self._numbers, self._reward_scale, self._precision, self._team)
        self._last = None if value is None else (value.copy(), Q, step.value.copy())
        return step._replace(slack=max(step.slack, 0.0 if value is None else self._precision * sup_norm(value)))

    def _ruled_out(self, value: Floats | None) -> tuple[Floats, Flags | None]:
        """Bounds above Q, (this rank's actions, states), and the cells that might still be best (MacQueen 1967).

        Since the last step every cell has moved by between β·min(ΔV) and β·max(ΔV). So once V has nearly settled, only
        the actions that were nearly best need a product.
        """
        if value is None or self._last is None:
            return np.empty((len(self._actions), len(self._reward_scale))), None
        (earlier, Q, best), self._last = self._last, None
        change = self.discount * (value - earlier)
        Q += change.max()
        margin = _MARGIN * max(sup_norm(value), sup_norm(earlier), self._reward_scale.max())
        return Q, best + change.min() - margin <= Q

    def correction(self, policy: Indices, residual: Floats, allowed: Floats) -> Floats:
        changed = np.mean(self._followed[0] != policy) if self._followed else 1.0
        return self._solver.solve(self._policy_matrix(policy), residual, allowed, float(changed))

    def _policy_matrix(self, policy: Indices) -> PolicyMatrix:
        """This rank's rows of the policy's transition matrix: those of the states whose action it owns."""
        if self._followed and np.array_equal(self._followed[0], policy):
            return self._followed[1]
        states, blocks, scales = [np.zeros(0, dtype=np.intp)], [], [np.zeros(0)]
        for number, action in zip(self._numbers, self._actions, strict=True):
            if len(chosen := np.flatnonzero(policy == number)):
                states.append(chosen)
                blocks.append(action.block[chosen])
                scales.append(np.broadcast_to(action.row_scale, policy.shape)[chosen])
        if any(map(issparse, blocks)):
            rows = vstack([csr_array(block) for block in blocks], format="csr")
        else:
            rows = csr_array(np.vstack([np.zeros((0, len(policy))), *blocks]))
        self._followed = policy, PolicyMatrix(np.concatenate(states), rows, np.concatenate(scales), self._team)
        return self._followed[1]
