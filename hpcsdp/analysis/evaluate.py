"""What a policy really earns, and the risks that it runs."""

from dataclasses import dataclass

import numpy as np

from hpcsdp.analysis.constant import best_constant, constant_rule
from hpcsdp.analysis.setting import check_count, check_stock
from hpcsdp.config.schema import MAX_YEARS
from hpcsdp.linalg.grid import ON_POINT
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.chain import WorldMatrices
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.earnings import risks, true_value
from hpcsdp.problems.by_measurement.memory import check_memory
from hpcsdp.result import Result, policy_table


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Expected discounted profits from the true stock `start`, and probabilities within `years` years."""

    start: float
    years: int
    below: float | None
    true_value: float
    promised_value: float
    """The result's `value` at a measured stock of `start`."""
    extinction_probability: float
    below_probability: float | None
    best_constant_escapement: float
    best_constant_value: float
    best_constant_extinction_probability: float
    best_constant_below_probability: float | None


def make_world(fishery: Fishery, team: Team) -> WorldMatrices:
    """A true world, if it fits in memory. It always uses the full model's factors."""
    fishery = fishery.changed({"solver.engine": "factored", "solver.approximation": "none"})
    check_memory(fishery, team)
    return WorldMatrices(fishery, team)


def evaluate_policy(
    result: Result, fishery: Fishery, start: float, years: int, below: float | None, team: Team
) -> Evaluation:
    check_stock("--start", start, fishery)
    check_count("--years", years, 0, MAX_YEARS)
    stock = fishery.stock
    targets = [stock.values == 0]
    if below is not None:
        check_stock("--below", below, fishery)
        targets.append(stock.values < below - ON_POINT * stock.step)
    years = min(years, fishery.years or years)
    world, beginning, policy = make_world(fishery, team), stock.split(start), policy_table(result)
    earned = float(beginning @ true_value(world, policy))
    own = risks(world, policy, targets, years, beginning)
    level, constant_value = best_constant(world, start)
    constant = risks(world, constant_rule(fishery, level), targets, years, beginning)
    return Evaluation(
        start=start,
        years=years,
        below=below,
        true_value=earned,
        promised_value=float(np.interp(start, result.measured, result.value)),
        extinction_probability=own[0],
        below_probability=None if below is None else own[1],
        best_constant_escapement=float(fishery.measured.values[level]),
        best_constant_value=constant_value,
        best_constant_extinction_probability=constant[0],
        best_constant_below_probability=None if below is None else constant[1],
    )
