"""Matrices of a world as dense arrays, for following the true stock on a small grid."""

from functools import cached_property

import numpy as np

from hpcsdp.fishery.model.objective import Objective
from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.linalg.uniform_rows import split_rows
from hpcsdp.single_stock.operators.assembled import AssembledMatrices


class DenseMatrices:
    """F, M and I as dense arrays, with the index tables that subtract a harvest from a stock."""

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
        """I, (quota, harvest)."""
        return self.assembled.harvest(self.world.quota.values).toarray()

    def after_harvest(self, by_escapement: Floats) -> Floats:
        """Return f(max(x − h, 0)), (stock, harvest), for a function f that is given `by_escapement`."""
        stock = self.world.stock.values
        return np.interp(stock[:, None] - self.world.harvest.values, stock, by_escapement)

    def quota_values(self, future: Floats) -> Floats:
        """Return H[q, x] = Σ_h I[q, h]·(profit(x, h) − penalty(x) + future(max(x − h, 0))).

        `future` is the discounted value of each escapement, (stock,).
        """
        return self.implementation @ (self.assembled.profit + self.after_harvest(future)).T - self.penalty

    def harvests(self, quota: Floats) -> Floats:
        """Return the rows of I for these quotas, which need not be on the quota grid."""
        points = self.world.quota.nearest(quota)
        if np.array_equal(self.world.quota.values[points], quota):
            return self.implementation[points]
        return self.assembled.harvest(quota).toarray()
