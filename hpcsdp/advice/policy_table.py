"""One table of quotas, by last year's quota and this year's survey, refined over many worlds.

Each round moves the table part of the way to the one that the worlds propose, scores it by simulation on a thousand
draws, and then adjusts the quadratic cost and the penalty towards the least that meet the aims. The table that is kept
is the best by simulation, so it cannot owe its gain to the few worlds that proposed it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsdp.advice.aims import Aims
from hpcsdp.advice.scoring import Score, Scorer
from hpcsdp.advice.standard_rules import LimitedRule
from hpcsdp.advice.worlds import PosteriorWorlds
from hpcsdp.analysis.targets import Prices
from hpcsdp.arrays import Floats
from hpcsdp.model.objective import Objective
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team
from hpcsdp.policy.table import QuotaTable

_ROUNDS, _MOST_ROUNDS = 9, 16
"""Profit settles in about five. The further rounds are only taken while no refined table has met the aims."""
_FIRST_SHARE, _HALVED_AFTER = 0.6, 8
"""The share of the way that the table moves, and the rounds after which that has halved. More would oscillate."""
_RESPONSE = Prices(quadratic_cost=2.0, penalty=1.5)
"""The change in the log of each price for an overshoot as large as its target."""
_MOST_RISE, _MOST_FALL = 0.7, 0.4
"""In the log of a price, in one round."""
_JUST_INSIDE = 0.02
"""The prices settle where each figure is this share under its aim."""
_TOLERATED_LOSS, _MOST_HALVINGS = 0.002, 5


class RefinedTable(NamedTuple):
    table: QuotaTable
    objective: Objective
    """With the prices under which it was found."""
    quota_values: Floats
    """H, (quota, stocks of all the worlds)."""
    is_the_rule: bool
    """Whether no round improved on the rule that it started from."""


class _Scored(NamedTuple):
    wanted: Floats
    """The table in steps of the quota grid, before rounding. Keeping the fractions lets small moves add up."""
    table: QuotaTable
    score: Score


def refine_table(worlds: PosteriorWorlds, rule: LimitedRule, scorer: Scorer, aims: Aims, team: Team) -> RefinedTable:
    setting, rules = scorer.setting, rule.change
    quotas, measured, own = setting.quotas, setting.measured, setting.objective
    floor = np.array([rules.quadratic_cost, own.risk_penalty])
    prices = np.maximum(Prices.typical(float(np.median(scorer.draws.msy)), setting.config.profit.price), floor)
    triggered = rules.triggered(measured.values, measured)

    def scored(wanted: Floats) -> _Scored:
        points = rules.clip(np.rint(wanted).astype(np.intp), quotas.values[:, None], triggered)
        table = QuotaTable(quotas.values[points][None], measured, rules)
        return _Scored(wanted, table, scorer(table))

    now = scored(rule.quota(*np.meshgrid(measured.values, quotas.values)) / quotas.step)
    tried: list[tuple[tuple[float, float], RefinedTable]] = []
    found, judge = None, worlds.judge(own)
    for number in range(_MOST_ROUNDS):
        report(team, f"refining the policy: round {number + 1}")
        cost, penalty = prices.tolist()
        judge = judge.under(replace(own, change=replace(rules, quadratic_cost=cost), risk_penalty=penalty))
        found = judge.value(now.table.quota, found)
        refined = RefinedTable(now.table, judge.objective, judge.quota_values(found)[0], is_the_rule=not number)
        tried.append((aims.rank(now.score), refined))
        if number + 1 >= _ROUNDS and not max(rank for rank, _ in tried[1:])[0]:
            break
        step = _FIRST_SHARE / (1 + number / _HALVED_AFTER) * (judge.propose(found)[0] - now.wanted)
        now = _damped(now, step, scored, judge.objective)
        changes = np.clip((np.array(aims.overshoot(now.score)) + _JUST_INSIDE) * _RESPONSE, -_MOST_FALL, _MOST_RISE)
        prices = np.maximum(prices * np.exp(changes), floor)
    return max(tried, key=lambda trial: trial[0])[1]


def _damped(now: _Scored, step: Floats, scored: Callable[[Floats], _Scored], objective: Objective) -> _Scored:
    """The step, halved until it loses no true value to speak of in simulation."""
    least = now.score.values(objective).mean() - _TOLERATED_LOSS * abs(now.score.profit.mean())
    trials = (scored(now.wanted + step / 2**halvings) for halvings in range(_MOST_HALVINGS))
    return next((trial for trial in trials if trial.score.values(objective).mean() >= least), now)
