"""The true stock's year under a fixed policy, as a dense matrix.

On a small grid this is quicker than any structure. It also rounds each stock by its own scale, which a payoff
with a huge penalty needs.
"""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Range, pieces
from hpcsdp.linalg.uniform_rows import split_rows
from hpcsdp.model.objective import Objective
from hpcsdp.model.world import World
from hpcsdp.operators.assembled import AssembledMatrices
from hpcsdp.operators.noise_matrices import NoiseMatrices

_HARVESTS_AT_ONCE, _STOCKS_AT_ONCE = 32, 256


class DenseMatrices:
    """The parts of a `DenseChain` that do not depend on the policy."""

    def __init__(self, world: World, objective: Objective) -> None:
        self.world, self.assembled = world, AssembledMatrices(world)
        self.growth, self.measurement = self.assembled.growth.toarray(), self.assembled.measurement.toarray()
        self.penalty = objective.penalty(world.stock)
        self.harvest_in_steps = split_rows(world.stock, world.harvest.values)
        stocks = np.arange(world.stock.points)
        # Entry (x, s) of a stock × stock matrix, flattened, is read from the harvest of x − s steps.
        self.leaves_fish = (stocks > 0) & (stocks <= stocks[:, None])
        self.harvest_that_leaves = (len(stocks) + 1) * stocks[:, None] - stocks * self.leaves_fish

    @cached_property
    def implementation(self) -> Floats:
        return self.assembled.harvest(self.world.quota.values).toarray()

    def quota_values(self, future: Floats) -> Floats:
        """H[q, x] = Σ_h I[q, h]·(profit(x, h) − penalty(x) + future(max(x − h, 0))), for a future by escapement."""
        stock = self.world.stock.values
        later = np.interp(stock[:, None] - self.world.harvest.values, stock, future)
        return self.implementation @ (self.assembled.profit + later).T - self.penalty

    def harvests(self, quota: Floats) -> Floats:
        """The rows of I for these quotas, which need not be on the quota grid."""
        points = self.world.quota.nearest(quota)
        if np.array_equal(self.world.quota.values[points], quota):
            return self.implementation[points]
        return self.assembled.harvest(quota).toarray()


class DenseChain:
    """The same as `Chain`. `matrix`, (stock, stock), takes this year's true stock to next year's."""

    def __init__(self, matrices: DenseMatrices, quota: Floats) -> None:
        self.quota = quota
        harvest = matrices.measurement @ matrices.harvests(quota)
        self.payoff = np.einsum("xh,xh->x", harvest, matrices.assembled.profit) - matrices.penalty
        steps = np.ascontiguousarray(harvest @ matrices.harvest_in_steps)
        escapement = steps.ravel()[matrices.harvest_that_leaves] * matrices.leaves_fish
        escapement[:, 0] = np.triu(steps).sum(axis=1)
        self.matrix = escapement @ matrices.growth

    def back(self, next_year: Floats) -> Floats:
        return self.matrix @ next_year

    def forward(self, stock: Floats) -> Floats:
        return stock @ self.matrix


class StoredChain:
    """A `Chain` with its step from stock to escapement multiplied out, which pays when it is applied for many years.

    F stays in factored form, so making one takes O(n²) and not the O(n³) of a `DenseChain`.
    """

    def __init__(self, noise: NoiseMatrices, quota: Floats) -> None:
        world, count = noise.world, noise.world.stock.points
        self._growth = noise.growth
        distinct, which = np.unique(quota, return_inverse=True)
        harvests = noise.implementation_kernel.matrix(distinct)
        in_steps = csr_array(noise.harvest_in_steps.T)
        reach = min(int(noise.implementation_kernel.noise.support(distinct[-1:])[1][0] / world.stock.step) + 2, count)
        reach = min(reach + math.ceil(world.harvest.step / world.stock.step), count)
        # Row x is written backwards from column x, so that a harvest of k steps lands on the escapement x − k.
        spare = _HARVESTS_AT_ONCE
        padded = np.zeros((count, spare + count))
        for first, last in pieces(0, reach, _HARVESTS_AT_ONCE):
            by_quota = harvests.times(in_steps[first:last].toarray())
            strides = -padded.strides[1], sum(padded.strides)
            by_harvest = as_strided(padded[first:, spare:], (last - first, count - first), strides)
            by_harvest[:] = noise.measurement.times(by_quota[:, which])[
                :, first:
            ]  # smaller stocks are left with nothing
        self._escapement = padded[:, spare:]
        self._escapement[:, 0] = 1 - self._escapement[:, 1:].sum(axis=1)

    def back(self, next_year: Floats) -> Floats:
        by_escapement = self._growth.times(next_year)
        return np.concatenate([self._escapement[a:b, :b] @ by_escapement[:b] for a, b in self._pieces])

    def forward(self, stock: Floats) -> Floats:
        escapement = np.zeros(len(stock))
        for a, b in self._pieces:
            escapement[:b] += stock[a:b] @ self._escapement[a:b, :b]
        return self._growth.transposed_times(escapement)

    @cached_property
    def _pieces(self) -> list[Range]:
        """No escapement is above its stock, so products go a few stocks at a time and skip the empty triangle."""
        return list(pieces(0, len(self._escapement), _STOCKS_AT_ONCE))
