"""Dynamics discretised on grids."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsdp.fishery.config.schema import AXES, Config
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.digests import digests_of, typical_size
from hpcsdp.fishery.model.dynamics import Dynamics, Functions
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator

_GROWTH_SAMPLES = 257
"""Number of values of a user's growth function that results and checkpoints hold. It must never change."""


def grids_of(config: Config) -> dict[str, Grid]:
    """Return the stock, measured, harvest and quota grids, by those names."""
    axes = {name: getattr(config.grid, name) for name in AXES}
    return {name: Grid(float(a.max or config.grid.max), a.points or config.grid.points) for name, a in axes.items()}


@dataclass(frozen=True, kw_only=True)
class World:
    """All that fixes the matrices F, M and I and the profit: dynamics, four grids and a discretisation scheme."""

    dynamics: Dynamics
    stock: Grid
    measured: Grid
    harvest: Grid
    quota: Grid
    scheme: str = "linear"

    @classmethod
    def from_config(cls, config: Config, functions: Functions) -> "World":
        """Build the world that a configuration states, with the user's functions already loaded."""
        return cls(dynamics=Dynamics.from_config(config, functions), scheme=config.grid.scheme, **grids_of(config))

    @property
    def grids(self) -> dict[str, Grid]:
        """The four grids, by name."""
        return {name: getattr(self, name) for name in AXES}

    @property
    def most_points(self) -> int:
        """Number of points in the largest grid."""
        return max(grid.points for grid in self.grids.values())

    @property
    def typical_stock(self) -> float:
        """Carrying capacity, or the most that a user's growth function gives; at most the grid's top."""
        dynamics = self.dynamics
        capacity = float(dynamics.grow(self.stock.values).max()) if dynamics.user_growth else dynamics.growth.K
        return min(capacity, self.stock.top)

    @property
    def typical_quota(self) -> float:
        """Maximum sustainable yield without noise, rounded to a point of the quota grid."""
        escapement = np.linspace(0, self.stock.top, _GROWTH_SAMPLES)
        surplus = max((self.dynamics.grow(escapement) - escapement).max(), 0.0)
        return float(self.quota.values[self.quota.nearest(np.array(surplus))])

    def samples(self) -> dict[str, Floats]:
        """Return the user's functions at fixed arguments, by which an edit to one is noticed."""
        samples = {}
        if self.dynamics.user_growth:
            samples["growth.function"] = self.dynamics.grow(np.linspace(0, self.stock.top, _GROWTH_SAMPLES))
        if self.dynamics.user_profit:
            stock = self.stock.top * np.linspace(0, 1, 33)[:, None] ** 2
            samples["profit.function"] = self.dynamics.profit(stock, self.harvest.top * np.linspace(0, 1, 9)).ravel()
        return samples

    def digests(self, comm: Communicator) -> dict[str, Floats]:
        """Return the digests of the user's functions over the whole grids. All ranks must call this."""
        calls: dict[str, tuple[list[Any], list[Floats]]] = {
            "growth.function": ([self.dynamics.grow], [self.stock.values]),
            "profit.function": ([self.dynamics.profit], [self.stock.values, self.harvest.values]),
        }
        found: dict[str, Floats] = {}
        for key, samples in self.samples().items():
            found |= digests_of(key, *calls[key], typical_size(samples), comm)
        return found
