"""The best quota for a band of measurements, in loops for Numba. Everything here is counted in grid steps.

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

from hpcsdp import compiling
from hpcsdp.arrays import Floats, Indices

_LEAF, _RADIX, _REACH, _ORDER = 8, 4, 8, 14
"""Blocks have the first times a power of the second many points, and span at most one part in the third of their x.
The series then shrinks by 16 a term, so the fourth many terms reach rounding."""
_NARROW, _NARROW_IN_BLOCKS = 8, 128
"""A plateau of harvests up to this wide is summed point by point, since a difference of sums would lose digits."""


class Harvests(NamedTuple):
    """I. Row q has `masses[q]` at `points[q]`, each (quotas, 4), and `height[q]` on `low[q]:high[q]`."""

    points: Indices
    masses: Floats
    low: Indices
    high: Indices
    height: Floats
    sigma: float
    spacing: float
    """Of the quotas."""


class Beliefs(NamedTuple):
    """B. Row y is `scale[y]`/x times: 1 on the stocks `first[y]:stop[y]`, and a row of a CSR block at its edges."""

    pointers: Indices
    stocks: Indices
    edges: Floats
    first: Indices
    stop: Indices
    scale: Floats
    inverse: Floats
    """1/x."""


class Future(NamedTuple):
    """E and its running sum, (2, stock); their moments, (2, blocks, order); and where each size of block starts."""

    values: Floats
    moments: Floats
    starts: Indices
    variation: Floats

    @classmethod
    def of(cls, escapement_value: Floats) -> "Future":
        values, levels, size = np.array([escapement_value, np.cumsum(escapement_value)]), [], _LEAF
        while size <= max(len(escapement_value) // _REACH, _LEAF):
            whole = values[:, : values.shape[1] // size * size].reshape(2, -1, size)
            levels.append(whole @ np.vander((np.arange(size) + 0.5) / size - 0.5, _ORDER))
            size *= _RADIX
        starts = np.cumsum([0, *(level.shape[1] for level in levels[:-1])])
        return cls(values, np.hstack(levels), starts, np.cumsum(np.abs(np.diff(escapement_value, prepend=0.0))))


def _over_stocks(future: Future, which: int, first: int, stop: int, harvest: int) -> float:
    """Σ f(x − harvest)/x over the stocks `first:stop`, where f is E or its running sum."""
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


def _first_row(future: Future, rows: Harvests, quota: int, first: int, stop: int) -> float:
    """Σ H[quota, x]/x over the stocks `first:stop`."""
    low, high, total = rows.low[quota], rows.high[quota], 0.0
    if high - low > _NARROW_IN_BLOCKS:
        total = _over_stocks(future, 1, first, stop, low) - _over_stocks(future, 1, first, stop, high)
    else:
        for harvest in range(low, high):
            total += _over_stocks(future, 0, first, stop, harvest)
    total *= rows.height[quota]
    for k in range(4):
        if rows.masses[quota, k]:
            total += rows.masses[quota, k] * _over_stocks(future, 0, first, stop, rows.points[quota, k])
    return total


def _harvested(values: Floats, row: Any, stock: int) -> float:
    """H at one stock."""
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
    """Q[start:, quota], into `out`."""
    p, m, values, inverse = rows.points[quota], rows.masses[quota], future.values, beliefs.inverse
    row = (p[0], p[1], p[2], p[3]), (m[0], m[1], m[2], m[3]), rows.low[quota], rows.high[quota], rows.height[quota]
    first, stop = beliefs.first[start], beliefs.stop[start]
    plateau, moved = _first_row(future, rows, quota, first, stop), 0.0
    for y in range(start, start + len(out)):
        while stop < beliefs.stop[y]:
            moved, stop = moved + inverse[stop] * _harvested(values, row, stop), stop + 1
        while first < beliefs.first[y]:
            moved, first = moved - inverse[first] * _harvested(values, row, first), first + 1
        edges = 0.0
        for k in range(beliefs.pointers[y], beliefs.pointers[y + 1]):
            edges += beliefs.edges[k] * inverse[beliefs.stocks[k]] * _harvested(values, row, beliefs.stocks[k])
        out[y - start] = beliefs.scale[y] * (plateau + moved + edges)


def _reach(beliefs: Beliefs, start: int, stop: int) -> tuple[int, Indices, float]:
    """The lowest stock in these rows of B, the highest in each, and their largest entry."""
    lowest, highest, peak = beliefs.first[start], beliefs.stop[start:stop].copy(), 0.0
    for y in range(start, stop):
        if beliefs.first[y] < beliefs.stop[y]:
            peak = max(peak, beliefs.scale[y] * beliefs.inverse[beliefs.first[y]])
        for k in range(beliefs.pointers[y], beliefs.pointers[y + 1]):
            stock = beliefs.stocks[k]
            peak = max(peak, beliefs.scale[y] * beliefs.edges[k] * beliefs.inverse[stock])
            lowest, highest[y - start] = min(lowest, stock), max(highest[y - start], stock)
    return lowest, highest, peak


def _best(
    future: Future,
    rows: Harvests,
    beliefs: Beliefs,
    start: int,
    height: float,
    gain: float,
    best: Floats,
    policy: Indices,
) -> None:
    """For the measurements from `start`: the `best` value, and the `policy` by the levels of `RunningArgmax`.

    An interval is passed over if it can beat its smallest quota by no more than `gain`. Otherwise a stock that is best
    taken whole would have every large quota tie. Intervals are taken widest first, so that `best` is soon near the top.
    """
    count, last = len(best), len(rows.low) - 1
    lowest, highest, peak = _reach(beliefs, start, start + count)
    most, top = highest.max(), len(future.variation) - 1
    cells = np.empty(64 * count)
    _column(future, rows, beliefs, 0, start, cells[:count])
    _column(future, rows, beliefs, last, start, cells[count : 2 * count])
    best[:] = np.maximum(cells[:count], cells[count : 2 * count])
    # A column is its quota, its rows, and the place in `cells` that its row 0 would have.
    columns, used = [(0, 0, count, 0), (last, 0, count, count)], 2 * count
    intervals, done = [(0, 1, 0, count)], 0
    while done < len(intervals):
        (left, right, begin, end), done = intervals[done], done + 1
        (a, _, _, at_a), (b, _, _, at_b) = columns[left], columns[right]
        least, greatest = rows.points[a, 0], rows.high[b] + 2
        varies = future.variation[min(max(most - least + 1, 0), top)] - future.variation[max(lowest - greatest - 1, 0)]
        bend = (
            peak
            * varies
            * rows.spacing
            * (b - a)
            * min(1.0, (1 + rows.sigma) ** 2 * (b - a) / (4 * rows.sigma * a + 1e-300))
        )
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
        _column(future, rows, beliefs, middle, start + first, column)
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


def _chosen(future: Future, rows: Harvests, beliefs: Beliefs, start: int, policy: Indices, out: Floats) -> None:
    """Q[y, policy[y]] for the measurements from `start`, a run of one quota at a time."""
    first = 0
    for y in range(1, len(out) + 1):
        if y == len(out) or policy[y] != policy[first]:
            _column(future, rows, beliefs, policy[first], start + first, out[first:y])
            first = y


class Loops(NamedTuple):
    best: Callable[..., None]
    chosen: Callable[..., None]


@cache
def compiled_loops() -> Loops | None:
    helpers: dict[str, Any] = {"inlined": [_harvested], "called": [_over_stocks, _first_row, _column, _reach]}
    best, chosen = compiling.compiled(_best, **helpers), compiling.compiled(_chosen)
    return Loops(best, chosen) if best and chosen else None
