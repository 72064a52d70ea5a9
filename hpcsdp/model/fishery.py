"""A configuration turned into the objects of the mathematics."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.config.keys import flatten
from hpcsdp.config.read import Source, load_config
from hpcsdp.config.schema import AXES, NOISES, Config
from hpcsdp.linalg.grid import ON_POINT, Grid
from hpcsdp.model import functions
from hpcsdp.model.functions import Function, UserFunction
from hpcsdp.model.growth import built_in_growth
from hpcsdp.model.noise import make_noise

FUNCTION_KEYS = {"growth.function": ("escapement",), "profit.function": ("stock", "harvest")}


def grids_of(config: Config) -> list[Grid]:
    """The stock, measured, harvest and quota grids."""
    axes = [getattr(config.grid, name) for name in AXES]
    return [Grid(axis.max or config.grid.max, axis.points or config.grid.points) for axis in axes]


@dataclass(eq=False)
class Fishery:
    """A model to solve. Making one imports nothing: `own` holds the user's functions, by key."""

    config: Config
    own: Mapping[str, UserFunction]

    def __post_init__(self) -> None:
        config = self.config
        self.stock, self.measured, self.harvest, self.quota = grids_of(config)
        tables = [getattr(config.noise, name) for name in NOISES]
        self.growth_noise, self.measurement_noise, self.implementation_noise = (
            make_noise(table.distribution, table.sigma) for table in tables
        )
        self.scheme = config.grid.scheme
        self.bayes = config.noise.measurement.belief == "bayes" and config.noise.measurement.sigma > 0
        self.discount = 1 / (1 + config.time.discount_rate)
        self.years = None if config.time.horizon == "infinite" else config.time.horizon
        self.user_profit = self.own.get("profit.function")
        self._growth = self.own.get("growth.function") or built_in_growth(config.growth)

    def grow(self, escapement: Floats) -> Floats:
        """f(escapement): next year's stock before noise."""
        return np.maximum(self._growth(escapement), 0.0)

    def profit(self, stock: Floats, harvest: Floats) -> Floats:
        """A year's profit from attempting `harvest`. The arguments broadcast."""
        alive = stock > 0
        if self.user_profit and alive.all():
            return self.user_profit(stock, harvest)
        if self.user_profit:
            stock, harvest, alive = np.broadcast_arrays(stock, harvest, alive)
            profit = np.zeros(stock.shape)
            if alive.any():
                profit[alive] = self.user_profit(stock[alive], harvest[alive])
            return profit
        terms = self.config.profit
        catch = np.minimum(stock, harvest)
        effort = catch / np.where(alive, stock, 1.0)
        return terms.price * catch - (terms.c0 + terms.c1 * effort) * effort

    def scrap(self, stock: Floats) -> Floats:
        time = self.config.time
        return np.where(stock >= time.scrap_threshold - ON_POINT * self.stock.step, time.scrap_value, 0.0)

    def changed(self, overrides: Mapping[str, Any]) -> "Fishery":
        return Fishery(load_config(self.config, overrides), self.own)

    def coarsened(self, points: int) -> "Fishery":
        """The same problem with at most `points` on each grid."""
        return self.changed({f"grid.{name}.points": min(getattr(self, name).points, points) for name in AXES})

    def samples(self) -> dict[str, Floats]:
        """The user's functions at fixed arguments: a way to notice that one was edited."""
        stock = self.stock.top * np.linspace(0, 1, 33)[:, None] ** 2
        harvest = self.harvest.top * np.linspace(0, 1, 9)
        samples = {}
        if "growth.function" in self.own:
            samples["growth.function"] = self.grow(np.linspace(0, self.stock.top, 257))
        if self.user_profit:
            samples["profit.function"] = self.profit(stock, harvest).ravel()
        return samples


def make_fishery(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    once: Callable[[Callable[[], Config]], Config] = lambda read: read(),
) -> Fishery:
    """Read what the user gave, and import the functions that it names or take those that it holds.

    `once` does the reading, so that a caller can have one process read for all.
    """
    given = flatten(overrides or {})
    if isinstance(source, Mapping):
        source, given = {}, flatten(source) | given
    callables: dict[str, Function] = {key: given[key] for key in FUNCTION_KEYS if callable(given.get(key))}
    named = given | {key: functions.name_of(function) for key, function in callables.items()}
    config = once(lambda: load_config(source, named))
    folders = [Path(source).parent, Path()] if isinstance(source, str | os.PathLike) else [Path()]
    own = {}
    for key, name in named_functions(config).items():
        function = callables.get(key) or functions.find(key, name, folders)
        own[key] = UserFunction(function, f'{key} = "{name}"', FUNCTION_KEYS[key])
    fishery = Fishery(config, own)
    fishery.samples()  # a function that cannot work fails now, not in mid-solve
    return fishery


def named_functions(config: Config) -> dict[str, str]:
    names = {"growth.function": config.growth.function, "profit.function": config.profit.function}
    return {key: name for key, name in names.items() if name}
