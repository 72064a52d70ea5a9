"""Exact rows of uniform noise, and of no noise. Positions here are in grid steps."""

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.grid import ON_POINT, Grid
from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.linalg.plateau import PlateauMatrix


def split_rows(grid: Grid, values: Floats) -> csr_array:
    """Return rows in which each value is shared between its two neighbouring points."""
    return uniform_rows(Uniform(0.0), "linear", grid, values).block


def uniform_rows(noise: Uniform, scheme: str, grid: Grid, centres: Floats) -> PlateauMatrix:
    """Return the row of each of `centres`, (centres, grid points), under any scheme.

    Inside its interval a uniform row is constant, so only the two points at each end are worked out.
    """
    top = grid.points - 1
    start, end = (grid.locate(limit)[:, None] for limit in noise.support(centres))
    first, last = (np.minimum(limit, top).astype(np.intp) for limit in (start, end))
    # Two points at each end can differ from the plateau between them.
    points = np.hstack([first, first + 1, last, last + 1])
    distinct = (points <= top) & np.hstack([first >= 0, first >= 0, last > first + 1, last > first])
    width = np.where(end > start, end - start, 1.0)
    height = 1 / np.maximum(width, 1.0)

    def mass_between(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Return the probability of each interval, and its mean there."""
        left, right = np.clip(left, start, end), np.clip(right, start, end)
        return (right - left) / width, (left + right) / 2

    next_point = np.where(points < top, points + 1.0, np.inf)
    left_mass, left_mean = mass_between(points - 1.0, points + 0.0)
    right_mass, right_mean = mass_between(points + 0.0, next_point)
    kept = np.where(points < top, points + 1 - right_mean, 1.0)
    mass = left_mass * np.maximum(left_mean - points + 1, 0.0) + right_mass * np.maximum(kept, 0.0)
    if scheme == "bin":
        mass, _ = mass_between(points - 0.5, next_point - 0.5)
    elif scheme == "midpoint":
        lowest, highest = np.ceil(start - ON_POINT), np.minimum(np.floor(end + ON_POINT), top)
        count = highest - lowest + 1
        inside = np.clip((top - start) / width, 0.0, 1.0)
        each = inside / np.maximum(count, 1.0)
        sampled = each * ((points >= lowest) & (points <= highest)) + (points == top) * (1 - inside)
        mass = np.where(count > 0, sampled, mass)
        height = np.where(last > first + 2, each, height)
    split = np.maximum(1 - np.abs(points - np.minimum(start, top)), 0.0)
    mass = np.where(end > start, mass, split)

    keep = distinct & (mass > 0)
    pointers = np.concatenate([[0], np.cumsum(keep.sum(axis=1))]).astype(np.int32)
    block = csr_array((mass[keep], points[keep].astype(np.int32), pointers), (len(centres), grid.points))
    low = np.minimum(first[:, 0] + 2, top)
    return PlateauMatrix(block, low, np.maximum(low, last[:, 0]), height[:, 0])
