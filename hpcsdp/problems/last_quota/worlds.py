"""One or more true worlds side by side, for judging one table in all of them at once."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.linalg.grid import Grid
from hpcsdp.model.objective import Objective
from hpcsdp.model.world import World
from hpcsdp.operators.harvest_block import HarvestBlock
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.operators.payoff import Payoff
from hpcsdp.parallel.sharded import RowSplit
from hpcsdp.parallel.team import Team

_TILE = 64
"""Quotas in one product. A small table is then one tile, which spares it the cost of the calls."""
_DENSE_POINTS = 401
"""Up to this many stocks, a dense F is quicker than its factors."""


class _Year:
    """From a quota and a stock to next year's stock, in one world, for this rank's tiles of quotas."""

    def __init__(self, world: World, split: RowSplit) -> None:
        noise = NoiseMatrices(world, split.team.poll)
        payoff, quotas = Payoff(noise, Objective(discount=1.0), split.team.poll), world.quota.values[split.mine]
        self.blocks = [HarvestBlock(noise, payoff, quotas[tile], keep_spectrum=True) for tile in split.my_tiles]
        self.measurement = noise.measurement_kernel.rows(world.stock.values).tocsr().T.toarray()
        self._factors = noise.growth if world.stock.points > _DENSE_POINTS else None
        if self._factors is None:
            self._growth = noise.growth_kernel.rows(world.dynamics.grow(world.stock.values)).tocsr().toarray()

    def back(self, block: HarvestBlock, later: Floats) -> Floats:
        return block.expect(self._factors.times(later) if self._factors else later @ self._growth.T)

    def forward(self, block: HarvestBlock, stock: Floats) -> Floats:
        escapement = block.forward(stock)
        return self._factors.transposed_times(escapement) if self._factors else escapement @ self._growth


class Worlds:
    """Worlds that share their measured and quota grids. Each keeps its own stock grid.

    Their stocks are laid end to end on one axis, `stocks`, so that arrays are (quota, stocks) however many worlds
    there are. The arrays are whole on every rank, and the ranks share each product by tiles of quotas.
    """

    def __init__(self, members: Sequence[World], team: Team, *, measured: Grid | None = None) -> None:
        """`measured` is the table's grid, where each world counts the same points in units of its own."""
        self.members, self.team, self.quotas = members, team, members[0].quota
        self.measured = measured or members[0].measured
        edges = np.cumsum([0, *(world.stock.points for world in members)]).tolist()
        self.columns = [slice(first, last) for first, last in pairwise(edges)]
        self.by_quota = RowSplit(self.quotas.points, _TILE, team)
        self._years = [_Year(world, self.by_quota) for world in members]
        self.likelihood = np.hstack([year.measurement for year in self._years])
        """Mᵀ, (measured, stocks)."""
        self.cumulative_likelihood = np.cumsum(np.pad(self.likelihood, ((1, 0), (0, 0))), axis=0)
        self.profit = self._each(lambda year, block, _: block.payoff, np.zeros((self.quotas.points, edges[-1])))
        """The year's expected profit from each quota at each stock."""

    def joined(self, of_world: Callable[[World], Floats]) -> Floats:
        """An array over each world's stock grid, as one over `stocks`."""
        return np.concatenate([of_world(world) for world in self.members])

    def back(self, later: Floats) -> Floats:
        """E later[q, next year's stock], given quota q and this year's stock."""
        return self._each(_Year.back, later)

    def forward(self, mass: Floats) -> Floats:
        """The mass at each quota and next year's stock, from that at each quota and this year's."""
        return self._each(_Year.forward, mass)

    def escapement(self) -> Floats:
        """E max(x − h, 0) for each quota and stock."""
        stocks = np.tile(self.joined(lambda world: world.stock.values), (self.quotas.points, 1))
        return self._each(lambda year, block, values: block.back(values), stocks)

    def _each(self, work: Callable[[_Year, HarvestBlock, Floats], Floats], table: Floats) -> Floats:
        mine = table[self.by_quota.mine]
        done = np.empty(mine.shape)
        for number, tile in enumerate(self.team.tracked(self.by_quota.my_tiles)):
            for year, columns in zip(self._years, self.columns, strict=True):
                done[tile, columns] = work(year, year.blocks[number], mine[tile, columns])
        return self.by_quota.allgather(done)
