"""This module simulates any policy in any dynamics, drawing from the continuous distributions with no use of the
matrices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.model.dynamics import Dynamics
from hpcsdp.fishery.simulation.loop import DrawnYear, Fished, Policy, follow
from hpcsdp.runtime.arrays import Floats


class Start(NamedTuple):
    """This class represents the true stock in the first year, and the quota of the year before where that matters."""

    stock: float
    last_quota: float | None = None


class ModelStocks:
    """These are replicates of a stock that follows the dynamics. A year starts with a stock of at most `top`."""

    def __init__(self, dynamics: Dynamics, stock: float, replicates: int, seed: int, top: float) -> None:
        self._dynamics, self.stock, self._top = dynamics, np.full(replicates, float(stock)), top
        # Each noise has its own stream, so two policies or two surveys meet the same growth shocks.
        self._measuring, self._harvesting, self._growing = np.random.default_rng(seed).spawn(3)

    def survey(self) -> Floats:
        return self._dynamics.measurement_noise.sample(self.stock, self._measuring)

    def fish(self, quota: Floats) -> Fished:
        dynamics, stock = self._dynamics, self.stock
        harvest = dynamics.implementation_noise.sample(quota, self._harvesting)
        harvest = np.where(np.abs(harvest - stock) <= 1e-14 * stock, stock, harvest)  # rounding spares no fish
        catch = np.minimum(harvest, stock)
        following = dynamics.growth_noise.sample(dynamics.grow(stock - catch), self._growing)
        self.stock = np.minimum(following, self._top)
        return Fished(stock, catch, catch, dynamics.profit(stock, harvest), following)


def draw_years(
    dynamics: Dynamics, policy: Policy, start: Start, *, years: int, replicates: int, seed: int, top: float = 1e100
) -> Iterator[DrawnYear]:
    last_quota = np.full(replicates, float(start.last_quota or 0))
    return follow(
        ModelStocks(dynamics, start.stock, replicates, seed, top), policy.managers(last_quota), last_quota, years
    )
