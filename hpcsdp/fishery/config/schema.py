"""Every key of a one-stock configuration, with its default, its limits and the words that describe it."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

MAX_POINTS = 10_000_001
"""Most points on a grid: ten million intervals."""
MAX_YEARS = 100_000
"""Longest finite horizon."""
HUGE = 1e100  # far from overflow even when squared; also what refuses inf and nan
"""Largest magnitude of any number in a configuration, so that products of a few stay finite."""


def _key(allowed: str, meaning: str, **limits: Any) -> Meta:
    return Meta(title=meaning, description=allowed, **limits)


def _positive(meaning: str) -> Meta:
    return _key("a number above 0 (1e-100 to 1e100)", meaning, ge=1 / HUGE, le=HUGE)


def _non_negative(meaning: str) -> Meta:
    return _key("a finite number, 0 or more", meaning, ge=0, le=HUGE)


def _finite(meaning: str) -> Meta:
    return _key("a finite number", meaning, ge=-HUGE, le=HUGE)


def _function(meaning: str) -> Meta:
    return _key('"module:name"', meaning, pattern=r"^[^:\s]+:[^:\s]+$")


class DefaultTop(float):
    """Value of `grid.max` that the user did not give.

    It is worked out again whenever the stock's scale changes.
    """


TOP_OVER_CAPACITY = 2.0
"""Top of the default grid over the carrying capacity, as in Sethi et al. (2005)."""

Top = Annotated[float, _positive("the top of the grid, in stock units")]
Points = Annotated[int, _key(f"a whole number from 2 to {MAX_POINTS:,}", "evenly spaced from 0", ge=2, le=MAX_POINTS)]
Sigma = Annotated[float, _non_negative("the size of the noise, 0 for none")]
Years = Annotated[int, _key(f"a whole number of years from 1 to {MAX_YEARS:,}", "years", ge=1, le=MAX_YEARS)]
Scheme = Literal["linear", "bin", "midpoint"]
Multiplicative = Literal["uniform", "lognormal", "lognormal-median", "gamma"]
Distribution = Literal[Multiplicative, "additive-uniform"]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Base class of one table of a TOML file."""


class Axis(Table, frozen=True):
    """Keys that give one grid its own top and number of points."""

    max: Top | None = None
    points: Points | None = None


class Grids(Table, frozen=True):
    """Keys of [grid]."""

    max: Top = 200.0
    points: Points = 401
    scheme: Scheme = "linear"
    stock: Axis = Axis()
    measured: Axis = Axis()
    harvest: Axis = Axis()
    quota: Axis = Axis()


class Growth(Table, frozen=True):
    """Keys of [growth]."""

    model: Literal["logistic", "beverton-holt", "ricker", "allee", "pella-tomlinson"] = "logistic"
    r: Annotated[float, _non_negative("the intrinsic growth rate")] = 1.0
    K: Annotated[float, _positive("the carrying capacity")] = 100.0
    C: Annotated[float, _finite("allee only: the escapement below which the stock declines")] | None = None
    shape: (
        Annotated[float, _key("a number from 0.1 to 10", "pella-tomlinson only: 2 is the logistic", ge=0.1, le=10)]
        | None
    ) = None
    function: Annotated[str, _function("your own f(escapement), in place of the model")] | None = None


class GrowthNoise(Table, frozen=True):
    """Keys of [noise.growth], the process error."""

    distribution: Multiplicative = "uniform"
    sigma: Sigma = 0.0


class MeasurementNoise(Table, frozen=True):
    """Keys of [noise.measurement], the observation error."""

    distribution: Distribution = "uniform"
    sigma: Sigma = 0.0
    belief: Literal["bayes", "centered"] = "bayes"


class ImplementationNoise(Table, frozen=True):
    """Keys of [noise.implementation], the implementation error."""

    distribution: Distribution = "uniform"
    sigma: Sigma = 0.0


class Noises(Table, frozen=True):
    """The three tables under [noise]."""

    growth: GrowthNoise = GrowthNoise()
    measurement: MeasurementNoise = MeasurementNoise()
    implementation: ImplementationNoise = ImplementationNoise()


