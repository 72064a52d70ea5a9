"""The parts of G[x, h], the payoff of attempting harvest `h` from stock `x`. G is never stored.

    G[x, h] = base[x] + Escapement + SavedCost            with the built-in profit
    G[x, h] = base[x] + Escapement + OwnProfit            with a user's

`base` does not depend on the harvest, so it plays no part in choosing a quota.
"""

from collections.abc import Callable

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.linalg.lattice import Lattice
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.payoff_terms import EscapementTerm, PayoffTerm, SavedCostTerm, UserProfitTerm


class Payoff:
    """A fishery's profit, split as the module describes."""

    def __init__(self, fishery: Fishery, poll: Callable[[], None]) -> None:
        self.lattice = Lattice(fishery)
        stock, terms = fishery.stock.values, fishery.config.profit
        self.fixed: list[PayoffTerm]
        if fishery.user_profit:
            self.fixed = [UserProfitTerm(fishery, poll)]
            self._revenue = self._base = np.zeros(len(stock))
        else:
            self.fixed = [SavedCostTerm(fishery)] if terms.c0 or terms.c1 else []
            self._revenue = terms.price * stock
            self._base = fishery.profit(stock, stock)

    def split(self, future: Floats) -> tuple[Floats, Floats]:
        """`base` and the `worth` of escapement, given the discounted future value of each escapement."""
        return self._base + future[0], future - future[0] - self._revenue

    def parts(self, escapement_value: Floats) -> list[PayoffTerm]:
        return [EscapementTerm(self.lattice, escapement_value), *self.fixed]


def profit_scale(fishery: Fishery) -> float:
    """The size of a year's profit, against which ties and rounding are judged."""
    stock, harvest = (np.linspace(0, grid.top, 65) for grid in (fishery.stock, fishery.harvest))
    profit = fishery.profit(stock[:, None], harvest)
    terms = fishery.config.profit
    summed = np.abs(profit).max() if fishery.user_profit else terms.price * stock[-1] + terms.c0 + terms.c1
    return float(max(np.abs(profit.max(axis=1)).max(), summed / 10))
