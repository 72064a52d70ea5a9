"""Exact rows of smooth noise. Positions here are in grid steps."""

import numpy as np
from scipy.sparse import csr_array, vstack

from hpcsdp.fishery.distributions.smooth import Smooth
from hpcsdp.fishery.grid import Grid, gauss_legendre
from hpcsdp.runtime.arrays import Floats, Indices, pieces
from hpcsdp.single_stock.linalg.uniform_rows import split_rows

_CELLS_AT_ONCE = 1 << 15
"""Number of cells that, with their temporaries, fit in a core's second-level cache."""
_FINE = 12
"""Number of cells to one scale of the density from which they are integrated by quadrature.

There, differences of the closed forms would cancel to a relative error that grows as the square of the position.
"""


def support_points(noise: Smooth, grid: Grid, positions: Floats) -> tuple[Indices, Indices]:
    """Return the range of grid points that holds each row: two points at least."""
    low, high = noise.support(positions)
    first = np.minimum(low, grid.points - 2).astype(np.intp)
    return first, np.minimum(high + 2, grid.points).astype(np.intp)


def smooth_rows(noise: Smooth, scheme: str, grid: Grid, centres: Floats) -> csr_array:
    """Return the row of each of `centres`, (centres, grid points), cut off where the tails are negligible."""
    positions = grid.locate(centres)
    first, stop = support_points(noise, grid, positions)
    # Rows of about one length are computed together, padded to the longest.
    group = np.where(positions > 1e-100, np.ceil(np.log2(np.maximum(stop - first, 32))), 0)
    order = np.argsort(group, kind="stable")
    blocks = [split_rows(grid, centres[group == 0])]
    for size in np.unique(group[group > 0]):
        chosen = np.flatnonzero(group == size)
        width = int((stop - first)[chosen].max())
        starts = np.minimum(first[chosen], grid.points - width)
        mass = dense_rows(noise, scheme, grid, positions[chosen], starts, width)
        columns = (starts[:, None] + np.arange(width)).astype(np.int32)
        keep = (mass > 0) & (columns < stop[chosen, None])
        pointers = np.concatenate([[0], np.cumsum(keep.sum(axis=1))]).astype(np.int32)
        blocks.append(csr_array((mass[keep], columns[keep], pointers), (len(chosen), grid.points)))
    return vstack(blocks, format="csr")[np.argsort(order)]


def dense_rows(noise: Smooth, scheme: str, grid: Grid, positions: Floats, starts: Indices, width: int) -> Floats:
    """Return rows around `positions`, each over `width` points from its start. One start may serve them all."""
    rows = np.empty((len(positions), width))
    for a, b in pieces(0, len(rows), max(1, _CELLS_AT_ONCE // width)):
        points = (starts if len(starts) == 1 else starts[a:b])[:, None] + np.arange(width, dtype=float)
        rows[a:b] = _SCHEMES[scheme](noise, positions[a:b, None], points, grid.points - 1)
    rows /= rows.sum(axis=1, keepdims=True)
    return rows


def end_entries(noise: Smooth, scheme: str, grid: Grid, positions: Floats, count: int) -> Floats:
    """Return each row's unnormalised entries at the first `count` grid points and the top, (positions, count + 1)."""
    centres, top = positions[:, None], grid.points - 1
    if scheme == "midpoint":
        return _densities(noise, centres, np.append(np.arange(count, dtype=float), top)[None])
    low = _SCHEMES[scheme](noise, centres, np.arange(count + 1.0)[None], top)
    high = _SCHEMES[scheme](noise, centres, np.arange(top - 2.0, top + 1)[None], top)
    return np.hstack([low[:, :-1], high[:, -1:]])


def inner_entries(noise: Smooth, scheme: str, positions: Floats, points: Floats) -> Floats:
    """Return each row's unnormalised entries at `points`, (positions, points).

    The points must lie from `first_inner_point` to below the top, and need not be whole numbers.
    """
    along, weights = gauss_legendre(4)
    shifts, shares = {
        "linear": (np.concatenate([along - 1, along]), np.concatenate([weights * along, weights * (1 - along)])),
        "bin": (along - 0.5, weights),
        "midpoint": (np.zeros(1), np.ones(1)),
    }[scheme]
    places = points + shifts[:, None]
    densities = noise.pdf(np.log(places) - np.log(positions)[:, None, None])
    return np.einsum("csp,sp->cp", densities, shares[:, None] / places)


def first_inner_point(noise: Smooth) -> float:
    """Return the grid point from which cells are narrow enough for quadrature."""
    return 1 + _FINE / min(noise.sigma, 1.0)


def _linear(noise: Smooth, centres: Floats, points: Floats, top: int) -> Floats:
    mass, upper_share = _cells(noise, centres, points)
    rows = np.zeros((len(centres), points.shape[1]))
    rows[:, :-1] = mass - upper_share
    rows[:, 1:] += upper_share
    rows[:, -1:] += noise.above(points[:, -1:] / centres)
    return rows


def _bin(noise: Smooth, centres: Floats, points: Floats, top: int) -> Floats:
    edges = points + 0.5
    mass, _ = _cells(noise, centres, edges[:, :-1])
    return np.hstack([noise.below(edges[:, :1] / centres), mass, noise.above(edges[:, -2:-1] / centres)])


def _densities(noise: Smooth, centres: Floats, points: Floats) -> Floats:
    return np.where(points > 0, noise.density(np.maximum(points, 1.0), centres), noise.density_at_zero / centres)


def _midpoint(noise: Smooth, centres: Floats, points: Floats, top: int) -> Floats:
    density = _densities(noise, centres, points)
    total = density.sum(axis=1, keepdims=True)
    rows = density / np.where(total > 0, total, 1.0) * noise.below(top / centres)
    rows[:, -1:] += (points[:, -1:] == top) * noise.above(top / centres)
    return rows if total.all() else np.where(total > 0, rows, _linear(noise, centres, points, top))


_SCHEMES = {"linear": _linear, "bin": _bin, "midpoint": _midpoint}


def _cells(noise: Smooth, centres: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return, for each cell of width 1 between `edges`, its probability and E[X − left edge; X in the cell]."""
    left = edges[:, :-1]
    mass, moment = np.zeros((2, len(centres), left.shape[1]))
    coarse = int((left * min(noise.sigma, 1.0) < _FINE).sum(axis=1).max(initial=0))
    if coarse < left.shape[1]:
        log_centres = np.log(centres)
        for along, weight in zip(*gauss_legendre(4), strict=True):
            nodes = left[:, coarse:] + along
            part = noise.pdf(np.log(nodes) - log_centres)
            part *= weight / nodes
            mass[:, coarse:] += part
            part *= along
            moment[:, coarse:] += part
    if coarse:
        ratio = edges[:, : coarse + 1] / centres
        exact = _between(noise, ratio, 0)
        mass[:, :coarse] = exact
        moment[:, :coarse] = np.clip(centres * _between(noise, ratio, 1) - left[:, :coarse] * exact, 0, exact)
    return mass, moment


def _between(noise: Smooth, ratio: Floats, power: int) -> Floats:
    """Return E[Z^power] between neighbouring ratios, from the nearer tail."""
    lower, upper = np.diff(noise.below(ratio, power)), -np.diff(noise.above(ratio, power))
    return np.maximum(np.where(ratio[:, :-1] > 1, upper, lower), 0.0)
