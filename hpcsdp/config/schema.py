"""Every configuration key, with its default, its limits and the words that describe it."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

MAX_POINTS = 10_000_001
MAX_YEARS = 100_000
_HUGE = 1e100  # far from overflow even when squared; also what refuses inf and nan


def _key(allowed: str, meaning: str, **limits: Any) -> Meta:
    return Meta(title=meaning, description=allowed, **limits)


def _positive(meaning: str) -> Meta:
    return _key("a number above 0 (1e-100 to 1e100)", meaning, ge=1 / _HUGE, le=_HUGE)


def _non_negative(meaning: str) -> Meta:
    return _key("a finite number, 0 or more", meaning, ge=0, le=_HUGE)


def _finite(meaning: str) -> Meta:
    return _key("a finite number", meaning, ge=-_HUGE, le=_HUGE)


def _function(meaning: str) -> Meta:
    return _key('"module:name"', meaning, pattern=r"^[^:\s]+:[^:\s]+$")


Top = Annotated[float, _positive("the top of the grid, in stock units")]
Points = Annotated[int, _key(f"a whole number from 2 to {MAX_POINTS:,}", "evenly spaced from 0", ge=2, le=MAX_POINTS)]
Sigma = Annotated[float, _non_negative("0 is no noise; stock units for additive-uniform, else relative")]
Years = Annotated[int, _key(f"a whole number of years from 1 to {MAX_YEARS:,}", "years", ge=1, le=MAX_YEARS)]
Scheme = Literal["linear", "bin", "midpoint"]
Multiplicative = Literal["uniform", "lognormal", "lognormal-median", "gamma"]
Distribution = Literal[Multiplicative, "additive-uniform"]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One table of the TOML file."""


class Axis(Table, frozen=True):
    max: Top | None = None
    points: Points | None = None


class Grids(Table, frozen=True):
    max: Top = 200.0
    points: Points = 401
    scheme: Scheme = "linear"
    stock: Axis = Axis()
    measured: Axis = Axis()
    harvest: Axis = Axis()
    quota: Axis = Axis()


class Growth(Table, frozen=True):
    model: Literal["logistic", "beverton-holt", "ricker", "allee"] = "logistic"
    r: Annotated[float, _non_negative("the intrinsic growth rate")] = 1.0
    K: Annotated[float, _positive("the carrying capacity")] = 100.0
    C: Annotated[float, _finite("allee only: the escapement below which the stock declines")] | None = None
    function: Annotated[str, _function("your own f(escapement), in place of the model")] | None = None


class GrowthNoise(Table, frozen=True):
    distribution: Multiplicative = "uniform"
    sigma: Sigma = 0.0


class MeasurementNoise(Table, frozen=True):
    distribution: Distribution = "uniform"
    sigma: Sigma = 0.0
    belief: Literal["bayes", "centered"] = "bayes"


class ImplementationNoise(Table, frozen=True):
    distribution: Distribution = "uniform"
    sigma: Sigma = 0.0


class Noises(Table, frozen=True):
    growth: GrowthNoise = GrowthNoise()
    measurement: MeasurementNoise = MeasurementNoise()
    implementation: ImplementationNoise = ImplementationNoise()


class Profit(Table, frozen=True):
    price: Annotated[float, _non_negative("per unit of catch")] = 1.0
    c0: Annotated[float, _non_negative("cost per unit of catch/stock")] = 0.0
    c1: Annotated[float, _non_negative("cost per unit of (catch/stock) squared")] = 0.0
    function: Annotated[str, _function("your own profit(stock, harvest), in place of these")] | None = None


class Time(Table, frozen=True):
    horizon: Literal["infinite"] | Years = "infinite"
    discount_rate: Annotated[float, _non_negative("per year")] = 0.05
    scrap_value: Annotated[float, _finite("paid after the last year of a finite horizon ...")] = 0.0
    scrap_threshold: Annotated[float, _non_negative("... if the stock is at least this")] = 0.0


class Solver(Table, frozen=True):
    engine: Literal["auto", "factored", "assembled"] = "auto"
    approximation: Literal["none", "mean-growth"] = "none"
    tolerance: Annotated[
        float, _key("a number above 0 and below 1", "error allowed, relative to the top value", gt=0, lt=1)
    ] = 1e-8
    max_iterations: Annotated[
        int, _key("a whole number from 1 to 1,000,000,000", "infinite horizon only", ge=1, le=10**9)
    ] = 1000
    skip_tiles: Annotated[bool, _key("true or false", "skip quotas that a bound proves cannot win")] = True


class Config(Table, frozen=True):
    """A validated, immutable configuration. Make one with `load_config`."""

    grid: Grids = Grids()
    growth: Growth = Growth()
    noise: Noises = Noises()
    profit: Profit = Profit()
    time: Time = Time()
    solver: Solver = Solver()


AXES = ("stock", "measured", "harvest", "quota")
NOISES = ("growth", "measurement", "implementation")
