"""Policy improvement for the true value of a table from one start.

The solved policy assumes a flat prior on the stock before each survey. Under the policy itself some stocks are far
likelier than others. Taking their distribution as the prior, and the policy's true value as next year's, one Bellman
step gives the quota that most raises the true value, to first order, in each state. Changing them all at once can
overshoot, so a change is kept only if its exact true value is higher, and is halved until it is.
"""

import time
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.single_stock.analysis.preparation import coarser
from hpcsdp.single_stock.analysis.rule_tuning import Tuner
from hpcsdp.single_stock.problems.evaluator import Evaluator, Valuation
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_MOST_ROUNDS = 60
"""Most rounds of improvement. Most problems settle in about ten."""
_SHARES = (1, 1 / 2, 1 / 2, 1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 16, 1 / 16)
"""Shares of a change that are tried in turn. Where rows are picked at random, each share gets two tries."""
_WORTHWHILE = 1e-6
"""Relative gain below which the rounds end."""
_AVERAGED_ROUNDS = 3
"""Rounds over which the gain is averaged, where rows are picked at random."""
_ROW_COST_FACTOR = 10
"""Factor by which those rounds must gain more, since they cost more."""
_POLISH_MARGIN = 1.0
"""Twice the largest relative gain seen from polishing a rule, times the points that the rules were searched on.

A policy that is further ahead of the rules need not wait for them to be polished.
"""


class Improvement(NamedTuple):
    """Best table that the rounds found, with the gain of each round."""

    found: Valuation
    gains: list[float]
    seconds: list[float]
    """Duration of each round."""
    settled: bool


def improve(
    evaluator: Evaluator, found: Valuation, *, rounds: int = _MOST_ROUNDS, worthwhile: float = _WORTHWHILE
) -> Improvement:
    """Climb to a local optimum. Every step stays within the limits, because the allowed quotas form an interval."""
    gains: list[float] = []
    seconds: list[float] = []
    random = np.random.default_rng(0)
    while len(gains) < rounds:
        began, previous = time.perf_counter(), found
        found = _one_round(evaluator, previous, random)
        gains.append(found.true_value - previous.true_value)
        seconds.append(time.perf_counter() - began)
        report(evaluator.comm, f"refining, round {len(gains)}: true value {found.true_value:.7g}")
        gained = np.mean(gains[-_AVERAGED_ROUNDS:]) / _ROW_COST_FACTOR if found.quota.shape[1] > 1 else gains[-1]
        if not gains[-1] or gained <= worthwhile * abs(found.true_value):
            return Improvement(found, gains, seconds, settled=True)
    return Improvement(found, gains, seconds, settled=False)


def _one_round(evaluator: Evaluator, current: Valuation, random: np.random.Generator) -> Valuation:
    """Try one round of improvement.

    Most changes are of one step, and cannot be halved. So with many rows, a share of the rows changes instead.
    """
    points = evaluator.quotas.nearest(current.quota)
    change = evaluator.propose(current) - points
    for share in _SHARES if change.shape[1] > 1 else _SHARES[::2]:
        rounding = random.random((change.shape[1], 1)) if change.shape[1] > 1 else 0.0
        damped = np.sign(change) * np.floor(share * np.abs(change) + rounding).astype(change.dtype)
        if damped.any():
            trial = evaluator.value(evaluator.quotas.values[points + damped], current)
            if trial.true_value > current.true_value + 4 * current.accuracy:
                return trial
    return current


def best_table(problem: StockProblem, evaluator: Evaluator, start: Start, given: Valuation) -> Improvement:
    """Return the better of the local optima near a given table and near the best standard rule.

    On a large problem both are found on smaller grids, and only the better one is then improved on the full ones.
    """
    tuner = Tuner(problem, evaluator, start)
    rough = tuner.rough_values()
    rule = tuner.evaluated(tuner.rough(max(rough, key=rough.__getitem__))).found
    starts = [given, rule]
    if problem.world.most_points > problem.history_points:
        table = problem.comm.bcast(lambda: _on_smaller_grids(problem, start, [given.quota, rule.quota]))
        starts = [max(given, rule, evaluator.value(on_the_grids_of(evaluator, table), rule), key=_true_value)]
    best = max((improve(evaluator, found) for found in starts), key=lambda improvement: _true_value(improvement.found))
    margin = _POLISH_MARGIN / problem.search_points * abs(_true_value(rule))
    if _true_value(best.found) < _true_value(rule) + margin:
        rivals = [name for name, value in rough.items() if value >= max(rough.values()) - 2 * margin]
        rule = max((tuner.polished(name).found for name in rivals), key=_true_value)
        if _true_value(rule) > _true_value(best.found):
            return improve(evaluator, rule)
    return best


def _on_smaller_grids(problem: StockProblem, start: Start, tables: list[Floats]) -> QuotaTable:
    """Improve each of the `tables` on coarser grids, and return the best."""
    small = coarser(problem, problem.history_points).evaluator(start)
    policies = [QuotaTable(table, problem.world.measured, problem.objective.change) for table in tables]
    improved = (improve(small, small.value(on_the_grids_of(small, policy))).found for policy in policies)
    best = max(improved, key=_true_value)
    return QuotaTable(best.quota, small.measured, small.objective.change)


def on_the_grids_of(evaluator: Evaluator, policy: QuotaTable) -> Floats:
    """Return a policy as a table of this evaluator's quotas, within its limits."""
    table = policy.resampled(evaluator.measured, evaluator.objective.change)
    return evaluator.quotas.values[evaluator.quotas.nearest(table)]


def _true_value(found: Valuation) -> float:
    return found.true_value
