"""Seeded trajectories of one stock under any policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.config.schema import MAX_YEARS
from hpcsdp.fishery.grid import check_last_quota
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.policy.function_policy import FunctionPolicy
from hpcsdp.fishery.simulator import Start, StockSimulator, draw_years
from hpcsdp.runtime.checks import check_count, check_seed
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.machine import require_memory
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.simulation.evaluation import DEFAULT_YEARS
from hpcsdp.simulation.interface import Policy
from hpcsdp.single_stock.analysis.belief_value import belief_policy_of
from hpcsdp.single_stock.analysis.truth import outgrown_table_warnings, true_scenario
from hpcsdp.single_stock.results.result import Result, policy_of
from hpcsdp.single_stock.results.simulation import SERIES, Simulation

_BYTES_A_YEAR = 96
"""Memory of each simulated year, for the five series and a copy for their file."""
_BYTES_A_REPLICATE = 200
"""Further memory of each replicate, for one year's temporaries."""
_BYTES_A_BELIEF = 30_000
"""Memory of each belief about the stock, with its temporaries."""


def simulate_result(
    result: Result,
    start: Start,
    history: bool,
    years: int | None,
    replicates: int,
    seed: int,
    truth: Source | None,
    overrides: Mapping[str, Any] | None,
    config: Source | None,
    function: FunctionPolicy | None = None,
) -> Simulation:
    """Follow a result's table, a user's `function`, or with `history` the belief-state policy of the result's model."""
    scenario = true_scenario(result, start, Communicator(), truth=truth, overrides=overrides, config=config)
    years = _checked_years(scenario, years, replicates, seed, history=history)
    if function and history:
        raise InputError("give either policy or history=True, not both.")
    if function and function.reads_last_quota:
        check_last_quota(start.last_quota, scenario.world.quota, needed=True)
    policy = belief_policy_of(result, start, config) if history else function or policy_of(result)
    paths = simulate_policy(policy, scenario, start, years=years, replicates=replicates, seed=seed)
    if not function and (truth is not None or overrides):
        warn(Communicator(), outgrown_table_warnings(result, paths.stock, paths.measured))
    return paths


def _checked_years(scenario: Scenario, years: int | None, replicates: int, seed: int, *, history: bool) -> int:
    """Return the number of years to simulate, once all is found to be in order."""
    horizon = scenario.objective.years
    years = (horizon or DEFAULT_YEARS) if years is None else years
    check_count(ARG.years, years, 1, MAX_YEARS)
    check_count(ARG.replicates, replicates, 1, np.inf)
    check_seed(seed)
    if horizon and years > horizon:
        raise InputError(f"{ARG.years} {years} is not allowed: this policy's horizon ends after {horizon} years.")
    need = replicates * (_BYTES_A_YEAR * years + _BYTES_A_REPLICATE + _BYTES_A_BELIEF * history)
    require_memory(
        need, f"simulating {replicates:,} replicates of {years:,} years", f"Lower {ARG.replicates} or {ARG.years}."
    )
    return years


def simulate_policy(
    policy: Policy, scenario: Scenario, start: Start, *, years: int, replicates: int, seed: int
) -> Simulation:
    """Follow the policy from `start`, for `years` in each of the `replicates`."""
    objective, total = scenario.objective, np.zeros(replicates)
    series = {name: np.empty((years, replicates)) for name in SERIES}
    simulator = StockSimulator(scenario.world.dynamics)
    for year, drawn in enumerate(draw_years(simulator, policy, start.batch(replicates), years, seed)):
        for name, values in series.items():
            values[year] = getattr(drawn, name)
        total += objective.discount**year * drawn.profit
    if years == objective.years:
        total += objective.discount**years * objective.scrap(scenario.world.stock, drawn.next_stock)
    return Simulation(
        config=scenario.config,
        seed=seed,
        discounted_profit=total,
        final_stock=drawn.next_stock,
        **{name: values.T for name, values in series.items()},
    )
