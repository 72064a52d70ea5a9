"""Warnings that a result, though solved exactly, may answer another question than the one that was meant."""

import numpy as np

from hpcsdp.fishery.config.keys import value_of
from hpcsdp.fishery.config.schema import NOISES, TOP_OVER_CAPACITY, Config, DefaultTop, highest_stable_state
from hpcsdp.fishery.config.slips import slips
from hpcsdp.fishery.grid import ON_POINT
from hpcsdp.fishery.model.growth import carrying_capacity
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.fishery.simulator import DrawnYear, Start, StockSimulator, draw_years, stacked
from hpcsdp.mdp.argmax import TIE
from hpcsdp.simulation.interface import Policy
from hpcsdp.single_stock.estimates import reference_start
from hpcsdp.single_stock.operators.payoff import ordinary_profit
from hpcsdp.single_stock.problems.by_measurement.dense_engine import MOST_DENSE_POINTS, PRECISION
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result

NOTABLE = 1e-3
"""Smallest yearly probability of running off a grid that gets a warning."""
_YEARS = 20
"""Years for which the policy is simulated, if the horizon is infinite."""
_MOST_YEARS = 200
"""Most years of a finite horizon that are simulated."""
_REPLICATES = 500
"""Number of trajectories. Their ten thousand years show an event of probability `NOTABLE` about ten times."""
_LEAST_STEPS = 20
"""Fewest grid steps below the carrying capacity. With fewer, the best escapement is off by over 5%."""
_PROFIT_SAMPLES = 65
"""Number of stocks, and of harvests from each, at which a user's profit is compared with that of extinction."""
_NEARLY_EXTINCT = 0.02
"""Fraction of the carrying capacity under which a stock is all but extinct."""
_DELIBERATE_CAP = 3
"""Multiple of MSY from which the quota grid's top is taken as an intended cap, under [quota_change] or [risk]."""
_BLURRED = 1e-3
"""Fraction of a value, or of a year's profit, at which the solver's tolerance starts to hide real differences."""


def setting_warnings(scenario: Scenario) -> list[str]:
    """Return the warnings that can be given before solving."""
    checks = (_coarse_grids, _narrow_noises, _idle_keys, _extinction_pays)
    return [*slips(scenario.config), *(warning for check in checks for warning in check(scenario))]


def capacity_of(scenario: Scenario) -> float | None:
    """Return the highest stable state of the built-in or the user's growth, or None if it has none."""
    grow = scenario.world.dynamics.user_growth
    return carrying_capacity(grow) if grow else highest_stable_state(scenario.config.growth)


def _key_of_the_top(scenario: Scenario, name: str) -> str:
    return f"grid.{name}.max" if getattr(scenario.config.grid, name).max else "grid.max"


def _coarse_grids(scenario: Scenario) -> list[str]:
    capacity = capacity_of(scenario)
    if capacity is None:
        asked = (
            "growth.function shows no carrying capacity, so the scale of the stock is unknown and the grid runs to "
            f"{scenario.world.stock.top:g}. Set grid.max to about twice the largest stock that you expect."
        )
        return [asked] * isinstance(scenario.config.grid.max, DefaultTop)
    name, grid = max(scenario.world.grids.items(), key=lambda item: item[1].step)
    if grid.step * _LEAST_STEPS <= capacity:
        return []
    suited = TOP_OVER_CAPACITY * capacity
    if grid.top > 2 * suited:
        cure = f"{_key_of_the_top(scenario, name)} = {suited:g}"
    else:
        key = f"grid.{name}.points" if getattr(scenario.config.grid, name).points else "grid.points"
        cure = f"{key} = {round(5 * _LEAST_STEPS * grid.top / capacity) + 1}"
    return [
        f"the {name} grid cannot resolve this stock: its step is {grid.step:.3g}, and the carrying capacity is "
        f"{capacity:g}. Set {cure}."
    ]


def low_top_warnings(scenario: Scenario) -> list[str]:
    """Warn if the stock grid ends below the carrying capacity."""
    capacity, top = capacity_of(scenario), scenario.world.stock.top
    if capacity is None or top >= capacity:
        return []
    return [
        f"the stock grid ends at {top:g}, below the carrying capacity of {capacity:g}, so the stock can never grow to "
        f"its size. Set {_key_of_the_top(scenario, 'stock')} = {TOP_OVER_CAPACITY * capacity:g}."
    ]


