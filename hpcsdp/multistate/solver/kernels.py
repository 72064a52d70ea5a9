"""Inner loops of the Bellman step, in the plain Python that Numba compiles.

Indices are unsigned, which spares Numba a test for a negative one at each read.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcsdp.mdp.argmax import TIE
from hpcsdp.runtime import compiling
from hpcsdp.runtime.arrays import Floats, Indices

_ENTRIES_AT_ONCE = 6
"""Entries of the last factor that are summed at a time, each in a register of its own."""


@cache
def compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Return one of these loops, compiled if Numba is present."""
    kernel = compiling.compiled(function, inlined=(_best_of_the_others, _first_of_the_others))
    return kernel or function


def fill_products(table: Floats, first: int, columns: Indices, weights: Floats, ends: Indices, out: Floats) -> None:
    """Multiply `table` by a matrix whose every row is a Kronecker product of short rows, without forming that.

    `columns` and `weights`, (rows, entries), hold each row's factors side by side, and factor k ends at `ends[k]`. The
    columns are offsets in the flat table, so those of a product add up. `table` begins at the entry `first`. The last
    factor has an even number of entries.
    """
    most = 1
    for factor in range(len(ends) - 1):
        most *= ends[factor] - (ends[factor - 1] if factor else 0)
    offsets, masses = np.empty(most, np.int64), np.empty(most)
    for row in range(len(out)):
        at, weight = columns[row], weights[row]
        count, start = ends[0], ends[0]
        for m in range(count):
            offsets[m], masses[m] = at[m] - first, weight[m]
        for end in ends[1:-1]:
            for e in range(end - 1, start - 1, -1):  # the first copy overwrites its source, so it is made last
                column, mass, place = at[e], weight[e], (e - start) * count
                for m in range(count):
                    offsets[np.uint64(place + m)] = offsets[m] + column
                    masses[np.uint64(place + m)] = masses[m] * mass
            count, start = count * (end - start), end
        total, e = 0.0, start
        while e + _ENTRIES_AT_ONCE <= ends[-1]:
            c0, c1, c2, c3, c4, c5 = at[e], at[e + 1], at[e + 2], at[e + 3], at[e + 4], at[e + 5]
            s0 = s1 = s2 = s3 = s4 = s5 = 0.0
            for m in range(count):
                offset, mass = offsets[m], masses[m]
                s0 += mass * table[np.uint64(offset + c0)]
                s1 += mass * table[np.uint64(offset + c1)]
                s2 += mass * table[np.uint64(offset + c2)]
                s3 += mass * table[np.uint64(offset + c3)]
                s4 += mass * table[np.uint64(offset + c4)]
                s5 += mass * table[np.uint64(offset + c5)]
            total += weight[e] * s0 + weight[e + 1] * s1 + weight[e + 2] * s2
            total += weight[e + 3] * s3 + weight[e + 4] * s4 + weight[e + 5] * s5
            e += _ENTRIES_AT_ONCE
        while e < ends[-1]:
            c0, c1, s0, s1 = at[e], at[e + 1], 0.0, 0.0
            for m in range(count):
                s0 += masses[m] * table[np.uint64(offsets[m] + c0)]
                s1 += masses[m] * table[np.uint64(offsets[m] + c1)]
            total += weight[e] * s0 + weight[e + 1] * s1
            e += 2
        out[row] = total


