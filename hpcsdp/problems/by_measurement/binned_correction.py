"""The two-grid correction for large grids under wide noise, at a cost that hardly grows with the grid.

`TwoGrid` takes about a hundred exact rows of the transition matrix for each policy. Here each of those rows takes its
belief and its harvest in a few thousand bins, and F and M act only between the coarse points. That is good to about one
part in a thousand, which is all that the correction is good to anyway.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices
from hpcsdp.distributions.smooth import Smooth
from hpcsdp.distributions.table import Noise
from hpcsdp.linalg.convolve import convolve
from hpcsdp.linalg.grid import ON_POINT, Grid
from hpcsdp.linalg.noise_matrix import NoiseKernel
from hpcsdp.linalg.smooth_rows import dense_rows
from hpcsdp.mdp.two_grid import SMOOTH_ORDER, coarse_points, interpolation
from hpcsdp.problems.by_measurement.operator import MeasurementOperator

BINS = 2048


class _BinnedBelief(NamedTuple):
    """A row of B."""

    stride: float
    """The stock steps in a bin."""
    mass: Floats
    """At each multiple of the stride."""
    spread: csr_array
    """P from the coarse stocks to those multiples."""


def _row_in_bins(noise: Noise, scheme: str, bins: Grid, centre: float) -> Floats:
    """A noise's row around `centre`, (1, bins)."""
    first = np.zeros(1, np.intp)
    if isinstance(noise, Smooth) and centre > ON_POINT * bins.step:  # a third of the time of a sparse row
        return dense_rows(noise, scheme, bins, np.array([centre / bins.step]), first, bins.points)
    return NoiseKernel(noise, scheme, bins).rows(np.array([centre])).dense(first)


def _coarse_row(scheme: str, noise: Noise, grid: Grid, centre: float, points: Indices) -> Floats:
    """A noise's row around `centre`, times P from the coarse `points` of its grid."""
    steps = math.ceil(min(noise.support(np.array([centre]))[1][0] / grid.step + 1, grid.points - 1))
    bins = Grid(steps * grid.step, min(steps, BINS) + 1)
    (row,) = _row_in_bins(noise, scheme if steps <= BINS else "linear", bins, centre)
    return row @ interpolation(points, SMOOTH_ORDER, np.linspace(0, steps, bins.points))


class BinnedTwoGrid:
    """A `Corrector`: δ = P (1 − L Z)⁻¹ L βFM r. L takes coarse measurements to coarse escapements, and Z = βFM P.

    The ranks share the rows of all these matrices.
    """

    def __init__(self, operator: MeasurementOperator[Any], binned: Callable[[int], tuple[float, Floats]]) -> None:
        """`binned` gives a row of B as the stock steps in a bin, and the mass at each multiple of that."""
        self._operator, world, team = operator, operator.world, operator.team
        self._measured, self._stocks = coarse_points(world.measured.points), coarse_points(world.stock.points)
        dynamics, stock = world.dynamics, world.stock.values[self._stocks]

        rows = [(dynamics.growth_noise, world.stock, centre, self._stocks) for centre in dynamics.grow(stock).tolist()]
        rows += [(dynamics.measurement_noise, world.measured, centre, self._measured) for centre in stock.tolist()]
        coarse = team.map(lambda row: _coarse_row(world.scheme, *row), rows)
        self._growth = operator.discount * np.array(coarse[: len(stock)])
        self._onward = self._growth @ np.array(coarse[len(stock) :])
        self._my_states = slice(*(operator.states * rank // team.size for rank in (team.rank, team.rank + 1)))
        self._spread = interpolation(self._measured, SMOOTH_ORDER, np.arange(operator.states)[self._my_states])
        # These are dealt from the last rank, since the first has the first guess to find.
        mine = range(team.size - 1 - team.rank, len(self._measured), team.size)
        self._beliefs = {}
        for row in team.tracked(mine):
            stride, mass = binned(int(self._measured[row]))
            self._beliefs[row] = _BinnedBelief(
                stride, mass, interpolation(self._stocks, SMOOTH_ORDER, stride * np.arange(len(mass)))
            )

    def _escapement_row(self, belief: _BinnedBelief, quota: float) -> Floats:
        if not quota:  # the noise is in proportion to the quota
            return belief.mass @ belief.spread
        world = self._operator.world
        width = belief.stride * world.stock.step
        steps = max(min(len(belief.mass), round(world.harvest.top / width)), 1)
        harvest = _row_in_bins(world.dynamics.implementation_noise, "linear", Grid(steps * width, steps + 1), quota)
        (law,) = convolve(harvest[:, ::-1], belief.mass, steps, steps + len(belief.mass))
        law[0] = 1 - law[1:].sum()
        return law @ belief.spread

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        operator, team = self._operator, self._operator.team
        laws = np.zeros((len(self._measured), len(self._stocks)))
        for row, belief in self._beliefs.items():
            team.poll()
            laws[row] = self._escapement_row(belief, operator.world.quota.values[policy[self._measured[row]]])
        laws = team.allreduce_sum(laws)  # exact: one rank has each row
        later = self._growth @ operator.measurement.times(residual)[self._stocks]
        correction = np.zeros(len(residual))
        correction[self._my_states] = self._spread @ np.linalg.solve(
            np.eye(len(laws)) - laws @ self._onward, laws @ later
        )
        return team.allreduce_sum(correction)  # exact, again