def _narrow_noises(scenario: Scenario) -> list[str]:
    world, found = scenario.world, []
    grids = {"growth": world.stock, "measurement": world.measured, "implementation": world.harvest}
    if scenario.config.solver.approximation == "mean-growth":
        grids = {"growth": world.measured}  # its other noises are never put on a grid
    for name in NOISES:
        noise = getattr(world.dynamics, f"{name}_noise")
        spread = noise.sigma * (1 if noise.additive else world.typical_stock / 2)
        if world.scheme != "linear" and name in grids and 0 < spread < grids[name].step:
            found.append(
                f"the {name} noise (about ±{spread:.3g}) is narrower than a grid step ({grids[name].step:.3g}), so "
                f'grid.scheme = "{world.scheme}" shifts its mean. Use "linear" or more points.'
            )
    return found


def _idle_keys(scenario: Scenario) -> list[str]:
    config, world, found = scenario.config, scenario.world, []
    if config.time.scrap_value and not scenario.objective.years:
        found.append("time.scrap_value has no effect with an infinite horizon.")
    if config.growth.shape is not None and config.growth.model != "pella-tomlinson":
        found.append(f'growth.shape has no effect with growth.model = "{config.growth.model}".')
    if config.growth.C is not None and config.growth.model != "allee":
        found.append(f'growth.C has no effect with growth.model = "{config.growth.model}", only with "allee".')
    replaced = {"growth": ["model", "r", *["K"] * bool(capacity_of(scenario))], "profit": ["price", "c0", "c1"]}
    keys = [f"{table}.{name}" for table, names in replaced.items() if getattr(config, table).function for name in names]
    for key in keys:
        if value_of(config, key) != value_of(Config(), key):
            found.append(f"{key} has no effect, since your {key.partition('.')[0]}.function takes its place.")
    if config.quota_change.trigger and config.quota_change.max_decrease is None:
        found.append("quota_change.trigger has no effect without quota_change.max_decrease, the limit that it lifts.")
    if world.dynamics.user_profit:
        stock = np.linspace(0, min(world.stock.top, world.harvest.top / 2), 9)[1:]
        whole = world.dynamics.profit(stock, stock)
        if (world.dynamics.profit(stock, 2 * stock) > whole + 1e-9 * np.abs(whole)).any():
            found.append(
                "profit.function pays for harvest beyond the stock. Its second argument is the harvest "
                "attempted: the catch is np.minimum(stock, harvest)."
            )
    return found


def _extinction_pays(scenario: Scenario) -> list[str]:
    """Warn where a living stock is worth less than none, so that the best policy may be to wipe it out.

    Stocks that are all but extinct, or that a huge penalty forbids, count only if no steady catch beats extinction.
    """
    world, objective, found = scenario.world, scenario.objective, []
    if objective.years and objective.scrap_value < 0 < objective.scrap_threshold:
        found.append(
            "time.scrap_value is negative, so an extinct stock is worth more after the last year than a living one."
        )
    if not world.dynamics.user_profit:
        return found
    stock = world.stock.values[np.unique(np.geomspace(1, world.stock.points - 1, _PROFIT_SAMPLES).astype(int)), None]
    profit = world.dynamics.profit(stock, np.minimum(stock, world.harvest.top) * np.linspace(0, 1, _PROFIT_SAMPLES))
    extinct, best = world.dynamics.prices.extinct or 0.0, profit.max(axis=1)
    worse, is_forbidden = best < extinct - 1e-9 * np.abs(best).max(), best < extinct - 1000 * ordinary_profit(world)
    matters = (worse & ~is_forbidden & (stock[:, 0] > _NEARLY_EXTINCT * world.typical_stock)).any()
    grown = world.dynamics.grow(stock)
    sustained = world.dynamics.profit(grown, np.maximum(grown - stock, 0.0))[grown >= stock]
    if worse.any() and (matters or sustained.max(initial=-np.inf) < extinct):
        found.append(
            f"extinction earns {extinct:g} a year, which is more than profit.function gives for any harvest from a "
            f"stock of {stock[worse].max():.3g}. So the policy may wipe the stock out. If that is not meant, set "
            f"profit.extinct to what a year with no fish is worth, such as {profit[0, 0]:.4g}, the profit of no catch."
        )
    return found


def trial_years(
    scenario: Scenario, policy: Policy, start: Start, years: int | None = None, replicates: int = _REPLICATES
) -> DrawnYear:
    """Return a seeded simulation in which the stock is held to the top of its grid, as it is in the matrices."""
    simulator = StockSimulator(scenario.world.dynamics, scenario.world.stock.top)
    years = years or min(scenario.objective.years or _YEARS, _MOST_YEARS)
    return stacked(draw_years(simulator, policy, start.batch(replicates), years, 0))


