"""The mean-growth approximation on the `factored` engine.

Q[y, q] = profit(y, q) + β·(the growth noise around μ(y, q))·V. The noise rows of a few quota columns are made
at a time, in factored form, and are kept for as long as a fixed allowance of memory lasts.
"""

import numpy as np

from hpcsdp.fishery.model.mean_growth import mean_growth
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.model.world import World
from hpcsdp.mdp.argmax import RunningArgmax, reduce_argmax
from hpcsdp.mdp.operator import Step
from hpcsdp.runtime.arrays import Floats, pieces, sup_norm
from hpcsdp.runtime.bounded_cache import BoundedCache
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.noise_matrix import NoiseKernel, NoiseMatrix
from hpcsdp.single_stock.operators.payoff import profit_scale
from hpcsdp.single_stock.problems.by_measurement.engine import Engine, Timing

KEPT_BYTES = 192 << 20
"""Bytes that a rank may use to cache means and noise rows. That holds every mean of a 5,001-point problem."""
_TILE_CELLS = 1 << 14
"""Number of cells in a tile, so that its rows fit in cache."""
_MOST_QUOTAS_A_TILE = 16
"""Largest number of quotas in a tile, so that a small problem still has tiles for several ranks."""
_QUADRATURE_ROWS = 256
"""Number of measurements that are integrated at once. Each has thousands of nodes."""
_BYTES_A_CELL = 250
"""Bytes for each cell whose noise row is cached."""
_QUADRATURE_BYTES = 80 << 20
"""Bytes for the quadrature's temporaries."""


def mean_growth_kernel(world: World) -> NoiseKernel:
    """Return the kernel of growth noise, which the approximation puts straight on the measured grid."""
    return NoiseKernel(world.dynamics.growth_noise, world.scheme, world.measured)


def _bytes_of(matrix: NoiseMatrix) -> int:
    exact = matrix.exact
    size = sum(a.nbytes for a in (exact.block.data, exact.block.indices, exact.low, exact.high, exact.height))
    return size + sum(panel.weights.nbytes + panel.rows.nbytes for panel in matrix.panels)


class MeanGrowthEngine(Engine):
    """Engine of the mean-growth approximation. Tiles of quotas go to the ranks in turn."""

    quick_points = 201

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether the configuration asks for the approximation."""
        return scenario.config.solver.approximation == "mean-growth"

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate the memory of the cache and of the quadrature."""
        return min(KEPT_BYTES, _BYTES_A_CELL * cls.cells(scenario) / ranks) + _QUADRATURE_BYTES

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return a timing whose set-up grows with the cells, since each needs its own integral."""
        return Timing(101, steps=20, builds_every_cell=True)

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        super().__init__(scenario, comm)
        world = self.world
        self._kernel, self._profit_scale = mean_growth_kernel(world), profit_scale(world)
        tiles = pieces(0, world.quota.points, min(_MOST_QUOTAS_A_TILE, max(1, _TILE_CELLS // self.states)))
        self._tiles = list(tiles)[comm.rank :: comm.size]
        # The means cost the most to make and the least to keep, so they have first call on the allowance.
        means = min(8 * self.states * sum(stop - start for start, stop in self._tiles), KEPT_BYTES)
        self._means, self._matrices = BoundedCache(means), BoundedCache(KEPT_BYTES - means, _bytes_of)

    def _mean(self, start: int, stop: int) -> Floats:
        world, parts = self.world, []
        for quota in world.quota.values[start:stop, None]:
            for a, b in pieces(0, self.states, _QUADRATURE_ROWS):
                self.comm.poll()
                parts.append(mean_growth(self.scenario, world.measured.values[a:b], quota))
        return np.concatenate(parts)

    def _matrix(self, start: int, stop: int) -> NoiseMatrix:
        return self._kernel.matrix(self._means.get(start, self._mean, start, stop))

    def step(self, value: Floats | None) -> Step:
        """Stream this rank's tiles of Q past a running argmax, and reduce it across ranks."""
        world, measured, split = self.world, self.world.measured.values, self.space.split
        later = self.scenario.objective.scrap(world.stock, measured) if value is None else split.allgather(value)
        future = self.discount * later
        best = RunningArgmax(self.states, scale := max(self._profit_scale, sup_norm(future)))
        for start, stop in self.comm.tracked(self._tiles):
            profit = world.dynamics.profit(measured, world.quota.values[start:stop, None])
            matrix = self._matrices.get(start, self._matrix, start, stop)
            best.offer(start, 0, profit + matrix.times(future).reshape(profit.shape))
        return reduce_argmax([best.bids()], split, scale)
