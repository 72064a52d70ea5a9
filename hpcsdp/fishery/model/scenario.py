"""Conversion of a configuration into the objects of the mathematical model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.fishery.config.keys import flatten
from hpcsdp.fishery.config.read import Source, check_overrides, load_config
from hpcsdp.fishery.config.schema import AXES, HUGE, MAX_POINTS, Config, DefaultTop
from hpcsdp.fishery.config.validate import with_top
from hpcsdp.fishery.model import functions
from hpcsdp.fishery.model.dynamics import Functions
from hpcsdp.fishery.model.functions import Function, UserFunction
from hpcsdp.fishery.model.growth import default_top
from hpcsdp.fishery.model.objective import Objective
from hpcsdp.fishery.model.world import World

FUNCTION_KEYS = {"growth.function": ("escapement",), "profit.function": ("stock", "harvest")}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A world, an objective and a belief, with the configuration that they came from.

    Making one imports none of the user's code.
    """

    config: Config
    user_functions: Functions

    @cached_property
    def world(self) -> World:
        """Dynamics on their grids."""
        return World.from_config(self.config, self.user_functions)

    @cached_property
    def objective(self) -> Objective:
        """Quantity that the manager maximises."""
        return Objective.from_config(self.config)

    @property
    def bayes(self) -> bool:
        """Whether the belief follows Bayes' rule, and is not just the observation error centred on the measurement."""
        measurement = self.config.noise.measurement
        return measurement.belief == "bayes" and measurement.sigma > 0

    @property
    def reference_stock(self) -> float:
        """Stock at which a result is summarised: the carrying capacity, or mid-grid if that is unknown or too high."""
        growth, top = self.config.growth, self.world.measured.top
        return growth.K if not growth.function and top >= growth.K else top / 2

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """Return the same scenario but for some keys. The grids stay as they are unless those keys name them."""
        fixed = with_top(self.config, float(self.config.grid.max))
        return Scenario(load_config(fixed, overrides), self.user_functions)

    def coarsened(self, points: int) -> "Scenario":
        """Return the same problem with at most `points` on each grid."""
        return self.changed(
            {f"grid.{name}.points": min(grid.points, points) for name, grid in self.world.grids.items()}
        )

    def regridded(self, *, intervals: float = 1.0, top: float = 1.0, axes: Sequence[str] = AXES) -> "Scenario":
        """Return the problem with the number of intervals and the top of each of `axes` scaled by these factors."""
        settings: dict[str, Any] = {}
        for name in axes:
            grid = self.world.grids[name]
            settings[f"grid.{name}.points"] = min(max(round((grid.points - 1) * intervals), 1) + 1, MAX_POINTS)
            settings[f"grid.{name}.max"] = min(grid.top * top, HUGE)
        return self.changed(settings)


def make_scenario(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    once: Callable[[Callable[[], Config]], Config] = lambda read: read(),
) -> Scenario:
    """Read what the user gave, and import the functions that it names or take those that it holds.

    `once` does the reading, so that a caller can have one process read for all.
    """
    given = flatten(check_overrides(overrides))
    if isinstance(source, Mapping):
        source, given = {}, flatten(source) | given
    callables: dict[str, Function] = {key: given[key] for key in FUNCTION_KEYS if callable(given.get(key))}
    named = given | {key: functions.name_of(function) for key, function in callables.items()}
    config = once(lambda: load_config(source, named))
    folders = [Path(source).parent, Path()] if isinstance(source, str | os.PathLike) else [Path()]
    loaded = {}
    for key, name in named_functions(config).items():
        function = callables.get(key) or functions.find(key, name, folders)
        loaded[key] = UserFunction(function, f'{key} = "{name}"', FUNCTION_KEYS[key])
    if "growth.function" in loaded and isinstance(config.grid.max, DefaultTop):
        config = once(lambda: with_top(config, DefaultTop(default_top(loaded["growth.function"], config.growth.K))))
    scenario = Scenario(config, loaded)
    scenario.world.samples()  # a function that cannot work fails now, not in mid-solve
    stocks = scenario.world.stock.top * np.linspace(0, 1, 258)[1:]
    for function in loaded.values():
        arguments = [stocks, stocks / 3][: len(function.arguments)]
        functions.refuse_random(function, arguments, function.label, "State randomness under [noise].")
    return scenario


def named_functions(config: Config) -> dict[str, str]:
    """Return the "module:name" of each user's function in the configuration, by its key."""
    names = {"growth.function": config.growth.function, "profit.function": config.profit.function}
    return {key: name for key, name in names.items() if name}
