"""The streaming maximum over quotas, its tie rule, and its reduction across ranks.

Values are sorted into levels, each 1e-11 to 2e-11 of the problem's scale high. The policy is the smallest
quota in the top level or the one below. Values that tie exactly differ by rounding, far less than a level,
so they always qualify together. The rule does not depend on how the quotas were shared out.
"""

import math

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.errors import HpcsdpError
from hpcsdp.mdp.operator import Step
from hpcsdp.parallel.team import Team

_NONE = np.iinfo(np.int32).max


def level_height(scale: float) -> float:
    """A power of two, so that dividing by it is exact."""
    return 2.0 ** math.floor(math.log2(max(2e-11 * scale, 1e-280)))


def require_numbers(values: Floats) -> None:
    if not values.max() < np.inf:
        raise HpcsdpError("the Bellman step produced NaN or infinity, so there is no result.")


class RunningArgmax:
    """The best of the blocks offered so far. For each state, quotas must come in ascending order."""

    def __init__(self, states: int, scale: float, floor: Floats | None = None) -> None:
        """`floor`, if known, is many levels below the best value of each state."""
        self._scale, self._height = scale, level_height(scale)
        self._value = np.full(states, -np.inf)
        # The value that a block must reach to open a new top level.
        self._bar = np.full(states, -1e300) if floor is None else floor.copy()
        self._level = np.full(states, -np.inf)
        self._first_at_top = np.full(states, _NONE, dtype=np.int32)
        self._first_near_top = self._first_at_top.copy()

    def offer(self, quota: int, state: int, block: Floats) -> None:
        """Take in `block[k, j]`, the value of `quota + k` in `state + j`. It has at most 255 rows."""
        most = block.max(axis=0)
        states = slice(state, state + len(most))
        np.maximum(self._value[states], most, out=self._value[states])  # keeps any NaN
        rising = np.flatnonzero(most >= self._bar[states])
        if not len(rising):
            return
        hull = slice(rising[0], rising[-1] + 1)
        level = np.floor(most[hull] / self._height)
        countdown = np.arange(len(block), 0, -1, dtype=np.uint8)[:, None]
        at_top, near_top = (
            quota + len(block) - (countdown * (block[:, hull] >= bottom)).max(axis=0)[rising - rising[0]].astype(int)
            for bottom in (level * self._height, (level - 1) * self._height)
        )
        level, rising = level[rising - rising[0]], rising + state
        self._first_near_top[rising] = np.where(level == self._level[rising] + 1, self._first_at_top[rising], near_top)
        self._first_at_top[rising] = at_top
        self._level[rising] = level
        self._bar[rising] = (level + 1) * self._height

    def reduce(self, team: Team, base: Floats | float = 0.0) -> Step:
        """The best over all ranks, with `base` added to its value."""
        require_numbers(self._value)
        value = team.maximum(self._value)
        require_numbers(np.abs(value + base))
        behind = np.floor(value / self._height) - self._level
        mine = np.where(behind == 0, self._first_near_top, np.where(behind == 1, self._first_at_top, _NONE))
        policy = team.minimum(mine.astype(np.int32))
        if policy.max() == _NONE:
            raise HpcsdpError("rounding defeated the bounds on the quotas. Set solver.skip_tiles = false.")
        value = value + base
        slack = 1e-12 * self._scale * (2 + math.sqrt(len(value)) / 30)
        value[np.abs(value) <= slack / 2] = 0.0  # so that a worthless stock is worth exactly 0
        return Step(value, policy, slack)
