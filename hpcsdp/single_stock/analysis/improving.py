"""This module improves what a policy table truly earns from one start.

The solved policy assumes that every stock is equally likely before each survey. Under the policy itself some
are far likelier than others. Taking those as the prior, and the policy's true value as next year's, one Bellman
step gives the quota that most raises the true value, to first order, in each state. Changing them all at
once can overshoot, so a change is kept only if its exact true value is higher, and is halved until it is.
"""

import time
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.single_stock.analysis.preparation import coarser
from hpcsdp.single_stock.analysis.rule_tuning import Tuner
from hpcsdp.single_stock.problems.evaluator import Evaluator, Valuation
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_MOST_ROUNDS = 60
"""A table is improved for at most this many rounds. Most problems settle in about ten."""
_SHARES = (1, 1 / 2, 1 / 2, 1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 16, 1 / 16)
"""These shares of a change are tried in turn. Where rows are picked by lot, each share gets two tries."""
_WORTHWHILE = 1e-6
"""The rounds end once the relative gain is below this."""
_LUCKY_ROUNDS = 3
"""Where rows are picked by lot, the gain is averaged over this many rounds."""
_ROWS_ARE_SLOWER = 10
"""Those rounds cost more, so they must gain this many times as much."""
_POLISH_MARGIN = 1.0
"""Over the points that the rules were searched on, this is twice the most that polishing one was seen to gain. So a
policy that is further ahead of the rules need not wait for it."""


class Improvement(NamedTuple):
    """This is the best table that the rounds found, with each round's gain."""

    found: Valuation
    gains: list[float]
    seconds: list[float]
    """Each round took this many seconds."""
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
        gained = np.mean(gains[-_LUCKY_ROUNDS:]) / _ROWS_ARE_SLOWER if found.quota.shape[1] > 1 else gains[-1]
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

    On a large problem both are found on smaller grids, and only the better one is then climbed on its own.
    """
    tuner = Tuner(problem, evaluator, start)
    rough = tuner.rough_values()
    rule = tuner.evaluated(tuner.rough(max(rough, key=rough.__getitem__))).found
    starts = [given, rule]
    if problem.world.most_points > problem.history_points:
        table = problem.comm.bcast(lambda: _on_smaller_grids(problem, start, [given.quota, rule.quota]))
        starts = [max(given, rule, evaluator.value(on_the_grids_of(evaluator, table), rule), key=_earned)]
    best = max((improve(evaluator, found) for found in starts), key=lambda improvement: _earned(improvement.found))
    margin = _POLISH_MARGIN / problem.search_points * abs(_earned(rule))
    if _earned(best.found) < _earned(rule) + margin:
        rivals = [name for name, value in rough.items() if value >= max(rough.values()) - 2 * margin]
        rule = max((tuner.polished(name).found for name in rivals), key=_earned)
        if _earned(rule) > _earned(best.found):
            return improve(evaluator, rule)
    return best


def _on_smaller_grids(problem: StockProblem, start: Start, tables: list[Floats]) -> QuotaTable:
    small = coarser(problem, problem.history_points).evaluator(start)
    policies = [QuotaTable(table, problem.world.measured, problem.objective.change) for table in tables]
    best = max((improve(small, small.value(on_the_grids_of(small, policy))).found for policy in policies), key=_earned)
    return QuotaTable(best.quota, small.measured, small.objective.change)


def on_the_grids_of(evaluator: Evaluator, policy: QuotaTable) -> Floats:
    """Return a policy as a table of this evaluator's quotas, within its limits."""
    return evaluator.quotas.values[
        evaluator.quotas.nearest(policy.resampled(evaluator.measured, evaluator.objective.change))
    ]


def _earned(found: Valuation) -> float:
    return found.true_value
