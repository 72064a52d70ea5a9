"""Inner loop of the particle-filter policy, in the plain Python that Numba compiles."""

import numpy as np

from hpcsdp.runtime.arrays import Floats, Indices


def add_mean_futures(
    W: Floats,
    planes: tuple[Indices, Floats],
    first: tuple[Floats, Floats, float],
    second: tuple[Floats, Floats, float],
    masses: Floats,
    scores: Floats,
) -> None:
    """Add to `scores[path, a, b]` the mean over particles of W where the two controls a and b leave them.

    `W` is (planes, points of the first moved state, points of the second). `planes` has each particle's stencil over
    the other states, as (paths, particles, entries). `first` and `second` each have a moved state's grid, where each
    value of its control leaves each particle, as (paths, particles, values), and the level under which W counts for 0.
    `masses`, (paths, particles), are the particles' weights.
    """
    count_a, count_b = scores.shape[1], scores.shape[2]
    low_a, left_a, right_a = np.empty(count_a, np.int64), np.empty(count_a), np.empty(count_a)
    low_b, left_b, right_b = np.empty(count_b, np.int64), np.empty(count_b), np.empty(count_b)
    line, lines = np.empty(W.shape[2]), np.empty((W.shape[1], count_b))
    for path in range(len(masses)):
        for particle in range(masses.shape[1]):
            mass = masses[path, particle]
            if mass == 0:
                continue
            least_a, most_a = locate(first[0], first[1][path, particle], first[2], low_a, left_a, right_a)
            least_b, most_b = locate(second[0], second[1][path, particle], second[2], low_b, left_b, right_b)
            for i in range(least_a, most_a + 2):
                part = line[least_b : most_b + 2]
                part[:] = 0.0
                for e in range(planes[0].shape[2]):
                    weight = mass * planes[1][path, particle, e]
                    source = W[planes[0][path, particle, e], i, least_b : most_b + 2]
                    for j in range(len(part)):
                        part[j] += weight * source[j]
                row = lines[i]
                for b in range(count_b):
                    row[b] = left_b[b] * line[np.uint64(low_b[b])] + right_b[b] * line[np.uint64(low_b[b] + 1)]
            for a in range(count_a):
                lower, upper = lines[low_a[a]], lines[low_a[a] + 1]
                out, left, right = scores[path, a], left_a[a], right_a[a]
                for b in range(count_b):
                    out[b] += left * lower[b] + right * upper[b]


def locate(grid: Floats, values: Floats, floor: float, lows: Indices, lefts: Floats, rights: Floats) -> tuple[int, int]:
    """Fill in each value's lower point and two weights, and return the least and the largest of those points.

    Neighbouring values are usually near each other, so each search walks on from the last.
    """
    low, least, most = len(grid) // 2 - 1, len(grid), 0
    for number in range(len(values)):
        value = values[number]
        while low > 0 and value < grid[low]:
            low -= 1
        while low < len(grid) - 2 and value >= grid[low + 1]:
            low += 1
        share, goes_on = min(max((value - grid[low]) / (grid[low + 1] - grid[low]), 0.0), 1.0), value >= floor
        lows[number], lefts[number], rights[number] = low, goes_on * (1 - share), goes_on * share
        least, most = min(least, low), max(most, low)
    return least, most
