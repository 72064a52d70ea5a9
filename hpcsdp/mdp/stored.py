"""MDP with one stored transition block for each action, held by the rank that owns the action."""

import copy
import hashlib
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from hpcsdp.mdp.argmax import statewise_argmax
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.policy_value import PolicyMatrix, PolicyRows, PolicySolver, stacked
from hpcsdp.runtime.arrays import Flags, Floats, Indices, sup_norm
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter

WORTH_PICKING = 0.3
"""Largest share of a block's rows that is picked out, since picking costs about three times their product.

Sparse rows that are picked are kept, so this is also the most memory that they add.
"""
_MOST_REPLACED = 0.15
"""Share of a policy's rows that may be replaced before its matrix is made afresh. Old rows still cost products."""
_FORESIGHT = 0.3
"""Usual bound on all later changes of V, as a share of the latest. Rows are picked for those steps too."""
_MANY_ACTIONS = 100
"""Number of actions from which the first guess comes from a sample of them."""
_SAMPLE_STRIDE = 15
"""Stride of that sample. It is odd, to spread the sample over the usual numbers of ranks."""
_MARGIN = 1e-9
"""Margin of a bound, as a share of the largest value. It is far above rounding and ties."""


class Action(NamedTuple):
    """One action in every state."""

    block: Any
    """Transition probabilities, as a CSR or dense array, (states, states)."""
    reward: Floats
    """Reward, (states,), which is −inf where the action is forbidden."""
    final: Floats | float
    """Expected payment after the last year of a finite horizon."""
    row_scale: Floats | float = 1.0
    """Factor that makes each row of `block` sum to 1. Keeping it apart saves a copy of the block."""


class _Bar(NamedTuple):
    """What an entry of Q must reach in each state to be best: in this step, and probably in the next few."""

    now: Floats
    soon: Floats


class _Picked(NamedTuple):
    """One action in a few of the states."""

    states: Indices
    rows: Any
    scale: Floats
    reward: Floats


