"""Tuning of harvest control rules for one stock, by their exact true values, under the same limits as any policy.

Each standard rule is first searched for over its whole range on small grids, and then polished on the problem's own.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.fishery.policy.function_policy import FunctionPolicy
from hpcsdp.fishery.policy.standard_rules import FORMULAS, Rule
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.simulation.tuning import tune, tune_rule
from hpcsdp.single_stock.analysis.preparation import coarser
from hpcsdp.single_stock.problems.evaluator import Evaluator, Valuation
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_PEAKS = 2
"""Highest peaks of a scan over the escapements that are climbed."""
_ROUGHER = 100
"""Ratio of a search's tolerance to that of the evaluator that it is for."""
_ROUGHEST = 1e-4
"""Largest tolerance of a search."""
_RATES = (0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7, 1.0)
"""Harvest rates from the best of which the search for a constant one starts."""
_TRIGGERS = (0.3, 0.6, 1.0)
"""Triggers from which a hockey stick's search starts, in carrying capacities."""
_STEEPER = (1.0, 1.4)
"""Multiples of the best constant rate from which it starts."""
_FIRST_STRIDE = 0.2
"""First step of a search, in the log of each parameter."""
_POLISH_STRIDE = 0.025
"""First step of the polishing on the full grid."""
_LAST_STRIDE = 0.012
"""Last step of both. The value is flat at its peak: 1% in a rate moves it by about 1e-5."""


class TunedRule(NamedTuple):
    """Best rule of one kind, with its value."""

    rule: Rule
    found: Valuation