class Profit(Table, frozen=True):
    """Keys of [profit]."""

    price: Annotated[float, _non_negative("per unit of catch")] = 1.0
    c0: Annotated[float, _non_negative("cost per unit of catch/stock")] = 0.0
    c1: Annotated[float, _non_negative("cost per unit of (catch/stock) squared")] = 0.0
    function: Annotated[str, _function("your own profit(stock, harvest), in place of these")] | None = None
    extinct: Annotated[float, _finite("with your own function: the profit of each year once extinct")] | None = None


class Time(Table, frozen=True):
    """Keys of [time]."""

    horizon: Literal["infinite"] | Years = "infinite"
    discount_rate: Annotated[float, _non_negative("per year: 0.05 is 5%")] = 0.05
    scrap_value: Annotated[float, _finite("paid after the last year of a finite horizon ...")] = 0.0
    scrap_threshold: Annotated[float, _non_negative("... if the stock is at least this")] = 0.0


class Solver(Table, frozen=True):
    """Keys of [solver]."""

    engine: Literal["auto", "factored", "assembled"] = "auto"
    approximation: Literal["none", "mean-growth"] = "none"
    tolerance: Annotated[
        float, _key("a number above 0 and below 1", "error allowed, relative to the top value", gt=0, lt=1)
    ] = 1e-8
    max_iterations: Annotated[
        int, _key("a whole number from 1 to 1,000,000,000", "infinite horizon only", ge=1, le=10**9)
    ] = 1000
    skip_tiles: Annotated[bool, _key("true or false", "skip quotas that a bound proves cannot win")] = True
    estimate_errors: Annotated[
        bool, _key("true or false", "estimate what the value owes to the grid, from small extra solves")
    ] = True


class QuotaChange(Table, frozen=True):
    """Keys of [quota_change], which limit a change of quota or put a price on it."""

    max_increase: Annotated[float, _non_negative("the largest rise, as a share of last year's quota")] | None = None
    max_decrease: (
        Annotated[float, _key("a share from 0 to 1, so 15% is 0.15", "the largest cut, likewise", ge=0, le=1)] | None
    ) = None
    allowance: Annotated[float, _non_negative("a change this small is always allowed")] | None = None
    trigger: Annotated[float, _non_negative("below this measured stock, any cut is allowed")] | None = None
    linear_cost: Annotated[float, _non_negative("per unit of change")] | None = None
    quadratic_cost: Annotated[float, _non_negative("per unit of change squared")] | None = None
    fixed_cost: Annotated[float, _non_negative("for any change at all")] | None = None


class Risk(Table, frozen=True):
    """Keys of [risk], which put a penalty on a stock under its limit reference point."""

    limit: Annotated[float, _non_negative("the true stock to stay above (B_lim)")] | None = None
    penalty: Annotated[float, _non_negative("charged in each year that starts under the limit")] = 0.0


class Config(Table, frozen=True):
    """Validated, immutable configuration of one stock, with an attribute for each table.

    Make one with `load_config`.

    Examples
    --------
    >>> import hpcsdp
    >>> hpcsdp.load_config("reed").noise.growth.sigma
    0.1
    """

    grid: Grids = Grids()
    growth: Growth = Growth()
    noise: Noises = Noises()
    profit: Profit = Profit()
    time: Time = Time()
    solver: Solver = Solver()
    quota_change: QuotaChange = QuotaChange()
    risk: Risk = Risk()


def highest_stable_state(growth: Growth) -> float:
    """Return a built-in model's highest stable equilibrium: K, or an Allee threshold that lies above K."""
    return max(growth.K, growth.C or 0.0) if growth.model == "allee" else growth.K


def has_last_quota(config: Config) -> bool:
    """Say whether last year's quota is part of the state, as it is once any key of [quota_change] is set."""
    return config.quota_change != QuotaChange()


AXES = ("stock", "measured", "harvest", "quota")
NOISES = ("growth", "measurement", "implementation")
