"""The maximum V[p, y] = max over allowed q of Q[q, y] − cost(p, q), in n log n for each measurement.

Under limits and a convex cost the best q never falls as p rises, whatever shape Q has. So the best q for the middle p
splits the search for those below it and those above: divide and conquer. The smallest q that comes within a tolerance
of the best never falls either, so a second pass finds that one for the tie rule. A fixed cost is one more comparison,
with staying put.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.runtime import compiling
from hpcsdp.runtime.arrays import Flags, Floats, Indices, expand_ranges, pieces
from hpcsdp.single_stock.problems.last_quota import maximum_kernel

COMPILED_FROM = 1 << 19
"""Number of states from which Numba's kernel is used, if Numba is installed. Below it, loading Numba does not pay."""
_CELLS_AT_ONCE = 1 << 15
"""Number of cells that, with their temporaries, fit in a core's second-level cache."""


class Changes(NamedTuple):
    """The `ChangeRules` on the grid of n quotas."""

    lowest: Indices
    """Number of the lowest quota allowed after each last quota, (n,)."""
    highest: Indices
    """Number of the highest quota allowed after each last quota, (n,)."""
    convex_cost: Floats
    """Cost of a change from the quota numbered p to that numbered q, at the index q − p + n − 1: (2n − 1,)."""
    fixed_cost: float

    @classmethod
    def on_the_grid(cls, rules: ChangeRules) -> "Changes":
        """Tabulate the limits and costs of `rules` on their grid of quotas."""
        values = rules.quotas.values
        cost = rules.convex_cost(np.concatenate([values[:0:-1], values]))
        return cls(*rules.allowed_points(values), convex_cost=cost, fixed_cost=float(rules.fixed_cost))


def best_quotas(
    Q: Floats, triggered: Flags, changes: Changes, tolerance: float, *, compiled: bool
) -> tuple[Floats, Indices]:
    """Return the value and the number of the best quota, each (last quota, measurements).

    `Q` is (quota, measurements). At a measurement that is `triggered`, the limit on cuts is lifted. Of the quotas
    within `tolerance` of the best, the smallest is chosen.
    """
    value, policy = np.empty(Q.shape), np.empty(Q.shape, np.int32)
    if compiled and (fill := _compiled_kernel()):
        fill(Q, triggered, *changes, tolerance, value, policy)
        return value, policy
    for first, last in pieces(0, Q.shape[1], max(1, _CELLS_AT_ONCE // len(Q))):
        found = _with_numpy(np.ascontiguousarray(Q[:, first:last].T), triggered[first:last], changes, tolerance)
        value[:, first:last], policy[:, first:last] = (each.T for each in found)
    return value, policy


@cache
def _compiled_kernel() -> Callable[..., None] | None:
    return compiling.compiled(maximum_kernel.fill_best_quotas)


def _with_numpy(Q: Floats, triggered: Flags, changes: Changes, tolerance: float) -> tuple[Floats, Indices]:
    """Do what `best_quotas` does without Numba, for a Q of shape (measurements, quota)."""
    lowest = np.where(triggered[:, None], 0, changes.lowest)
    moved, best = _monotone_search(Q, changes.convex_cost, lowest, np.broadcast_to(changes.highest, Q.shape), None)
    _, first = _monotone_search(Q, changes.convex_cost, lowest, best, moved - tolerance)
    moved -= changes.fixed_cost
    value, stay = np.maximum(moved, Q), np.arange(Q.shape[1])
    stays = (value - tolerance <= Q) & ((stay < first) | (moved < value - tolerance))
    return value, np.where(stays, stay, first)


def _monotone_search(
    Q: Floats, cost: Floats, lowest: Indices, highest: Indices, bar: Floats | None
) -> tuple[Floats, Indices]:
    """Return, for each measurement and p, the first q in range whose score reaches `bar`, or else the best score.

    All the p at one depth of the divide and conquer are done together.
    """
    rows, count = Q.shape
    scores, stride = np.empty(Q.shape), 1 << (count.bit_length() - 1)
    chosen = np.full((rows, count + 2), count - 1)  # p is in column p + 1, between two sentinels
    chosen[:, 0] = 0
    while stride:
        p = np.arange(stride - 1, count, 2 * stride)
        first = np.maximum(lowest[:, p], chosen[:, p + 1 - stride]).ravel()
        last = np.minimum(highest[:, p], chosen[:, np.minimum(p + 1 + stride, count + 1)]).ravel()
        search, q = expand_ranges(first, last + 1)
        starts = np.cumsum(last + 1 - first) - (last + 1 - first)
        in_q, in_cost = np.repeat(np.arange(rows) * count, len(p)), np.tile(count - 1 - p, rows)
        candidates = Q.ravel()[in_q[search] + q] - cost[in_cost[search] + q]
        wanted = np.maximum.reduceat(candidates, starts) if bar is None else bar[:, p].ravel()
        reaching = np.minimum.reduceat(np.where(candidates >= wanted[search], q, count), starts)
        scores[:, p], chosen[:, p + 1] = wanted.reshape(rows, -1), np.minimum(reaching, last).reshape(rows, -1)
        stride //= 2
    return scores, chosen[:, 1:-1]
