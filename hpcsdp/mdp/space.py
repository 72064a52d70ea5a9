"""How a value function is held, on every rank or shared among them, and the arithmetic that depends on that."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hpcsdp.arrays import Floats, Indices, sup_norm
from hpcsdp.parallel.sharded import RowSplit, ShardedArray
from hpcsdp.parallel.team import Team

_DEPENDENT = 1e-13
"""In Anderson's normal equations, directions weaker than this share of the strongest are rounding."""


class ValueSpace(Protocol):
    """Each method must be called by all ranks, and gives the same bits on any number of them."""

    team: Team
    history: int
    """How many earlier iterates Anderson's method may keep."""
    sharded: bool

    def zeros(self) -> Floats: ...

    def sup_norm(self, values: Floats) -> float: ...

    def mix(self, proposals: Sequence[Floats], moves: Sequence[Floats]) -> Floats:
        """Anderson's step: the affine combination of the proposals whose combined move is least."""
        ...

    def policy_shift(self, new: Indices, old: Indices) -> float:
        """The mean change in the action's number, as a share of the largest number in use."""
        ...

    def whole(self, values: Floats) -> Floats | ShardedArray:
        """These values as something that can be written to a file."""
        ...

    def stack(self, values: Sequence[Floats]) -> Floats | ShardedArray:
        """The same for several, along a new first axis."""
        ...

    def distribute(self, read: Callable[[slice], Floats], dtype: Any) -> Floats:
        """This rank's part of an array that only rank 0 can `read`, by slices of its first axis."""
        ...


class Replicated:
    """Every rank holds the whole vector, of shape (states,)."""

    history = 12
    """Beyond a dozen, earlier iterates no longer cut the number of steps."""
    sharded = False

    def __init__(self, states: int, team: Team) -> None:
        self._states, self.team = states, team

    def zeros(self) -> Floats:
        return np.zeros(self._states)

    def sup_norm(self, values: Floats) -> float:
        return sup_norm(values)

    def mix(self, proposals: Sequence[Floats], moves: Sequence[Floats]) -> Floats:
        def mixed() -> Floats:
            if len(moves) == 1:
                return proposals[0].copy()
            changes = np.diff(moves, axis=0)
            lengths = np.maximum(np.abs(changes).max(axis=1, keepdims=True), 1e-300)
            changes /= lengths
            weights = np.linalg.lstsq(changes @ changes.T, changes @ moves[-1], rcond=_DEPENDENT)[0]
            return proposals[-1] - weights @ (np.diff(proposals, axis=0) / lengths)

        return self.team.bcast(mixed)  # ranks on unlike processors must not drift apart

    def policy_shift(self, new: Indices, old: Indices) -> float:
        return float(np.abs(new - old).mean() / max(new.max(), 1e-300))

    def whole(self, values: Floats) -> Floats:
        return values

    def stack(self, values: Sequence[Floats]) -> Floats:
        return np.array(values)

    def distribute(self, read: Callable[[slice], Floats], dtype: Any) -> Floats:
        return self.team.bcast(lambda: read(slice(None)).astype(dtype))


class Sharded:
    """Each rank holds its own rows of a table, of shape (its rows, columns). Sums go tile by tile, in order."""

    sharded = True

    def __init__(self, split: RowSplit, columns: int, history: int) -> None:
        self.split, self.team, self._columns, self.history = split, split.team, columns, history

    def zeros(self) -> Floats:
        return np.zeros((self.split.stop - self.split.start, self._columns))

    def sup_norm(self, values: Floats) -> float:
        mine = max(values.max(initial=0), -values.min(initial=0))
        return float(self.team.allreduce_max(np.array([mine], dtype=float))[0])

    def mix(self, proposals: Sequence[Floats], moves: Sequence[Floats]) -> Floats:
        count = len(moves)
        if count == 1:
            return proposals[0]
        products = []
        for tile in self.split.my_tiles:
            rows = np.array([move[tile].ravel() for move in moves])
            rows[:-1] -= rows[1:]
            products.append(rows @ rows.T)
        gram = self.split.sum(products, (count, count))
        lengths = np.sqrt(np.maximum(np.diag(gram)[:-1], 1e-300))
        system, wanted = gram[:-1, :-1] / lengths / lengths[:, None], gram[:-1, -1] / lengths
        weights = self.team.bcast(lambda: np.linalg.lstsq(system, wanted, rcond=_DEPENDENT)[0]) / lengths
        mixed = proposals[-1].copy()
        for tile in self.split.my_tiles:
            for weight, earlier, later in zip(weights, proposals, proposals[1:], strict=False):
                mixed[tile] -= weight * (earlier[tile] - later[tile])
        return mixed

    def policy_shift(self, new: Indices, old: Indices) -> float:
        moved = self.split.sum([np.abs(new[tile] - old[tile]).sum() for tile in self.split.my_tiles])
        return float(moved) / (self.split.rows * self._columns * max(self.sup_norm(new), 1))

    def whole(self, values: Floats) -> ShardedArray:
        return ShardedArray(self.split, [values])

    def stack(self, values: Sequence[Floats]) -> Floats | ShardedArray:
        return ShardedArray(self.split, list(values), stacked=True) if len(values) else np.zeros(0)

    def distribute(self, read: Callable[[slice], Floats], dtype: Any) -> Floats:
        return self.split.scatter(read, self._columns, dtype)
