"""Keys of a model with several states."""

import json
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta

from hpcsdp.fishery.config.keys import flatten, nest
from hpcsdp.fishery.config.schema import MAX_YEARS, Table
from hpcsdp.fishery.config.tables import NonNegative, Number
from hpcsdp.runtime.storage.toml_text import dotted

YEAR = "year"
"""Name of the argument by which a function reads the year, counted from 0."""
BY_YEAR = "_by_year"
"""Suffix of a table that holds every year of a finite horizon."""
SURVEY = "_survey"
"""Suffix of a simulated series of a state's surveys."""
BELIEF = "_belief"
"""Suffix of an array with the probability of each value of a hidden state."""
ROW_SUM_TOLERANCE = 1e-6
"""Amount by which probabilities may miss a sum of 1, which allows for typed decimals. They are then rescaled."""

Numbers = Annotated[tuple[Number, ...], Meta(min_length=1)]


class GridKeys(Table, frozen=True):
    """Keys of a grid: either `points` from `min` to `max`, or a list of `values`."""

    min: Number | None = None
    max: Number | None = None
    points: Annotated[int, Meta(ge=2, le=10**7)] | None = None
    spacing: Literal["even", "log"] | None = None
    values: Numbers | None = None


class NoiseKeys(Table, frozen=True):
    """Distribution and size of a process, observation or implementation error."""

    distribution: Literal["uniform", "additive-uniform", "lognormal", "lognormal-median", "gamma", "normal"] = "uniform"
    sigma: NonNegative = 0.0


class MeasurementKeys(NoiseKeys, frozen=True):
    """Observation error of a state, and the belief about the state given an observation."""

    belief: Literal["bayes", "centered"] = "bayes"


class ControlKeys(GridKeys, frozen=True):
    """Keys of one table under [controls]."""

    implementation: NoiseKeys | None = None


class StateKeys(GridKeys, frozen=True):
    """Keys of one table under [states]."""

    after: str | None = None
    next: str | None = None
    noise: NoiseKeys | None = None
    below: Literal["clip", "end"] | None = None
    transition: str | tuple[tuple[Number, ...], ...] | None = None
    measurement: MeasurementKeys | None = None
    hidden: bool | None = None


class ShockKeys(Table, frozen=True):
    """Keys of a shock: either a `distribution` and a `sigma`, or a list of `values`."""

    distribution: Literal["normal", "lognormal"] | None = None
    sigma: NonNegative | None = None
    nodes: Annotated[int, Meta(ge=1, le=100)] | None = None
    values: Numbers | None = None
    weights: tuple[NonNegative, ...] | None = None


class ProfitKeys(Table, frozen=True):
    """Keys of [profit]."""

    function: str | Annotated[tuple[str, ...], Meta(min_length=1)]


class TimeKeys(Table, frozen=True):
    """Keys of [time]."""

    horizon: Literal["infinite", "average"] | Annotated[int, Meta(ge=1, le=MAX_YEARS)] = "infinite"
    discount_rate: NonNegative = 0.05
    scrap_value: Number | str = 0.0
    end_value: Number | str = 0.0


class SolverKeys(Table, frozen=True):
    """Keys of [solver]."""

    tolerance: Annotated[float, Meta(gt=0, lt=1)] = 1e-8
    max_iterations: Annotated[int, Meta(ge=1, le=10**9)] = 1000
    estimate_errors: bool = True


class Settings(NamedTuple):
    """All the keys of one model. The order of the `states` is that of the result's axes."""

    states: dict[str, StateKeys]
    controls: dict[str, ControlKeys]
    shocks: dict[str, ShockKeys]
    parameters: dict[str, float]
    profit: ProfitKeys
    time: TimeKeys
    solver: SolverKeys

    @property
    def years(self) -> int | None:
        """Length of a finite horizon, or None."""
        return None if isinstance(self.time.horizon, str) else self.time.horizon

    @property
    def hidden(self) -> str | None:
        """Name of the state that is never observed, if there is one."""
        return next((name for name, keys in self.states.items() if keys.hidden), None)

    @property
    def ending(self) -> list[str]:
        """Names of the states that end the fishery when they fall under their grids."""
        return [name for name, keys in self.states.items() if keys.below == "end"]

    @property
    def surveyed(self) -> list[str]:
        """Names of the states that are observed with error."""
        return [name for name, keys in self.states.items() if keys.measurement and keys.measurement.sigma]

    @property
    def flat(self) -> dict[str, Any]:
        """Every key that has a value, by its dotted name."""
        keys = flatten(json.loads(msgspec.json.encode(self._asdict())))
        return {key: value for key, value in keys.items() if value is not None and value != {}}

    @property
    def toml(self) -> str:
        """The keys as TOML, as a file stores them."""
        return dotted(nest(self.flat))
