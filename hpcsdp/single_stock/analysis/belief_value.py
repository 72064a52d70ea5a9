"""Set-up of the belief-state policy of one stock, and its true value."""

import math
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.model.objective import below, endless_weights
from hpcsdp.fishery.performance import Performance, YearlyMeans, performance_of, standard_error
from hpcsdp.fishery.policy.table import QuotaTable, in_year
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter
from hpcsdp.runtime.parallel.start import working
from hpcsdp.single_stock.analysis.belief_policy import BeliefPolicy
from hpcsdp.single_stock.analysis.improving import best_table, on_the_grids_of
from hpcsdp.single_stock.analysis.preparation import coarser, in_the_full_model
from hpcsdp.single_stock.analysis.truth import true_scenario
from hpcsdp.single_stock.problems.evaluator import Evaluator, Valuation
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result, policy_of

_LATE_WEIGHT = 0.01
"""Discount weight at which the paths stop."""
_MOST_YEARS = 200
"""Most years for which they run."""
_LAST_YEARS = 10
"""Last years whose mean stands for all later ones."""


class Improver(NamedTuple):
    """Belief-state policy, with the problem and the refined table that it improves on."""

    policy: BeliefPolicy
    problem: StockProblem
    evaluator: Evaluator
    table: Valuation


def improver_of(problem: StockProblem, start: Start, given: QuotaTable) -> Improver:
    """Set up the belief-state policy, on one rank.

    A large problem is coarsened, since the policy's matrices are dense.
    """
    small = coarser(problem, problem.history_points)
    evaluator = small.evaluator(start)
    table = best_table(small, evaluator, start, evaluator.value(on_the_grids_of(evaluator, given))).found
    first = small.world.stock.split(start.stock)
    policy = BeliefPolicy(small.world, first, evaluator.quota_values(table), small.objective.change)
    return Improver(policy, small, evaluator, table)


def belief_policy_of(result: Result, start: Start, config: Source | None) -> BeliefPolicy:
    """Return the belief-state policy of a result's own scenario, worked out by this process alone."""
    with working(Communicator()) as comm:
        scenario = true_scenario(result, start, comm, config=config)
        return improver_of(make_problem(in_the_full_model(scenario), comm), start, policy_of(result)).policy


def performance(
    manager: Improver, start: Start, years: int, limit: float, count: int, seed: int
) -> tuple[Performance, float]:
    """Return the policy's figures from `count` paths, and the standard error of the true value.

    The true value is the table's, plus the discounted sum over simulated years of the gain in b·H[q] − cost over the
    table's own choice. The years are drawn on the grids, where that identity is exact. No year's gain is negative,
    so 1,000 paths give the value to about 0.03%.
    """
    policy, world, objective = manager.policy, manager.problem.world, manager.problem.objective
    random, paths = np.random.default_rng(seed), np.arange(count)
    length = objective.years or max(
        min(math.ceil(math.log(_LATE_WEIGHT) / math.log(objective.discount)), _MOST_YEARS), years, _LAST_YEARS
    )
    stocks = _draw(np.tile(policy.first, (count, 1)), random)
    last = _draw(np.tile(world.quota.split(start.last_quota or 0.0), (count, 1)), random)
    memory = policy.start({"last_quota": world.quota.values[last]}, seed)
    counter = Counter("the belief-state policy: year", length, manager.problem.comm)
    gains, charges, means = np.zeros((length, count)), np.zeros(length), np.zeros((4, length))
    table = world.quota.nearest(manager.table.quota)
    for year in range(length):
        manager.problem.comm.poll()
        seen = _draw(policy.likelihood.T[stocks], random)
        memory = policy.observed(memory, world.measured.values[seen])
        scores = policy.scores(memory, world.measured.values[seen], year)
        quota = policy.best_quota(scores)
        own_choice = in_year(table, year)[last * (table.shape[1] > 1), seen]
        gains[year], change = scores.max(axis=1) - scores[paths, own_choice], quota - memory.last_quota
        costs = objective.change.cost(change) if objective.change else 0.0
        charges[year] = np.mean(costs + objective.penalty(world.stock)[stocks])
        means[:, year] = np.mean([quota, np.abs(change), quota == 0, below(limit, world.stock)[stocks]], axis=1)
        last, stock = world.quota.nearest(quota), world.stock.values[stocks]
        catch = np.minimum(world.harvest.values[_draw(policy.implementation[last], random)], stock)
        memory = policy.learn(memory, {"quota": quota}, catch, year)
        escapement, share = world.stock.bracket(stock - catch)
        stocks = _draw(policy.growth[escapement + (random.random(count) < share)], random)
        counter.tick()
    if objective.years:
        weights = objective.discount ** np.arange(length)
    else:
        weights = endless_weights(objective.discount, length, _LAST_YEARS)
    totals = weights @ gains
    value = manager.table.true_value + float(totals.mean())
    figures = performance_of(value, value + float(weights @ charges), YearlyMeans._make(means[:, :years]))
    return figures, standard_error(totals)


def _draw(rows: Floats, random: np.random.Generator) -> Indices:
    """Return one point from each row's distribution."""
    sums = np.cumsum(rows, axis=1)
    return (sums > random.random((len(rows), 1)) * sums[:, -1:]).argmax(axis=1)