def fill_best_choices(
    W: Floats,
    lines: Indices,
    others: tuple[Indices, Floats, Floats, Indices],
    own: tuple[Indices, Floats, Floats],
    stride: int,
    ended: float,
    value: Floats,
    policy: Indices,
) -> None:
    """Find the best choice along some lines of the grid, as `by_control.py` explains.

    `W` is (lines, points), and `value` and `policy` are (these lines, points). For each of these lines, `lines` has the
    line of W from which its offsets count, and its row in each of four tables: where the other controls move it, their
    profits, where the own control moves it, and that one's profits. `others` has offsets and weights, (rows, choices,
    entries), profits, (rows, choices), and the choices' numbers. `own` has the lower point, the share of the way to the
    next, and the profit, each (rows, points, values). An own value's number counts `stride` times in a choice's.
    A choice that ends the fishery is paid `ended` in place of W. Values tie within the share `TIE` of the best.
    """
    (offsets, weights, other_profits, numbers), (lows, shares, own_profits) = others, own
    points, values = W.shape[1], lows.shape[2]
    T, allowed = np.empty((len(numbers), points + 2)), np.empty(len(numbers), np.int64)
    U, runner_up, winner, bounds = np.empty(points + 2), np.empty(points + 2), np.empty(points + 2), np.empty(values)
    for line in range(len(lines)):
        base, moves, earns, own_moves, own_earns = lines[line]
        U[:], runner_up[:], winner[:], count = -np.inf, -np.inf, 0.0, 0
        for b in range(len(numbers)):
            if other_profits[earns, b] == -np.inf:
                continue
            row, profit, number = T[count], other_profits[earns, b], float(numbers[b])
            first = profit if weights[moves, b].any() else profit + ended
            for i in range(points):
                row[i] = first
            row[points] = row[points + 1] = profit + ended  # these two stand for an end by the own control
            for e in range(offsets.shape[2]):
                source, weight = W[base + offsets[moves, b, e]], weights[moves, b, e]
                for i in range(points):
                    row[i] += weight * source[i]
            for i in range(points + 2):
                new, old, second = row[i], U[i], runner_up[i]
                loser = old if new > old else new
                runner_up[i] = loser if loser > second else second
                winner[i] = number if new > old else winner[i]
                U[i] = new if new > old else old
            allowed[count] = numbers[b]
            count += 1
        for x in range(points):
            low, share, profits = lows[own_moves, x], shares[own_moves, x], own_profits[own_earns, x]
            top, second, leader = -np.inf, -np.inf, 0
            for a in range(values):
                under = np.uint64(low[a])
                bound = profits[a] + ((1 - share[a]) * U[under] + share[a] * U[under + np.uint64(1)])
                loser = top if bound > top else bound
                second = loser if loser > second else second
                leader = a if bound > top else leader
                top, bounds[a] = bound if bound > top else top, bound
            j, tie = low[leader], TIE * abs(top)
            is_clear = winner[j] == winner[j + 1] and min(U[j] - runner_up[j], U[j + 1] - runner_up[j + 1]) > tie
            if is_clear and second < top - tie:
                value[line, x], policy[line, x] = top, winner[j] + leader * stride
                continue
            best = profits[leader] + _best_of_the_others(T, count, j, share[leader])
            bounds[leader], tie = best, TIE * abs(best)
            for a in range(values if second >= best - tie else 0):
                if a != leader and bounds[a] >= best - tie:
                    bounds[a] = profits[a] + _best_of_the_others(T, count, low[a], share[a])
                    best = max(best, bounds[a])
                    tie = TIE * abs(best)
            chosen = np.iinfo(np.int32).max
            for a in range(values) if second >= best - tie else range(leader, leader + 1):
                if bounds[a] >= best - tie:
                    b = _first_of_the_others(T, count, low[a], share[a], profits[a], best - tie)
                    chosen = min(chosen, allowed[b] + a * stride)
            value[line, x], policy[line, x] = best, chosen


def _best_of_the_others(T: Floats, count: int, low: int, share: float) -> float:
    """Return the largest of the first `count` rows of T, read at a `share` of the way past the point `low`."""
    best, i = -np.inf, np.uint64(low)
    for b in range(count):
        found = (1 - share) * T[b, i] + share * T[b, i + np.uint64(1)]
        best = found if found > best else best
    return best


def _first_of_the_others(T: Floats, count: int, low: int, share: float, profit: float, bar: float) -> int:
    """Return the first of those rows that reaches the `bar` once the `profit` is added."""
    i = np.uint64(low)
    for b in range(count):
        if profit + ((1 - share) * T[b, i] + share * T[b, i + np.uint64(1)]) >= bar:
            return b
    return count - 1
