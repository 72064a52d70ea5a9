"""Two-grid correction for large grids, at a cost that hardly grows with the grid.

`TwoGrid` takes about a hundred exact rows of the transition matrix for each policy. Here each row takes its
belief and its harvest in a few thousand bins, and F and M act only between the coarse points. That is good to about one
part in a thousand, which is all that the correction is good to anyway.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcsdp.fishery.distributions.noise import Noise
from hpcsdp.fishery.distributions.smooth import Smooth
from hpcsdp.fishery.grid import ON_POINT, Grid
from hpcsdp.mdp.two_grid import SMOOTH_ORDER, coarse_points, interpolation
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.single_stock.linalg.convolve import convolve
from hpcsdp.single_stock.linalg.noise_matrix import NoiseKernel
from hpcsdp.single_stock.linalg.smooth_rows import dense_rows, support_points
from hpcsdp.single_stock.problems.by_measurement.factored_engine import FactoredEngine

BINS = 2048
"""Largest number of bins into which the stocks are gathered."""
_NEGLIGIBLE = 1e-12
"""Size under which an entry is dropped from a row."""
Binned = tuple[float, Floats]
"""A binned distribution: the width of a bin in stock steps, and the mass at each multiple of that width."""


def in_bins(row: Floats) -> Binned:
    """Return a row over the stocks, with each entry shared between the two nearest multiples of a stride."""
    stocks = np.flatnonzero(row)
    stride = max(stocks[-1] / BINS, 1.0)
    (share, below), bins = np.modf(stocks / stride), round(stocks[-1] / stride) + 1
    lower = np.bincount(below.astype(np.intp), row[stocks] * (1 - share), bins + 1)
    upper = np.bincount(below.astype(np.intp) + 1, row[stocks] * share, bins + 1)
    return stride, (lower + upper)[:bins]


def _row_in_bins(noise: Noise, scheme: str, bins: Grid, centre: float) -> Floats:
    """Return a noise's row around `centre`, (bins,)."""
    if not isinstance(noise, Smooth) or centre <= ON_POINT * bins.step:
        return NoiseKernel(noise, scheme, bins).rows(np.array([centre])).dense(np.zeros(1, np.intp))[0]
    row, position = np.zeros(bins.points), np.array([centre / bins.step])
    first, stop = support_points(noise, bins, position)
    row[first[0] : stop[0]] = dense_rows(noise, scheme, bins, position, first, stop[0] - first[0])[0]
    return row


def _at_coarse_points(row: Floats, stride: float, points: Indices) -> Floats:
    """Return a row over the multiples of `stride`, times the interpolation matrix P from the coarse `points`.

    Only the part of P that the row reaches is built.
    """
    held = np.flatnonzero(np.abs(row) > _NEGLIGIBLE)
    first, stop = np.searchsorted(points, stride * held[[0, -1]])
    near, coarse = slice(max(first - SMOOTH_ORDER, 0), stop + SMOOTH_ORDER), np.zeros(len(points))
    coarse[near] = row[held] @ interpolation(points[near], SMOOTH_ORDER, stride * held)
    return coarse


def _coarse_row(scheme: str, noise: Noise, grid: Grid, centre: float, points: Indices) -> Floats:
    """Return a noise's row around `centre`, times P from the coarse `points` of its grid."""
    steps = math.ceil(min(noise.support(np.array([centre]))[1][0] / grid.step + 1, grid.points - 1))
    bins = Grid(steps * grid.step, min(steps, BINS) + 1)
    row = _row_in_bins(noise, scheme if steps <= BINS else "linear", bins, centre)
    return _at_coarse_points(row, steps / (bins.points - 1), points)


class BinnedTwoGrid:
    """`Corrector` that maps a residual r to δ = P (1 − L Z)⁻¹ L βFM r.

    P interpolates from the coarse measurements, L takes those to coarse escapements, and Z = βFM P. The ranks share the
    rows of all these matrices.
    """

    def __init__(self, engine: FactoredEngine[Any], binned: Callable[[int], Binned], per_e_fold: int = 8) -> None:
        """Set up the correction for an engine.

        `binned` gives a row of B, and the coarse grids have `per_e_fold` points to each factor of e.
        """
        self._engine, world, comm = engine, engine.world, engine.comm
        self._measured = coarse_points(world.measured.points, per_e_fold)
        self._stocks = coarse_points(world.stock.points, per_e_fold)
        dynamics, stock = world.dynamics, world.stock.values[self._stocks]

        rows = [(dynamics.growth_noise, world.stock, centre, self._stocks) for centre in dynamics.grow(stock).tolist()]
        rows += [(dynamics.measurement_noise, world.measured, centre, self._measured) for centre in stock.tolist()]
        coarse = comm.map(lambda row: _coarse_row(world.scheme, *row), rows)
        self._growth = engine.discount * np.array(coarse[: len(stock)])
        self._onward = self._growth @ np.array(coarse[len(stock) :])
        self._spread = interpolation(self._measured, SMOOTH_ORDER, np.arange(*engine.space.split.ranges[comm.rank]))
        # These are dealt from the last rank, since the first has the first guess to find.
        mine = range(comm.size - 1 - comm.rank, len(self._measured), comm.size)
        self._beliefs = {row: binned(int(self._measured[row])) for row in comm.tracked(mine)}

    def _escapement_row(self, stride: float, law: Floats, quota: float) -> Floats:
        """Return the distribution of the escapement at the coarse stocks, from a binned belief `law`.

        Implementation noise is in proportion to the quota, so under a quota of 0 the escapement is the stock.
        """
        if quota:
            world = self._engine.world
            width = stride * world.stock.step
            steps = max(min(len(law), round(world.harvest.top / width)), 1)
            harvest = _row_in_bins(world.dynamics.implementation_noise, "linear", Grid(steps * width, steps + 1), quota)
            (law,) = convolve(harvest[None, ::-1], law, steps, steps + len(law))
            law[0] = 1 - law[1:].sum()
        return _at_coarse_points(law, stride, self._stocks)

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        """Return this rank's part of the correction δ for a residual, under the policy."""
        engine, comm = self._engine, self._engine.comm
        quotas = engine.world.quota.step * engine.space.split.pick(policy, self._measured)
        later = self._growth @ engine.stocks.pick(engine.measurement.times(residual), self._stocks)
        laws = np.zeros((len(self._measured), len(self._stocks)))
        for row, belief in self._beliefs.items():
            comm.poll()
            laws[row] = self._escapement_row(*belief, quotas[row])
        laws = comm.allreduce_sum(laws)  # exact: one rank has each row
        return self._spread @ np.linalg.solve(np.eye(len(laws)) - laws @ self._onward, laws @ later)