def overruns(scenario: Scenario, drawn: DrawnYear) -> dict[str, float]:
    """Return the grids whose tops are passed notably often, each with the yearly probability of that."""
    world = scenario.world
    values = {"stock": drawn.next_stock, "harvest": drawn.catch}
    if world.measured.top < world.stock.top:  # otherwise its top point still stands for the largest stocks
        values["measured"] = drawn.measured
    shares = {name: float(np.mean(drawn > world.grids[name].top * (1 + 1e-9))) for name, drawn in values.items()}
    return {name: share for name, share in shares.items() if share >= NOTABLE}


def policy_warnings(scenario: Scenario, policy: QuotaTable, result: Result) -> list[str]:
    """Return the warnings that show when the policy is followed from the typical stock."""
    drawn = trial_years(scenario, policy, reference_start(scenario)._replace(stock=scenario.world.typical_stock))
    passed = overruns(scenario, drawn)
    found = [] if "stock" in passed else low_top_warnings(scenario)
    for name, share in passed.items():
        top, what = scenario.world.grids[name].top, {"harvest": "catch", "measured": "measured stock"}.get(name, name)
        enough = max(2 * top, TOP_OVER_CAPACITY * (capacity_of(scenario) or 0) * (name == "stock"))
        found.append(
            f"the top of the {name} grid ({top:g}) is too low: under this policy the {what} passes it with "
            f"probability about {100 * share:.2g}% a year, and is cut back to it. "
            f"Raise {_key_of_the_top(scenario, name)} to {enough:g}."
        )
    return found + _capped_quota(scenario, policy, result, drawn)


def _capped_quota(scenario: Scenario, policy: QuotaTable, result: Result, drawn: DrawnYear) -> list[str]:
    world, objective = scenario.world, scenario.objective
    name = "harvest" if world.harvest.top < world.quota.top else "quota"
    top = world.grids[name].top
    managed = objective.change is not None or objective.risk_limit is not None
    if managed and name == "quota" and top >= _DELIBERATE_CAP * world.typical_quota:
        return []
    edge, where = top - ON_POINT * world.quota.step, None
    if np.mean((drawn.quota >= edge) & (drawn.catch < drawn.stock * (1 - 1e-6))) >= NOTABLE:
        where = "in later years"
    if objective.change is None:  # limits on a cut can hold a quota at the top by themselves
        first = (result.quota >= edge) & (result.expected_escapement > 1e-6 * world.stock.top)
        beyond = (result.measured > top + world.quota.step) & (top < world.stock.top)
        if first.any():
            where = f"from a measured stock of {result.measured[first][0]:g}"
        elif (policy.quota[1:, 0, beyond] >= edge).any():
            where = "in later years"
    warning = (
        f"the best quota reaches the top of the {name} grid ({top:g}) {where}, with fish left over, so a "
        "larger one might earn more. Raise grid.quota.max and grid.harvest.max."
    )
    return [warning] if where else []


def accuracy_warnings(problem: StockProblem, result: Result, reference_value: float) -> list[str]:
    """Warn if one huge payoff has made the tolerance, or the rule for ties, too coarse for the ordinary ones."""
    ordinary, discount = ordinary_profit(problem.world), problem.objective.discount
    if problem.resolves_each_state:
        blurred = 10 * PRECISION * abs(reference_value) > _BLURRED * ordinary / problem.world.quota.points
    else:
        horizon = problem.objective.years or 1 / (1 - discount)
        usual_bound = max(problem.stopping_rule.tolerance, TIE * horizon) * ordinary * horizon
        blurred = result.error_bound > max(_BLURRED * ordinary, 100 * usual_bound)
    if not (blurred and ordinary and result.status == "converged"):
        return []
    grid = f", or use at most {MOST_DENSE_POINTS:,} points" * (problem.world.most_points > MOST_DENSE_POINTS)
    return [
        f"some payoffs dwarf an ordinary year's profit (about {ordinary:.3g}), so the tolerance and the rule for ties "
        f"are too coarse and the quotas may be wrong (error bound {result.error_bound:.2g}). Make the penalty or scrap "
        f"value no larger than {1000 * ordinary:.1g}, which forbids as surely{grid * (not problem.has_large_tables)}."
    ]
