"""Search for the best quota in a band of measurements, in loops for Numba.

Everything here is counted in grid steps.

With E the value of an escapement, Q[y, q] = Σ_x B[y, x]·H[q, x] and H[q, x] = Σ_h I[q, h]·E(x − h).

A cell takes a constant time. A row of I is a plateau, so H is a difference of E's running sums. A row of B is a plateau
times 1/x, so down a column of Q it gains and loses only a few stocks. The first row of a column is summed in blocks,
by Taylor's series of 1/x on the blocks' moments.

Few cells are needed. Let g(h) = Σ_x B[y, x]·E(x − h). Its slopes differ by at most R, the largest entry of B's row
times the total variation of E over the escapements in reach. Q is the mean of g(q z) over z in 1 ± σ. So its slopes
differ by at most R too, and by parts |Q″| ≤ R (1 + σ)²/(2 σ q). Between two quotas a and a + d, Q is therefore at most

    their chord + c·t (1 − t),    c = R d·min(1, (1 + σ)² d/(4 σ a)),    at a + t d.

An interval is halved only for the measurements at which that can reach the best so far. No shape is assumed of Q.
Numba keys its cache on this file alone, so all that it compiles is here.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import comb

from hpcsdp.runtime import compiling
from hpcsdp.runtime.arrays import Floats, Indices

_LEAF = 64
"""Number of points in the smallest block."""
_RADIX = 4
"""Ratio of the lengths of successive sizes of block."""
_REACH = 8
"""Least ratio of a block's x to its length, so that the terms of the series shrink by 16 each."""
_ORDER = 14
"""Number of terms of the series, which then reaches rounding error."""
_NARROW = 8
"""Widest plateau of harvests that is summed point by point, since a difference of sums would lose digits."""
_NARROW_IN_BLOCKS = 128
"""The same as `_NARROW`, where the stocks are summed by blocks."""
_IN_A_LEAF = np.vander((np.arange(_LEAF) + 0.5) / _LEAF - 0.5, _ORDER)
"""Powers of each point's place in a smallest block, from −1/2 to 1/2, with the highest power first."""
_POWER = np.arange(_ORDER)[::-1]
_FROM_PARTS = np.vstack(
    [
        comb(_POWER, _POWER[:, None]) * offset ** np.maximum(_POWER - _POWER[:, None], 0) / float(_RADIX) ** _POWER
        for offset in np.arange(_RADIX) - (_RADIX - 1) / 2
    ]
)
"""Matrix from the moments of a block's parts, side by side, to its own, by the binomial theorem."""


class Harvests(NamedTuple):
    """The matrix I, given by the number of quotas, their spacing, and the σ of their noise."""

    quotas: int
    spacing: float
    sigma: float


class Beliefs(NamedTuple):
    """A band of rows of B.

    Row y is `scale[y]` times: 1/x on the stocks `first[y]:stop[y]`, and a CSR row at its edges.
    """

    pointers: Indices
    stocks: Indices
    edges: Floats
    first: Indices
    stop: Indices
    scale: Floats


