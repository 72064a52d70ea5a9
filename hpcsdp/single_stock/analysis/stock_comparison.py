"""Comparison of one stock's policy with the belief-state policy, tuned rules, and the ceiling."""

import json
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

from hpcsdp.fishery.config.schema import MAX_YEARS
from hpcsdp.fishery.grid import check_stock
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.performance import Performance
from hpcsdp.fishery.policy.function_policy import FunctionPolicy
from hpcsdp.fishery.policy.standard_rules import FORMULAS, TITLES, Rule
from hpcsdp.fishery.policy.users_rule import Rules, checked_rules
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.checks import check_count, check_seed
from hpcsdp.runtime.errors import ARG
from hpcsdp.runtime.numerals import figure_text
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.records import Arrays, Columns, Glance, Record, tidy
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.runtime.storage.hdf5 import opening
from hpcsdp.single_stock.analysis.belief_value import improver_of, performance
from hpcsdp.single_stock.analysis.ceiling import ceiling
from hpcsdp.single_stock.analysis.preparation import on_the_right_ranks, risk_limit
from hpcsdp.single_stock.analysis.rule_tuning import Tuner, tuned_users_rule
from hpcsdp.single_stock.analysis.true_value import accuracy_warnings
from hpcsdp.single_stock.analysis.truth import with_the_last_quota
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result, policy_of

_MOST_REPLICATES = 100_000
"""Most paths of the belief-state policy, each of which carries a distribution."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Record):
    """Several policies of one stock, from one start, under one objective and one set of limits.

    Attributes
    ----------
    policies : dict
        The figures of "this", "history" (the belief-state policy), "constant-escapement", "constant-rate",
        "hockey-stick" and your own rules. Each has its `true_value`, `true_profit`, `variability`, `closed_share` and
        `worst_year_risk`, as in `Evaluation`. A rule also has its tuned `parameters`, and "history" has the
        `standard_error` of its true value.
    ceiling : float
        The true value that no policy can exceed. It is a bound if `ceiling_points` is `points`, and else an estimate.
    points, history_points, ceiling_points : int
        The most points on a grid of the result, of the belief-state policy, and of the ceiling.
    """

    start: float
    last_quota: float
    years: int
    risk_limit: float
    policies: dict[str, dict[str, Any]]
    ceiling: float
    points: int
    history_points: int
    ceiling_points: int

    def _glance(self) -> Glance:
        rows = [["", "true value", "true profit", "variability", "years closed", "worst year's risk"]]
        for name, own in self.policies.items():
            title = str(Rule(name, own.get("parameters", {})))
            shares = [f"{own[key]:.1%}" for key in ("variability", "closed_share", "worst_year_risk")]
            rows.append([title, f"{own['true_value']:.6g}", f"{own['true_profit']:.6g}", *shares])
        ours, ceiling = (figure_text(value, 4) for value in (self.policies["this"]["true_value"], self.ceiling))
        ceiling = "about " * (self.ceiling_points < self.points) + ceiling
        return Glance(
            f" of {len(self.policies)} policies: this one earns {ours}, and none can exceed {ceiling}",
            rows,
        )

    def _arrays(self) -> Arrays:
        figures = {each.name: [own[each.name] for own in self.policies.values()] for each in fields(Performance)}
        return {name: (("policy",), values) for name, values in ({"policy": list(self.policies)} | figures).items()}

    def _columns(self) -> Columns:
        return tidy(self._arrays(), ("policy",))


def read_comparison(path: PathLike) -> Comparison:
    """Read a comparison's file."""
    with opening(path, "comparison") as file:
        return Comparison(**json.loads(file.attrs["summary"]))


def compare_policies(
    result: Result,
    scenario: Scenario,
    start: Start,
    years: int,
    below: float | None,
    replicates: int,
    seed: int,
    rules: Rules | None,
    comm: Communicator,
) -> Comparison:
    """Evaluate the result's policy, the belief-state policy and each tuned rule, all from one start."""
    check_count(ARG.years, years, 1, MAX_YEARS)
    check_count(ARG.replicates, replicates, 2, _MOST_REPLICATES)
    check_seed(seed)
    users = {
        name: FunctionPolicy(own, f'the rule "{name}"', floored=True)
        for name, own in checked_rules(rules, TITLES).items()
    }
    if below is not None:
        check_stock(ARG.below, below, scenario.world.stock)
    last_quota = scenario.world.typical_quota if start.last_quota is None else start.last_quota
    start, limit = Start(start.stock, last_quota), risk_limit(scenario, below)
    years = min(years, scenario.objective.years or years)

    def history(problem: StockProblem) -> tuple[dict[str, Any], int]:
        manager = improver_of(problem, start, policy_of(result))
        figures, error = performance(manager, start, years, limit, replicates, seed)
        return asdict(figures) | {"standard_error": error}, manager.problem.world.most_points

    def work(problem: StockProblem) -> Comparison:
        evaluator = problem.evaluator(start)
        found = evaluator.value(policy_of(result).quota)
        warn(problem.comm, accuracy_warnings(found))
        policies = {"this": asdict(evaluator.performance(found, years, limit))}
        policies["history"], history_points = problem.comm.bcast(lambda: history(problem))
        tuner = Tuner(problem, evaluator, start)
        for rule, tuned in map(tuner.polished, FORMULAS):
            policies[rule.name] = asdict(evaluator.performance(tuned, years, limit)) | {"parameters": rule.parameters}
        highest, ceiling_points = ceiling(problem.scenario, start, problem.comm)
        return Comparison(
            start=start.stock,
            last_quota=last_quota,
            years=years,
            risk_limit=limit,
            policies=policies,
            ceiling=highest,
            points=problem.world.most_points,
            history_points=history_points,
            ceiling_points=ceiling_points,
        )

    def users_figures(rule: FunctionPolicy, problem: StockProblem) -> dict[str, Any]:
        evaluator = problem.evaluator(start)
        found = tuned_users_rule(rule, problem, evaluator, start)
        return asdict(evaluator.performance(found, years, limit)) | {"parameters": rule.parameters}

    figures = {}
    for name, rule in users.items():
        own = with_the_last_quota(scenario, start) if rule.reads_last_quota else scenario
        figures[name] = on_the_right_ranks(own, comm, partial(users_figures, rule))
    comparison = on_the_right_ranks(scenario, comm, work)
    comparison.policies.update(figures)
    return comparison
