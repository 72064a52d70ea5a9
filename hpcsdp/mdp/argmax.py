"""Maximum over actions, its tie rule, and its reduction across ranks.

Ties go to the smallest action. Values that tie exactly differ by rounding, so the rule has a tolerance far above
rounding, and it does not depend on how the actions were shared out.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcsdp.mdp.operator import Step
from hpcsdp.runtime.arrays import Floats, Indices, pieces
from hpcsdp.runtime.errors import HpcsdpError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import RowSplit

_NONE = np.iinfo(np.int32).max
"""Marker of no action. It is above every action's number, so a minimum over ranks passes it by."""
_CELLS_AT_ONCE = 1 << 15
"""Cells of Q that fit in a core's second-level cache, with their temporaries."""
TIE = 2e-11
"""Share of the scale within which values tie: a thousand times their rounding, and far below any tolerance."""
_BITS_A_LEVEL = 16
"""Bits at the end of a double that `RelativeLevels` ignores: 2^16 ε is about `TIE`."""
NO_GAIN = 0.25
"""Share of a step's slack by which an action must be able to beat the smaller ones, or else may be skipped."""
MOST_ROWS = 255
"""Most rows in a block. Counting them in single bytes finds the first at a level eight times as fast."""


def level_height(scale: float) -> float:
    """Return the height of a level of near ties. It is a power of two, so that dividing by it is exact."""
    return 2.0 ** math.floor(math.log2(max(TIE * scale, 1e-280)))


class Levels:
    """Levels of near ties that all have one height, 1e-11 to 2e-11 of the problem's `scale`.

    They suit a step whose rounding is spread over all the states, as that of a running sum or an FFT is.
    """

    def __init__(self, scale: float) -> None:
        self._height = level_height(scale)

    def of(self, values: Floats) -> Floats:
        """Return the number of each value's level."""
        return np.floor(values / self._height)

    def bottom(self, levels: Floats) -> Floats:
        """Return the least value in each of these levels."""
        return levels * self._height


class RelativeLevels(Levels):
    """Levels of near ties whose height is about 1e-11 of the value itself.

    They suit a step that rounds each state by its own scale, so that a huge penalty in one state makes no ties in
    another. A value's level is its bit pattern, read as a signed magnitude, without the last 16 bits.
    """

    def __init__(self) -> None:
        pass

    def of(self, values: Floats) -> Floats:
        """Return the number of each value's level."""
        bits = np.abs(values).view(np.int64)
        return (np.where(values < 0, -bits, bits) >> _BITS_A_LEVEL).astype(float)

    def bottom(self, levels: Floats) -> Floats:
        """Return the least value in each of these levels."""
        return np.copysign((np.abs(levels).astype(np.int64) << _BITS_A_LEVEL).view(float), levels)


def step_precision(states: int) -> float:
    """Return the error of a Bellman step through sparse factors, as a share of its scale. The tests hold it to this."""
    return 1e-12 * (2 + math.sqrt(states) / 30)


