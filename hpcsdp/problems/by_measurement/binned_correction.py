"""The two-grid correction for large grids under smooth noise, at a cost that hardly grows with the grid.

`TwoGrid` takes about a hundred exact rows of the transition matrix for each policy. Here each of those rows takes its
belief and its harvest in a few thousand bins, and F and M act only between the coarse points. That is good to about one
part in a thousand, which is all that the correction is good to anyway.
"""

import numpy as np

from hpcsdp.arrays import Floats, Indices
from hpcsdp.linalg.convolve import convolve
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.noise_matrix import NoiseKernel
from hpcsdp.mdp.two_grid import SMOOTH_ORDER, coarse_points, interpolation
from hpcsdp.problems.by_measurement.factored import FactoredOperator

_BINS = 8192
_TAIL = 1e-7
"""The belief above the last bin."""


class BinnedTwoGrid:
    """A `Corrector`: δ = P (1 − L Z)⁻¹ L βFM r. L takes coarse measurements to coarse escapements, and Z = βFM P."""

    def __init__(self, operator: FactoredOperator) -> None:
        self._operator, world, team = operator, operator.world, operator.team
        self._measured, self._stocks = coarse_points(world.measured.points), coarse_points(world.stock.points)
        self._spread = interpolation(self._measured, SMOOTH_ORDER)
        same = world.stock.points == world.measured.points
        self._stock_spread = self._spread if same else interpolation(self._stocks, SMOOTH_ORDER)
        growth = operator.growth.rows_times(self._stocks, self._stock_spread, team.map)
        self._onward = (
            operator.discount * growth @ operator.measurement.rows_times(self._stocks, self._spread, team.map)
        )
        self._mine = range(team.rank, len(self._measured), team.size)
        self._beliefs = [self._binned_belief(self._measured[row]) for row in team.tracked(self._mine)]

    def _binned_belief(self, measured: int) -> tuple[int, Floats]:
        """The stock steps in a bin, and the mass at each multiple of that. The mean is kept."""
        (row,) = self._operator.belief.factors.rows(np.array([measured]))
        reach = min(int(np.searchsorted(np.cumsum(row), 1 - _TAIL)) + 1, len(row))
        stride = -(-reach // _BINS)
        bins, share = np.pad(row[:reach], (0, -reach % stride)).reshape(-1, stride), np.arange(stride) / stride
        return stride, np.append(bins @ (1 - share), 0.0) + np.append(0.0, bins @ share)

    def _escapement_row(self, stride: int, belief: Floats, quota: float) -> Floats:
        world = self._operator.world
        width = stride * world.stock.step
        steps = max(min(len(belief), round(world.harvest.top / width)), 1)
        kernel = NoiseKernel(world.dynamics.implementation_noise, "linear", Grid(steps * width, steps + 1))
        harvest = kernel.rows(np.array([quota])).block.toarray()
        (law,) = convolve(harvest[:, ::-1], belief, steps, steps + len(belief))
        law[0] = 1 - law[1:].sum()
        return law @ self._stock_spread[np.minimum(stride * np.arange(len(law)), world.stock.points - 1)]

    def __call__(self, value: Floats, residual: Floats, policy: Indices, effort: int) -> Floats:
        operator = self._operator
        laws = np.zeros((len(self._measured), len(self._stocks)))
        for row, belief in zip(self._mine, self._beliefs, strict=True):
            operator.team.poll()
            laws[row] = self._escapement_row(*belief, operator.world.quota.values[policy[self._measured[row]]])
        laws = operator.team.allreduce_sum(laws)  # exact: one rank has each row
        later = operator.discount * operator.future(residual)[self._stocks]
        return self._spread @ np.linalg.solve(np.eye(len(laws)) - laws @ self._onward, laws @ later)
