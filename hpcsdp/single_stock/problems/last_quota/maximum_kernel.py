"""The maximum of `maximum.py` as plain loops, for Numba to compile.

It gives the same values, to the last bit.
"""

import numpy as np

from hpcsdp.runtime.arrays import Flags, Floats, Indices

_COLUMNS = 16
"""Number of measurements that are copied in and out together, which is two cache lines of each row."""


def fill_best_quotas(
    Q: Floats,
    triggered: Flags,
    lowest: Indices,
    highest: Indices,
    cost: Floats,
    fixed_cost: float,
    tolerance: float,
    value: Floats,
    policy: Indices,
) -> None:
    """Fill `value` and `policy` with the best allowed quota after each last quota, net of the cost of the change."""
    count, width = Q.shape
    columns, chosen = np.empty((_COLUMNS, count)), np.empty((_COLUMNS, count), np.int32)
    moved, best = np.empty(count), np.empty(count + 2, np.intp)  # in `best`, p is at p + 1, between two sentinels
    best[0], best[-1], top_stride = 0, count - 1, 1
    while 2 * top_stride <= count:
        top_stride *= 2
    for start in range(0, width, _COLUMNS):
        taken = min(_COLUMNS, width - start)
        for q in range(count):
            for k in range(taken):
                columns[k, q] = Q[q, start + k]
        for k in range(taken):
            column, limited, stride = columns[k], 0 if triggered[start + k] else 1, top_stride
            while stride:
                for p in range(stride - 1, count, 2 * stride):
                    at = max(limited * lowest[p], best[p + 1 - stride])
                    last, shift = min(highest[p], best[min(p + 1 + stride, count + 1)]), count - 1 - p
                    most = column[np.uintp(at)] - cost[np.uintp(at + shift)]
                    for q in range(at + 1, last + 1):  # unsigned indices spare Numba its test for negative ones
                        score = column[np.uintp(q)] - cost[np.uintp(q + shift)]
                        at = q if score > most else at
                        most = max(score, most)
                    moved[p], best[p + 1] = most, at
                stride //= 2
            first = 0
            for p in range(count):
                first, bar, shift = max(first, limited * lowest[p]), moved[p] - tolerance, count - 1 - p
                while first < best[p + 1] and column[np.uintp(first)] - cost[np.uintp(first + shift)] < bar:
                    first += 1
                chosen[k, p] = first
            for p in range(count):
                move = moved[p] - fixed_cost
                most = max(move, column[p])
                if column[p] >= most - tolerance and (p < chosen[k, p] or move < most - tolerance):
                    chosen[k, p] = p
                column[p] = most
        for p in range(count):
            for k in range(taken):
                value[p, start + k], policy[p, start + k] = columns[k, p], chosen[k, p]