class Future(NamedTuple):
    """The escapement value E, with the sums over it that a search needs.

    `values`, (2, stock), holds E and its running sum, and `moments`, (2, blocks, order), their moments in each block.
    `starts` is the first block of each size, and `variation` is E's total variation up to each stock.
    """

    values: Floats
    moments: Floats
    starts: Indices
    variation: Floats

    @classmethod
    def of(cls, escapement_value: Floats, loops: "Loops") -> "Future":
        """Compute the sums and moments of E, building each size of block from the next smaller."""
        values, variation = np.empty((2, len(escapement_value))), np.empty(len(escapement_value))
        loops.add_up(escapement_value, values, variation)
        levels = [values[:, : values.shape[1] // _LEAF * _LEAF].reshape(2, -1, _LEAF) @ _IN_A_LEAF]
        while blocks := levels[-1].shape[1] // _RADIX:
            levels.append(levels[-1][:, : _RADIX * blocks].reshape(2, blocks, -1) @ _FROM_PARTS)
        return cls(values, np.hstack(levels), np.cumsum([0, *(level.shape[1] for level in levels)]), variation)


def _add_up(escapement_value: Floats, values: Floats, variation: Floats) -> None:
    """Work out E, its running sum and its variation in one pass, since every rank repeats this."""
    total, varied, before = 0.0, 0.0, 0.0
    for at, value in enumerate(escapement_value):
        total, varied, before = total + value, varied + abs(value - before), value
        values[0, at], values[1, at], variation[at] = value, total, varied


def _row(rows: Harvests, quota: int) -> Any:
    """Return a row of I as four points, their masses, and a plateau of some height on `low:high`.

    They may overlap, and then add up.

    A harvest above the top of the grid leaves nothing, as one at the top does.
    """
    start, end = quota * rows.spacing * (1 - rows.sigma), quota * rows.spacing * (1 + rows.sigma)
    a, b = int(start), int(end)
    if a == b:
        return (a, a + 1, a, a), (a + 1 - (start + end) / 2, (start + end) / 2 - a, 0.0, 0.0), a, a, 0.0
    f, g, half = start - a, end - b, 0.5 / (end - start)
    masses = half * (1 - f) ** 2, -half * f**2, -half * (1 - g) ** 2, half * g**2
    return (a, a + 1, b, b + 1), masses, a + 1, b + 1, 2 * half


def _over_stocks(future: Future, which: int, first: int, stop: int, harvest: int) -> float:
    """Return Σ f(x − harvest)/x over the stocks `first:stop`, where f is E or its running sum."""
    at, end, total = max(first - harvest, 1), stop - harvest, 0.0
    while at < end:
        room, size, level = min(end - at, (at + harvest) // _REACH), _LEAF, 0
        if at & (size - 1) or size > room:
            total, at = total + future.values[which, at] / (at + harvest), at + 1
            continue
        while not at & (_RADIX * size - 1) and _RADIX * size <= room:
            size, level = _RADIX * size, level + 1
        block, inverse, series = future.starts[level] + at // size, 1 / (at + harvest + (size - 1) / 2), 0.0
        for power in range(_ORDER):
            series = future.moments[which, block, power] - size * inverse * series
        total, at = total + series * inverse, at + size
    return total


def _first_row(future: Future, row: Any, first: int, stop: int) -> float:
    """Return Σ H/x over the stocks `first:stop`."""
    (points, masses, low, high, height), total = row, 0.0
    if high - low > _NARROW_IN_BLOCKS:
        total = _over_stocks(future, 1, first, stop, low) - _over_stocks(future, 1, first, stop, high)
    else:
        for harvest in range(low, high):
            total += _over_stocks(future, 0, first, stop, harvest)
    total *= height
    for k in range(4):
        if masses[k]:
            total += masses[k] * _over_stocks(future, 0, first, stop, points[k])
    return total


def _harvested(values: Floats, row: Any, stock: int) -> float:
    """Return H at one stock."""
    (points, masses, low, high, height), total = row, 0.0
    if high - low > _NARROW:
        total = values[1, max(stock - low, 0)] - values[1, max(stock - high, 0)]
    else:
        for harvest in range(low, high):
            total += values[0, max(stock - harvest, 0)]
    total *= height
    for k in range(4):
        total += masses[k] * values[0, max(stock - points[k], 0)]
    return total


def _column(future: Future, rows: Harvests, beliefs: Beliefs, quota: int, start: int, out: Floats) -> None:
    """Write Q[start:, quota] for a band into `out`."""
    row, values, first, stop = _row(rows, quota), future.values, beliefs.first[start], beliefs.stop[start]
    plateau, moved = _first_row(future, row, first, stop), 0.0
    for y in range(start, start + len(out)):
        while stop < beliefs.stop[y]:
            moved, stop = moved + _harvested(values, row, stop) / stop, stop + 1
        while first < beliefs.first[y]:
            moved, first = moved - _harvested(values, row, first) / first, first + 1
        edges = 0.0
        for k in range(beliefs.pointers[y], beliefs.pointers[y + 1]):
            edges += beliefs.edges[k] * _harvested(values, row, beliefs.stocks[k])
        out[y - start] = beliefs.scale[y] * (plateau + moved + edges)


def _reach(beliefs: Beliefs) -> tuple[int, Indices, float]:
    """Return the lowest stock in a band of B, the highest in each row, and the largest entry."""
    lowest, highest, peak = beliefs.first[0], beliefs.stop.copy(), 0.0
    for y in range(len(highest)):
        if beliefs.first[y] < beliefs.stop[y]:
            peak = max(peak, beliefs.scale[y] / beliefs.first[y])
        for k in range(beliefs.pointers[y], beliefs.pointers[y + 1]):
            peak = max(peak, beliefs.scale[y] * beliefs.edges[k])
            lowest, highest[y] = min(lowest, beliefs.stocks[k]), max(highest[y], beliefs.stocks[k])
    return lowest, highest, peak


def _best(
    future: Future, rows: Harvests, beliefs: Beliefs, height: float, gain: float, best: Floats, policy: Floats
) -> None:
    """Find the `best` value for a band, and the `policy` by the levels of `RunningArgmax`.

    An interval is passed over if it can beat its smallest quota by no more than `gain`. Otherwise a stock that is best
    taken whole would have every large quota tie. Intervals are taken widest first, so that `best` is soon near the top.
    """
    count, last = len(best), rows.quotas - 1
    lowest, highest, peak = _reach(beliefs)
    most, top = highest.max(), len(future.variation) - 1
    cells = np.empty(64 * count)
    _column(future, rows, beliefs, 0, 0, cells[:count])
    _column(future, rows, beliefs, last, 0, cells[count : 2 * count])
    best[:] = np.maximum(cells[:count], cells[count : 2 * count])
    # A column is its quota, its rows, and the place in `cells` that its row 0 would have.
    columns, used = [(0, 0, count, 0), (last, 0, count, count)], 2 * count
    intervals, done = [(0, 1, 0, count)], 0
    while done < len(intervals):
        (left, right, begin, end), done = intervals[done], done + 1
        (a, _, _, at_a), (b, _, _, at_b) = columns[left], columns[right]
        least, greatest = _row(rows, a)[0][0], _row(rows, b)[3] + 2
        varies = future.variation[min(max(most - least + 1, 0), top)] - future.variation[max(lowest - greatest - 1, 0)]
        curved = min(1.0, (1 + rows.sigma) ** 2 * (b - a) / (4 * rows.sigma * a + 1e-300))
        bend = peak * varies * rows.spacing * (b - a) * curved
        first, stop = end, begin
        for y in range(begin, end):
            rise = cells[at_b + y] - cells[at_a + y]
            above_a = max(rise, 0.0) if abs(rise) >= bend else (rise + bend) ** 2 / (4 * bend)
            if above_a > gain and cells[at_a + y] + above_a >= best[y] - 2 * height and least < highest[y]:
                first, stop = min(first, y), y + 1
        if first >= stop or b - a < 2:
            continue
        if used + count > len(cells):
            cells = np.concatenate((cells, np.empty(len(cells))))
        middle, column = (a + b) // 2, cells[used : used + stop - first]
        _column(future, rows, beliefs, middle, first, column)
        for y in range(first, stop):
            best[y] = np.maximum(best[y], column[y - first])
        columns.append((middle, first, stop, used - first))
        intervals.append((left, len(columns) - 1, first, stop))
        intervals.append((len(columns) - 1, right, first, stop))
        used += stop - first
    policy[:], bottom = last, (np.floor(best / height) - 1) * height
    for quota, first, stop, at in columns:
        for y in range(first, stop):
            if cells[at + y] >= bottom[y]:
                policy[y] = min(policy[y], quota)


def _chosen(future: Future, rows: Harvests, beliefs: Beliefs, policy: Indices, out: Floats) -> None:
    """Write Q[y, policy[y]] for a band into `out`, a run of one quota at a time."""
    first = 0
    for y in range(1, len(out) + 1):
        if y == len(out) or policy[y] != policy[first]:
            _column(future, rows, beliefs, policy[first], first, out[first:y])
            first = y


class Loops(NamedTuple):
    """Compiled loops of the search."""

    best: Callable[..., None]
    chosen: Callable[..., None]
    add_up: Callable[..., None]


@cache
def compiled_loops() -> Loops | None:
    """Compile the loops once, or return None if Numba is not available."""
    best = compiling.compiled(_best, inlined=[_harvested, _row], called=[_over_stocks, _first_row, _column, _reach])
    chosen, add_up = compiling.compiled(_chosen), compiling.compiled(_add_up)
    return Loops(best, chosen, add_up) if best and chosen and add_up else None