class RuleValues:
    """True value of any standard rule, by one evaluator. Each table is evaluated once.

    Where the evaluator reads only some rows of a table, `change` holds the rules on the whole grid of quotas.
    """

    def __init__(self, evaluator: Evaluator, change: ChangeRules | None = None) -> None:
        self.evaluator, self._change = evaluator, change or evaluator.objective.change
        self._values: dict[int, float] = {}
        self._latest: Valuation | None = None
        self._best: Valuation | None = None

    def _table(self, rule: Rule) -> Floats:
        evaluator, change = self.evaluator, self._change
        quotas = change.quotas if change else evaluator.quotas
        return rule.table(evaluator.measured, quotas, change, evaluator.quotas.values)

    def valuation(self, rule: Rule) -> Valuation:
        """Evaluate a rule, starting from the values of the one before."""
        evaluator = self.evaluator
        report(evaluator.comm, f"tuning the rules: {rule}")
        table = self._table(rule)
        if self._best is not None and np.array_equal(self._best.quota, table):
            return self._best
        self._latest = evaluator.value(table, self._latest)
        if self._best is None or self._latest.true_value > self._best.true_value:
            self._best = self._latest
        return self._latest

    def __call__(self, rule: Rule) -> float:
        """Return a rule's true value."""
        key = hash(self._table(rule).tobytes())
        if key not in self._values:
            self._values[key] = self.valuation(rule).true_value
        return self._values[key]

    def escapement(self, level: int) -> Rule:
        """Return the rule that leaves the measured grid's point number `level`."""
        return Rule("constant-escapement", {"escapement": float(self.evaluator.measured.values[level])})

    def best_level(self, levels: Sequence[int]) -> int:
        """Return the lowest of these levels that does as well as any, to within the accuracy of the values."""
        levels = sorted({min(max(level, 0), self.evaluator.measured.points - 1) for level in levels})
        values = [self(self.escapement(level)) for level in levels]
        enough = max(values) - 2e-9 * abs(max(values))
        return next(level for level, value in zip(levels, values, strict=True) if value >= enough)

    def scan_levels(self, count: int) -> int:
        """Look over the whole range, then climb the highest peaks."""
        top = self.evaluator.measured.points - 1
        stride = max(1, top // count)
        levels = [*range(0, top, stride), top]
        values = np.array([-np.inf, *(self(self.escapement(level)) for level in levels), -np.inf])
        peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        highest = peaks[np.argsort(-values[peaks + 1], kind="stable")[:_PEAKS]]
        return self.best_level([self.climb_levels(levels[peak], stride) for peak in highest])

    def climb_levels(self, level: int, stride: int) -> int:
        """Climb to a peak: walk until it is bracketed, jump to the parabola's vertex, and look closer."""
        while True:
            while (best := self.best_level([level - stride, level, level + stride])) != level:
                if self(self.escapement(best)) <= self(self.escapement(level)):
                    break
                level = best
            if stride == 1:
                return level
            if stride <= level < self.evaluator.measured.points - stride:
                below, middle, above = (self(self.escapement(level + k * stride)) for k in (-1, 0, 1))
                if (bend := 2 * middle - below - above) > 0:
                    jump = round(stride * np.clip((above - below) / (2 * bend), -1, 1))
                    level = self.best_level([level, level + jump])
            stride = max(1, stride // 10)


def climb(score: Callable[[Rule], float], rule: Rule, stride: float) -> Rule:
    """Search near a rule's parameters for a higher score."""
    return Rule(rule.name, tune(lambda tried: score(Rule(rule.name, tried)), [rule.parameters], stride, _LAST_STRIDE))


class Tuner:
    """Search for the best standard rule of each kind, for one problem and start."""

    def __init__(
        self, problem: StockProblem, evaluator: Evaluator, start: Start, change: ChangeRules | None = None
    ) -> None:
        self._problem, self._start, self._fine = problem, start, RuleValues(evaluator, change)
        self._rough: dict[str, Rule] = {}

    @cached_property
    def _coarse(self) -> RuleValues:
        """The rules' values on the small grids. Only rank 0 uses them."""
        problem = self._problem
        if problem.world.most_points <= problem.search_points and problem.comm.size == 1:
            return self._fine
        evaluator = coarser(problem, problem.search_points).evaluator(self._start)
        evaluator.tolerance = min(_ROUGHER * self._fine.evaluator.tolerance, _ROUGHEST)
        return RuleValues(evaluator)

    def rough(self, name: str) -> Rule:
        """Return the best rule on the small grids."""
        if name not in self._rough:
            rate = self.rough("constant-rate").parameters["rate"] if name == "hockey-stick" else 0.0
            self._rough[name] = self._problem.comm.bcast(lambda: self._search(name, rate))
        return self._rough[name]

    def rough_values(self) -> dict[str, float]:
        """Return what each kind's best rule earns on the small grids."""
        rules = {name: self.rough(name) for name in FORMULAS}
        return self._problem.comm.bcast(lambda: {name: self._coarse(rule) for name, rule in rules.items()})

    def polished(self, name: str) -> TunedRule:
        """Return the best rule on the problem's own grids."""
        rule, fine = self.rough(name), self._fine
        if name == "constant-escapement":
            measured = fine.evaluator.measured
            stride = max(1, round((measured.points - 1) / (self._problem.search_points - 1)))
            level = int(measured.nearest(np.array(rule.parameters["escapement"])))
            rule = fine.escapement(fine.climb_levels(level, stride))
        else:
            rule = climb(fine, rule, _POLISH_STRIDE)
        return self.evaluated(rule)

    def evaluated(self, rule: Rule) -> TunedRule:
        """Return a rule with its value on the problem's own grids."""
        return TunedRule(rule, self._fine.valuation(rule))

    def _search(self, name: str, best_rate: float) -> Rule:
        coarse, capacity = self._coarse, self._problem.scenario.reference_stock
        if name == "constant-escapement":
            return coarse.escapement(coarse.scan_levels(self._problem.scanned_levels))
        starts = [Rule(name, {"rate": rate}) for rate in _RATES]
        if name == "hockey-stick":  # the last of these is the constant rate, so a hockey stick never does worse
            pairs = [*product(_STEEPER, _TRIGGERS), (1.0, 1e-6)]
            starts = [
                Rule(name, {"rate": best_rate * steeper, "trigger": capacity * share}) for steeper, share in pairs
            ]
        return climb(coarse, max(starts, key=coarse), _FIRST_STRIDE)


def tuned_users_rule(rule: FunctionPolicy, problem: StockProblem, evaluator: Evaluator, start: Start) -> Valuation:
    """Tune a user's rule on small grids, and evaluate it on the problem's own. It is held to the limits on changes."""

    def valuation(by: Evaluator) -> Valuation:
        return by.value(rule.resampled(by.measured, by.objective.change))

    def search() -> dict[str, float]:
        small = coarser(problem, problem.search_points).evaluator(start)
        return tune_rule(rule, lambda: valuation(small).true_value)[0][1]

    rule.constants = problem.comm.bcast(search) if rule.constants else {}
    return valuation(evaluator)
