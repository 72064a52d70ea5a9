"""The payoff G[x, h] of attempting harvest `h` from stock `x`, as a sum of terms.

G is never stored:

    G[x, h] = profit(x, h) − penalty(x) + β W(max(x − h, 0))
            = base[x] + EscapementTerm + SavedCostTerm        with the built-in profit
            = base[x] + EscapementTerm + UserProfitTerm       with a user's

`base` does not depend on the harvest, so it plays no part in choosing a quota.
"""

import numpy as np

from hpcsdp.fishery.model.objective import Objective
from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.linalg.noise_matrix import Poll, never
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff_terms import EscapementTerm, PayoffTerm, SavedCostTerm, UserProfitTerm

_SAMPLES = 65
"""Number of stocks, and of harvests, at which a profit is sampled to learn its size."""


class Payoff:
    """A world's profit and an objective's penalty, split into a base and terms as the module describes."""

    def __init__(self, matrices: NoiseMatrices, objective: Objective, poll: Poll = never) -> None:
        world, dynamics = matrices.world, matrices.world.dynamics
        self.lattice, stock = matrices.lattice, world.stock.values
        self.scale = max(profit_scale(world), objective.risk_penalty)
        """Size of a year's payoff, against which ties and rounding are measured."""
        self.fixed: list[PayoffTerm]
        """Terms that do not depend on the future value."""
        if dynamics.user_profit:
            self.fixed = [UserProfitTerm(world, poll)]
            self._revenue = whole_stock = np.zeros(len(stock))
        else:
            self.fixed = [SavedCostTerm(world)] if dynamics.prices.c0 or dynamics.prices.c1 else []
            self._revenue, whole_stock = dynamics.prices.price * stock, dynamics.profit(stock, stock)
        self.fixed_base = whole_stock - objective.penalty(world.stock)
        """`base` less the future value of an extinct stock, (stock,)."""

    def base(self, future: Floats) -> Floats:
        """Return the part of the payoff that no harvest changes, from βW. Both are (..., stock)."""
        return self.fixed_base + future[..., :1]

    def escapement_value(self, future: Floats) -> Floats:
        """Return the value of leaving each escapement in place of selling it, from βW. Both are (..., stock)."""
        return future - future[..., :1] - self._revenue

    def terms(self, escapement_value: Floats, *, costs: bool = True) -> list[PayoffTerm]:
        """Return the terms of G less its base. Without `costs`, return the escapement's term alone."""
        return [EscapementTerm(self.lattice, escapement_value), *(self.fixed if costs else [])]


def sampled_profit(world: World) -> Floats:
    """Return the profit on a small grid of stocks and harvests."""
    stock, harvest = (np.linspace(0, grid.top, _SAMPLES) for grid in (world.stock, world.harvest))
    return world.dynamics.profit(stock[:, None], harvest)


def profit_scale(world: World) -> float:
    """Return the size of a year's best profit, or a tenth of the terms that add up to a profit if that is more."""
    profit, prices = sampled_profit(world), world.dynamics.prices
    built_in = prices.price * world.stock.top + prices.c0 + prices.c1
    summed = np.abs(profit).max() if world.dynamics.user_profit else built_in
    return float(max(np.abs(profit.max(axis=1)).max(), summed / 10))


def ordinary_profit(world: World) -> float:
    """Return the typical change in a year's profit over the range of harvests.

    It is a median, so a few huge penalties do not affect it.
    """
    steps = np.abs(np.diff(sampled_profit(world), axis=1))
    return float(np.median(steps[steps > 0])) * (_SAMPLES - 1) if steps.any() else 0.0