class StoredOperator:
    """Operator with Q[a] = reward_a + β·block_a V, where action a is on rank a mod ranks.

    A product with a stored block rounds each state by its own scale, so this is a `StatewiseOperator`. `precision`
    is the relative error of one step.
    """

    def __init__(
        self,
        *,
        states: int,
        actions: int,
        make: Callable[[int], Action],
        discount: float,
        precision: float,
        comm: Communicator,
    ) -> None:
        self.states, self.discount, self._precision, self._comm = states, discount, precision, comm
        self._actions: list[Action] = []
        mine = range(comm.rank, actions, comm.size)
        counter = Counter("assembled block", len(mine), comm)
        best_reward = np.full(states, -np.inf)
        for number in mine:
            comm.poll()
            self._actions.append(make(number))
            np.maximum(best_reward, self._actions[-1].reward, out=best_reward)
            counter.tick()
        self._numbers = np.array(mine, dtype=np.int32)
        best_reward = comm.allreduce_max(best_reward)
        if best_reward.min() == -np.inf:
            raise InputError(f"state {best_reward.argmin()} has no allowed action: all of its rewards are -inf.")
        sizes = np.abs(best_reward)
        self.ordinary_reward = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
        self._reward_scale = np.maximum(sizes, self.ordinary_reward)
        self._solver = PolicySolver(discount, comm)
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._followed: tuple[Indices, PolicyMatrix] | None = None
        self._replaced, self._count = 0.0, actions
        self._picked: dict[int, _Picked] = {}
        # Rows are held in one way on all ranks, or their rounding would depend on who holds them.
        self._any_sparse = comm.allreduce_or(np.array([any(issparse(action.block) for action in self._actions)]))[0]

    def fingerprint(self) -> str:
        """Return a hash of all the blocks and rewards, which does not depend on the ranks. All must call this."""
        sums = np.zeros(self._count, np.int64)
        for number, (block, *vectors) in zip(self._numbers, self._comm.tracked(self._actions), strict=True):
            for part in (*([block.data, block.indices, block.indptr] if issparse(block) else [block]), *vectors):
                sums[number] = zlib.crc32(np.ascontiguousarray(part).data, int(sums[number]))
        return hashlib.sha256(self._comm.allreduce_sum(sums).tobytes()).hexdigest()[:16]

    def with_fewer_actions(self) -> "StoredOperator | None":
        """Return the operator with a sample of its actions.

        That is None if it has few actions, or if the sample would leave a state with none that is allowed.
        """
        if self._count < _MANY_ACTIONS:
            return None
        kept = np.flatnonzero(self._numbers % _SAMPLE_STRIDE == 0)
        allowed = np.zeros(len(self._reward_scale), bool)
        for number in kept:
            allowed |= self._actions[number].reward > -np.inf
        if not self._comm.allreduce_or(allowed).all():
            return None
        fewer = copy.copy(self)
        fewer._solver = PolicySolver(self.discount, self._comm)
        fewer._actions, fewer._numbers = [self._actions[number] for number in kept], self._numbers[kept]
        fewer._picked = {}
        return fewer

    def step(self, value: Floats | None) -> Step:
        """Apply the operator, and skip the rows that the last step's bounds rule out."""
        Q, bar = self._ruled_out(value)
        worthless = value is not None and not value.any()
        for number, action in enumerate(self._comm.tracked(self._actions)):
            if value is None or worthless:
                Q[number] = action.reward + self.discount * (action.final if value is None else 0.0)
            elif bar is None or (picked := self._pick(number, Q[number], bar)) is None:
                Q[number] = action.reward + self.discount * (action.row_scale * (action.block @ value))
            elif len(picked.states):
                Q[number, picked.states] = picked.reward + self.discount * (picked.scale * (picked.rows @ value))
        step = statewise_argmax(Q, self._numbers, self._reward_scale, self._precision, self._comm)
        self._last = None if value is None else (value.copy(), Q, step.value.copy())
        return step._replace(slack=max(step.slack, 0.0 if value is None else self._precision * sup_norm(value)))

    def _ruled_out(self, value: Floats | None) -> tuple[Floats, _Bar | None]:
        """Return bounds above Q, (this rank's actions, states), and what a cell must reach to be best (MacQueen 1967).

        Since the last step every cell has moved by between β·min(ΔV) and β·max(ΔV). So once V has nearly settled, only
        the actions that were nearly best need a product.
        """
        if value is None or self._last is None:
            return np.empty((len(self._actions), len(self._reward_scale))), None
        (earlier, Q, best), self._last = self._last, None
        change = self.discount * (value - earlier)
        Q += change.max()
        margin = _MARGIN * max(sup_norm(value), sup_norm(earlier), self._reward_scale.max())
        now = best + (change.min() - margin)
        return Q, _Bar(now, now - _FORESIGHT * np.ptp(change))

    def _pick(self, number: int, bounds: Floats, bar: _Bar) -> _Picked | None:
        """Return rows of an action that take in all those that may be best, or None if its whole block is cheaper."""
        action, wanted, picked = self._actions[number], bounds >= bar.now, self._picked.pop(number, None)
        if picked is None or np.count_nonzero(wanted[picked.states]) < np.count_nonzero(wanted):
            states = np.flatnonzero(bounds >= bar.soon)
            if len(states) > WORTH_PICKING * len(bounds):
                return None
            picked = _Picked(states, action.block[states], _scale_of(action, states), action.reward[states])
        if issparse(picked.rows):  # dense rows are picked as fast as they are multiplied
            self._picked[number] = picked
        return picked

    def correction(self, policy: Indices, residual: Floats, allowed: Floats) -> Floats:
        """Return (1 − βP)⁻¹ r for the transition matrix P of `policy`, whose unchanged rows are reused."""
        changed = self._followed[0] != policy if self._followed else np.ones(len(policy), bool)
        self._followed = policy, self._policy_matrix(policy, changed)
        return self._solver.solve(self._followed[1], residual, allowed, float(changed.mean()))

    def _policy_matrix(self, policy: Indices, changed: Flags) -> PolicyMatrix:
        """Return this rank's rows of the policy's transition matrix: those of the states whose action it owns."""
        self._replaced += changed.mean()
        if self._followed and self._replaced <= _MOST_REPLACED:
            kept, wanted = self._followed[1].without(changed).parts, np.flatnonzero(changed)
        else:
            kept, wanted, self._replaced = (), np.arange(len(policy)), 0.0
        states, blocks, scales, actions = [], [], [], policy[wanted]
        for number, action in zip(self._numbers, self._actions, strict=True):
            if len(chosen := wanted[actions == number]):
                states.append(chosen)
                rows = action.block[chosen]
                blocks.append(csr_array(rows) if self._any_sparse and not issparse(rows) else rows)
                scales.append(_scale_of(action, chosen))
        new = [PolicyRows(np.concatenate(states), stacked(blocks), np.concatenate(scales))] if states else []
        return PolicyMatrix((*kept, *new), self._comm)


def _scale_of(action: Action, states: Indices) -> Floats:
    return np.full(len(states), action.row_scale) if isinstance(action.row_scale, float) else action.row_scale[states]
