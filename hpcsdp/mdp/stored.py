"""The `assembled` engine: one CSR transition block for each quota, held by the rank that owns it."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, sup_norm
from hpcsdp.errors import InputError
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.mdp.operator import Step
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team

Column = tuple[csr_array, Floats, Floats]
"""One action's transition block, its reward, and the expected payment that follows the last year."""


class StoredOperator:
    def __init__(self, states: int, actions: int, column: Callable[[int], Column], discount: float, team: Team) -> None:
        self.states, self.discount, self._team = states, discount, team
        mine = range(team.rank, actions, team.size)
        counter = Counter("assembled block", len(mine), team)
        self.columns: list[tuple[int, Column]] = []
        reward, final = np.full(states, -np.inf), np.zeros(1)
        for action in mine:
            team.poll()
            made = column(action)
            self.columns.append((action, made))
            reward, final = np.maximum(reward, made[1]), np.maximum(final, sup_norm(made[2]))
            counter.tick()
        reward = team.maximum(reward)
        if reward.min() == -np.inf:
            raise InputError(f"state {reward.argmin()} has no allowed action: all of its rewards are -inf.")
        self._reward_scale, self._final_scale = sup_norm(reward), float(team.maximum(final)[0])

    def step(self, value: Floats | None) -> Step:
        future = self._final_scale if value is None else sup_norm(value)
        best = RunningArgmax(self.states, max(self._reward_scale, self.discount * future))
        for action, (block, reward, final) in self._team.tracked(self.columns):
            best.offer(action, 0, (reward + self.discount * (final if value is None else block @ value))[None])
        return best.reduce(self._team)
