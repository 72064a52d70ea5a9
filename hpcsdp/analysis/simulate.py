"""Seeded trajectories under a policy."""

import numpy as np

from hpcsdp.analysis.setting import check_count, check_stock
from hpcsdp.config.schema import MAX_YEARS
from hpcsdp.errors import InputError
from hpcsdp.model.fishery import Fishery
from hpcsdp.parallel.machine import require_memory
from hpcsdp.policy.trajectories import draw_years
from hpcsdp.result import Result, policy_table
from hpcsdp.simulation import SERIES, Simulation

_DEFAULT_YEARS = 50


def simulate_policy(
    result: Result, world: Fishery, start: float, years: int | None, replicates: int, seed: int
) -> Simulation:
    years = (world.years or _DEFAULT_YEARS) if years is None else years
    check_stock("--start", start, world)
    check_count("--years", years, 1, MAX_YEARS)
    check_count("--replicates", replicates, 1, np.inf)
    check_count("--seed", seed, 0, 2**63 - 1)
    if world.years and years > world.years:
        raise InputError(f"--years {years} is not allowed: this policy's horizon ends after {world.years} years.")
    what = f"simulating {replicates:,} replicates of {years:,} years"
    require_memory(replicates * (96 * years + 200), what, "Lower --replicates or --years.")
    series = {name: np.empty((years, replicates)) for name in SERIES}
    total = np.zeros(replicates)
    for year, drawn in enumerate(
        draw_years(world, policy_table(result), np.full(replicates, float(start)), years, seed)
    ):
        for name, values in series.items():
            values[year] = getattr(drawn, name)
        total += world.discount**year * drawn.profit
    if years == world.years:
        total += world.discount**years * world.scrap(drawn.next_stock)
    return Simulation(
        config=world.config, seed=seed, discounted_profit=total, **{name: v.T for name, v in series.items()}
    )
