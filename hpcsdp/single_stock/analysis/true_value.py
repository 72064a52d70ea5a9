"""This module works out what a policy really earns, and the risks that it runs."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hpcsdp.fishery.config.schema import MAX_YEARS
from hpcsdp.fishery.grid import check_stock
from hpcsdp.fishery.model.objective import below as is_below
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.fishery.policy.function_policy import FunctionPolicy
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.fishery.policy.standard_rules import Rule
from hpcsdp.fishery.policy.table import Lookup
from hpcsdp.runtime.checks import check_count
from hpcsdp.runtime.errors import ARG
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log, warn
from hpcsdp.single_stock.analysis import coarse_grids
from hpcsdp.single_stock.analysis.preparation import in_the_full_model, on_the_right_ranks, risk_limit
from hpcsdp.single_stock.analysis.rule_tuning import Tuner
from hpcsdp.single_stock.analysis.truth import with_room_for_the_rules, with_room_for_the_stock, with_the_last_quota
from hpcsdp.single_stock.problems.evaluator import Valuation
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result, policy_of

_RISKS = ("extinction_probability", "below_probability")
_BLURRED = 1e-3
"""A true value that is known only to this share of itself gets a warning."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """An evaluation holds expected discounted values from the true stock `start`, and probabilities within `years`
    years.

    The stock is extinct within those years if it is 0 at the start or after any of them, the last included.
    """

    start: float
    years: int
    below: float | None
    true_value: float
    """This is the discounted profit, less any costs of change and penalties."""
    promised_value: float
    """This is the result's `value` at a measured stock of `start`."""
    extinction_probability: float
    below_probability: float | None
    best_constant_escapement: float
    best_constant_value: float
    best_constant_extinction_probability: float
    best_constant_below_probability: float | None
    last_quota: float | None = None
    """This is the quota of the year before the start. The figures that follow are None unless it is given."""
    true_profit: float | None = None
    """This is the discounted profit alone."""
    variability: float | None = None
    """The variability of the quota q is Σ E|q_t − q_(t−1)| / Σ E q_t over the years."""
    closed_share: float | None = None
    """This is the mean probability of a quota of 0."""
    worst_year_risk: float | None = None
    """This is the highest probability, in any one year, of starting under `risk_limit`."""
    risk_limit: float | None = None
    grid_errors: dict[str, float] = field(default_factory=dict, hash=False)
    """Where a large table was evaluated on coarser grids, this says how far each figure may be from the exact one."""


def evaluate_policy(
    result: Result,
    scenario: Scenario,
    start: Start,
    years: int,
    below: float | None,
    comm: Communicator,
    *,
    exact: bool = False,
    policy: Lookup | None = None,
) -> Evaluation:
    """Evaluate the result's own table, unless another `policy` is given."""
    if isinstance(policy, FunctionPolicy) and policy.reads_last_quota:
        scenario = with_the_last_quota(scenario, start)
    check_count(ARG.years, years, 0, MAX_YEARS)
    if below is not None:
        check_stock(ARG.below, below, scenario.world.stock)
    level, limit = scenario.objective.risk_limit if below is None else below, risk_limit(scenario, below)
    years, followed = min(years, scenario.objective.years or years), policy or policy_of(result)
    scenario = with_room_for_the_rules(with_room_for_the_stock(scenario, result, start, comm, followed), result)
    change, samples = scenario.objective.change, [] if exact else coarse_grids.sampled_scenarios(scenario, limit)

    def work(problem: StockProblem, start: Start = start, rule: Rule | None = None) -> tuple[Rule, dict[str, float]]:
        """Return the best constant escapement, unless it is given, and the figures."""
        evaluator, stock = problem.evaluator(start), problem.world.stock
        if samples:
            evaluator.tolerance = coarse_grids.SAMPLED_TOLERANCE
        found = evaluator.value(
            followed.tabulated(evaluator.measured, evaluator.quotas.values if change else np.zeros(1))
        )
        warn(problem.comm, accuracy_warnings(found))
        figures = {"true_value": found.true_value}
        if start.last_quota is not None:
            figures = asdict(evaluator.performance(found, years, limit))
        targets = [stock.values == 0, *([] if level is None else [is_below(level, stock)])]
        figures |= zip(_RISKS, evaluator.first_passage(found.quota, targets, years), strict=False)
        tuner = Tuner(problem, evaluator, start, change)
        rule, constant = tuner.evaluated(rule) if rule else tuner.polished("constant-escapement")
        risks = zip(_RISKS, evaluator.first_passage(constant.quota, targets, years), strict=False)
        return rule, figures | {
            f"best_constant_{name}": value for name, value in (("value", constant.true_value), *risks)
        }

    def on_samples(stocks: list[float]) -> tuple[Rule, dict[str, float], dict[str, float]]:
        problems = (make_problem(in_the_full_model(each), comm.solo(speaks=True)) for each in samples)
        finest, *others = zip(problems, (start._replace(stock=stock) for stock in stocks), strict=True)
        rule, figures = comm.bcast(lambda: work(*finest))
        return (
            rule,
            figures,
            coarse_grids.stated_errors([figures, *comm.map(lambda other: work(other[0], other[1], rule)[1], others)]),
        )

    is_large, errors = bool(samples), dict[str, float]()
    levels = [each for each in (level, limit, scenario.objective.risk_limit) if each is not None]
    if samples and (stocks := coarse_grids.sampled_starts(samples, scenario, start.stock, levels)):
        rule, figures, errors = on_samples(stocks)
    if samples and not (errors and coarse_grids.are_usable(figures, errors)):
        if comm.speaks:
            log.info("coarser grids of the stock would blur the figures from this start, so it keeps its own")
        if samples := coarse_grids.sampled_scenarios(scenario, limit, keep_stocks=True):
            rule, figures, errors = on_samples([start.stock] * len(samples))
    if not samples:
        rule, figures = on_the_right_ranks(scenario, comm, work)
        errors = dict.fromkeys(figures, 0.0) if is_large else {}
    absent: dict[str, Any] = dict.fromkeys(["below_probability", "best_constant_below_probability"])
    return Evaluation(
        start=start.stock,
        years=years,
        below=level,
        promised_value=promised_value(result, start),
        best_constant_escapement=rule.parameters["escapement"],
        last_quota=start.last_quota,
        risk_limit=None if start.last_quota is None else limit,
        grid_errors=errors,
        **absent | figures,
    )


def promised_value(result: Result, start: Start) -> float:
    if result.last_quota is None:
        return float(np.interp(start.stock, result.measured, result.value))
    weights = grids_of(result.config)["quota"].split(start.last_quota or 0.0)
    return float(
        sum(
            weights[row] * np.interp(start.stock, result.measured, result.value[row]) for row in np.flatnonzero(weights)
        )
    )


def accuracy_warnings(found: Valuation) -> list[str]:
    if found.accuracy <= _BLURRED * abs(found.true_value) or found.accuracy <= 1e-6 * np.median(np.abs(found.by_state)):
        return []
    return [
        f"a huge penalty or scrap value leaves the true value known only to ±{found.accuracy:.2g}. Make it smaller."
    ]