def statewise_argmax(Q: Floats, actions: Indices, reward_scale: Floats, precision: float, comm: Communicator) -> Step:
    """Return the best action and value over all ranks, with ties measured on each state's own scale.

    `Q`, (this rank's actions, states), has a row for each of the ascending `actions`. A state's scale is the larger of
    its value and its `reward_scale`, and `precision` is the share of that which rounding can reach.
    """
    mine = Q.max(axis=0, initial=-np.inf)
    require_numbers(mine)
    value = comm.allreduce_max(mine)
    require_numbers(np.abs(value))
    scale = np.maximum(np.abs(value), reward_scale)
    bar = value - min(10 * precision, TIE) * scale
    policy = np.full(len(value), _NONE, dtype=np.int32)
    for a, b in pieces(0, len(Q), max(1, _CELLS_AT_ONCE // len(value))):
        firsts = _NONE - ((Q[a:b] >= bar) * (_NONE - actions[a:b, None])).max(axis=0)  # a masked copy is slower
        np.minimum(policy, firsts, out=policy)
    value[np.abs(value) <= precision * scale / 2] = 0.0  # so that a worthless state is worth exactly 0
    return Step(value, comm.allreduce_min(policy), precision * float(scale.max()))


def require_numbers(values: Floats) -> None:
    """Raise if any value is NaN or +inf."""
    if not values.max(initial=0) < np.inf:
        raise HpcsdpError("the Bellman step produced NaN or infinity, so there is no result.")


class RunningArgmax:
    """Best action in each state, from blocks of Q that stream past. Q itself is never stored.

    Values are sorted into levels of near ties, which are given, or are those of the problem's `scale`. The policy is
    the smallest action in the top level or the one below, so values that differ only by rounding qualify together.
    """

    def __init__(self, states: int, scale: float | Levels, floor: Floats | None = None) -> None:
        """Start with no action in any state. `floor`, if known, is many levels below the best value of each state."""
        self._levels = scale if isinstance(scale, Levels) else Levels(scale)
        self._value = np.full(states, -np.inf)
        # The value that a block must reach to open a new top level.
        self._bar = np.full(states, -1e300) if floor is None else floor.copy()
        self._level = np.full(states, -np.inf)
        self._first_at_top = np.full(states, _NONE, dtype=np.int32)
        self._first_near_top = self._first_at_top.copy()
        self._next_action = np.zeros(states, dtype=np.int32)

    def offer(self, action: int, state: int, block: Floats) -> None:
        """Take in `block[k, j]`, the value of `action + k` in `state + j`. A state's actions must come in order."""
        states = slice(state, state + block.shape[1])
        if len(block) > MOST_ROWS or self._next_action[states].max() > action:
            raise ValueError(f"blocks must have at most {MOST_ROWS} rows, and come in ascending order of action")
        self._next_action[states] = action + len(block)
        most = block.max(axis=0)
        np.maximum(self._value[states], most, out=self._value[states])  # keeps any NaN
        rising = np.flatnonzero(most >= self._bar[states])
        if not len(rising):
            return
        hull = slice(rising[0], rising[-1] + 1)
        found = self._firsts(action, block[:, hull], most[hull])
        self._raise_levels(rising + state, *(own[rising - rising[0]] for own in found))

    def offer_columns(self, action: int, columns: Sequence[Floats], most: Floats) -> None:
        """Take in the values of `action` and the next few in every state, whose largest in each state is `most`.

        Only the states whose best rises are read again, so this is the quicker where a good `floor` makes them few.
        """
        np.maximum(self._value, most, out=self._value)
        rising = np.flatnonzero(most >= self._bar)
        block = np.array([column.take(rising) for column in columns])
        self._raise_levels(rising, *self._firsts(action, block, most[rising]))

    def _firsts(self, action: int, block: Floats, most: Floats) -> tuple[Floats, Indices, Indices]:
        """Return each state's top level in a block, its first action there, and its first there or one level below."""
        level = self._levels.of(most)
        countdown = np.arange(len(block), 0, -1, dtype=np.uint8)[:, None]
        at_top, near_top = (
            action + len(block) - (countdown * (block >= bottom)).max(axis=0).astype(int)
            for bottom in map(self._levels.bottom, (level, level - 1))
        )
        return level, at_top, near_top

    def _raise_levels(self, rising: Indices, level: Floats, at_top: Indices, near_top: Indices) -> None:
        self._first_near_top[rising] = np.where(level == self._level[rising] + 1, self._first_at_top[rising], near_top)
        self._first_at_top[rising] = at_top
        self._level[rising] = level
        self._bar[rising] = self._levels.bottom(level + 1)

    def bids(self, first_state: int = 0, order: Indices | slice = slice(None)) -> Floats:
        """Return this rank's bids, for `reduce_argmax`.

        These states, when taken in this `order`, begin at `first_state`. Those that met no action make no bid.
        """
        states = first_state + np.arange(len(self._value))
        found = [own[order] for own in (self._value, self._first_at_top, self._first_near_top)]
        return np.column_stack([states, *found])[found[0] != -np.inf]


def reduce_argmax(bids: Sequence[Floats], split: RowSplit, scale: float, base: Floats | float = 0.0) -> Step:
    """Return the step that `best_of_bids` finds, with `base` added to the value."""
    value, policy = best_of_bids(bids, split, Levels(scale))
    value += base
    require_numbers(np.abs(value))
    slack = scale * step_precision(split.rows)
    value[np.abs(value) <= slack / 2] = 0.0  # so that a worthless state is worth exactly 0
    return Step(value, policy, slack)


def best_of_bids(bids: Sequence[Floats], split: RowSplit, levels: Levels) -> tuple[Floats, Indices]:
    """Return the best value and action over all ranks, in each of this rank's states.

    A bid is a row of four: a state, the best value that one rank found there, its first action at that value's level,
    and its first at that level or the one below. A rank's bids come in order of state, and go to the states' owners.
    """
    mine = np.concatenate([np.zeros((0, 4)), *bids])
    require_numbers(mine[:, 1])
    states, offered, at_top, near_top = split.to_owners(mine).T
    states = states.astype(np.intp) - split.start
    value = np.full(split.stop - split.start, -np.inf)
    policy = np.full(split.stop - split.start, np.inf)
    np.maximum.at(value, states, offered)
    require_numbers(np.abs(value))
    behind = levels.of(value[states]) - levels.of(offered)
    np.minimum.at(policy, states, np.where(behind == 0, near_top, np.where(behind == 1, at_top, _NONE)))
    if policy.max(initial=0) >= _NONE:
        raise HpcsdpError("rounding defeated the bounds on the actions. Set solver.skip_tiles = false.")
    return value, policy.astype(np.int32)
