"""This module sets up the manager who remembers, and works out what that manager earns."""

import math
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.model.objective import below, endless_weights
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.fishery.policy.table import QuotaTable, in_year
from hpcsdp.fishery.simulation.scores import Performance, YearlyMeans, performance_of, standard_error
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter
from hpcsdp.runtime.parallel.start import working
from hpcsdp.single_stock.analysis.improving import best_table, on_the_grids_of
from hpcsdp.single_stock.analysis.preparation import coarser, in_the_full_model
from hpcsdp.single_stock.analysis.remembering_policy import RememberingPolicy
from hpcsdp.single_stock.analysis.truth import true_scenario
from hpcsdp.single_stock.problems.evaluator import Evaluator, Valuation
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result, policy_of

PATHS = 1000
"""No year's gain is negative, so this many paths give the value to about 0.03%."""
_LATE_WEIGHT = 0.01
"""Paths run until the discount has fallen to this."""
_MOST_YEARS = 200
"""They run for at most this many years."""
_LAST_YEARS = 10
"""Later years count as like the mean of this many last ones."""


class Remembering(NamedTuple):
    """This class represents the manager, with the problem and the refined table that the manager improves on."""

    policy: RememberingPolicy
    problem: StockProblem
    evaluator: Evaluator
    table: Valuation


def remembering(problem: StockProblem, start: Start, given: QuotaTable) -> Remembering:
    """Set up the manager who remembers, on one rank.

    A large problem is coarsened, since the manager's matrices are dense.
    """
    small = coarser(problem, problem.history_points)
    evaluator = small.evaluator(start)
    table = best_table(small, evaluator, start, evaluator.value(on_the_grids_of(evaluator, given))).found
    policy = RememberingPolicy(
        small.world, small.world.stock.split(start.stock), evaluator.quota_values(table), small.objective.change
    )
    return Remembering(policy, small, evaluator, table)


def remembering_policy(result: Result, start: Start, config: Source | None) -> RememberingPolicy:
    """Return the manager for a result's own scenario, worked out by this process alone."""
    with working(Communicator()) as comm:
        scenario = true_scenario(result, start, comm, config=config)
        return remembering(make_problem(in_the_full_model(scenario), comm), start, policy_of(result)).policy


def performance(manager: Remembering, start: Start, years: int, limit: float, seed: int) -> tuple[Performance, float]:
    """Return the manager's figures, and the standard error of the true value.

    The true value is the table's, plus the discounted sum over simulated years of the gain in b·H[q] − cost over the
    table's own choice. The years are drawn on the grids, where that identity is exact.
    """
    policy, world, objective = manager.policy, manager.problem.world, manager.problem.objective
    random, paths = np.random.default_rng(seed), np.arange(PATHS)
    length = objective.years or max(
        min(math.ceil(math.log(_LATE_WEIGHT) / math.log(objective.discount)), _MOST_YEARS), years, _LAST_YEARS
    )
    stocks = _draw(np.tile(policy.start, (PATHS, 1)), random)
    last = _draw(np.tile(world.quota.split(start.last_quota or 0.0), (PATHS, 1)), random)
    managers = policy.managers(world.quota.values[last])
    counter = Counter("remembering: year", length, manager.problem.comm)
    gains, charges, means = np.zeros((length, PATHS)), np.zeros(length), np.zeros((4, length))
    table = world.quota.nearest(manager.table.quota)
    for year in range(length):
        manager.problem.comm.poll()
        seen = _draw(policy.likelihood.T[stocks], random)
        managers.observe(world.measured.values[seen])
        scores = managers.scores(world.measured.values[seen])
        quota = managers.best_quota(scores)
        own_choice = in_year(table, year)[last * (table.shape[1] > 1), seen]
        gains[year], change = scores.max(axis=1) - scores[paths, own_choice], quota - managers.last_quota
        costs = objective.change.cost(change) if objective.change else 0.0
        charges[year] = np.mean(costs + objective.penalty(world.stock)[stocks])
        means[:, year] = np.mean([quota, np.abs(change), quota == 0, below(limit, world.stock)[stocks]], axis=1)
        last, stock = world.quota.nearest(quota), world.stock.values[stocks]
        catch = np.minimum(world.harvest.values[_draw(policy.implementation[last], random)], stock)
        managers.learn(quota, catch)
        escapement, share = world.stock.bracket(stock - catch)
        stocks = _draw(policy.growth[escapement + (random.random(PATHS) < share)], random)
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
