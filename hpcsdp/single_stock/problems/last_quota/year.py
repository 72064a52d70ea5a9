"""Transition from a quota and a true stock to next year's stock."""

from collections.abc import Callable

import numpy as np

from hpcsdp.fishery.model.objective import Objective
from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import RowSplit
from hpcsdp.single_stock.operators.harvest_block import HarvestBlock
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff

_TILE = 128
"""Number of quotas in a tile, which is one product. A small table is then one tile, and needs few calls."""
_DENSE_POINTS = 401
"""Largest stock grid on which a dense F is quicker than its factors."""


class Year:
    """One year's harvest and growth under every quota.

    Arrays are (quota, stock), and whole on every rank. The ranks share each product by tiles of quotas.
    """

    def __init__(self, world: World, comm: Communicator) -> None:
        self.world, self.comm, self.by_quota = world, comm, RowSplit(world.quota.points, _TILE, comm)
        noise = NoiseMatrices(world, comm.poll)
        stock, quotas = world.stock.values, world.quota.values[self.by_quota.mine]
        payoff = Payoff(noise, Objective(discount=1.0), comm.poll)
        self._blocks = [
            HarvestBlock(noise, payoff, quotas[tile], keep_spectrum=True) for tile in self.by_quota.my_tiles
        ]
        self._grow, self._grow_forward = noise.growth.times, noise.growth.transposed_times
        if len(stock) <= _DENSE_POINTS:
            growth = noise.growth_kernel.rows(world.dynamics.grow(stock)).tocsr().toarray()
            self._grow, self._grow_forward = (lambda vectors: vectors @ growth.T), (lambda vectors: vectors @ growth)
        self.likelihood = noise.measurement_kernel.rows(stock).tocsr().T.toarray()
        """Mᵀ, (measured, stock)."""
        self.cumulative_likelihood = np.cumsum(np.pad(self.likelihood, ((1, 0), (0, 0))), axis=0)
        self.profit = self._each(lambda block, _: block.payoff, np.zeros((world.quota.points, len(stock))))
        """Expected profit of the year, (quota, stock)."""

    def back(self, later: Floats) -> Floats:
        """Return E later[q, next year's stock], given quota q and this year's stock."""
        return self._each(lambda block, rows: block.expect(self._grow(rows)), later)

    def forward(self, mass: Floats) -> Floats:
        """Return the mass at each quota and next year's stock, from that at each quota and this year's."""
        return self._each(lambda block, rows: self._grow_forward(block.forward(rows)), mass)

    def escapement(self) -> Floats:
        """Return the expected escapement, E max(x − h, 0)."""
        return self._each(HarvestBlock.back, np.tile(self.world.stock.values, (self.world.quota.points, 1)))

    def _each(self, work: Callable[[HarvestBlock, Floats], Floats], table: Floats) -> Floats:
        mine = table[self.by_quota.mine]
        done = np.empty(mine.shape)
        for block, tile in zip(self._blocks, self.comm.tracked(self.by_quota.my_tiles), strict=True):
            done[tile] = work(block, mine[tile])
        return self.by_quota.allgather(done)
