"""Exact true value and risks of a policy for one stock."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hpcsdp.fishery.config.schema import MAX_YEARS
from hpcsdp.fishery.grid import check_stock
from hpcsdp.fishery.model.objective import below as is_below
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.fishery.policy.function_policy import FunctionPolicy
from hpcsdp.fishery.policy.standard_rules import Rule
from hpcsdp.fishery.policy.table import Lookup
from hpcsdp.fishery.simulator import Start, StockSimulator
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_count, check_seed
from hpcsdp.runtime.errors import ARG
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log, warn
from hpcsdp.simulation.estimates import estimate
from hpcsdp.simulation.evaluation import Criterion, evaluate
from hpcsdp.simulation.interface import Year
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
"""Share of itself to which a true value must be known, or it gets a warning."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Exact values of a policy from the true stock `start`, and its risks within `years` years.

    Attributes
    ----------
    true_value : float
        The expected discounted profit, less any costs of change and penalties.
    promised_value : float
        The model's value: the result's `value` at a measured stock of `start`.
    extinction_probability, below_probability : float
        The chance that the stock is 0, or under the level `below`, at the start or after any of the `years`.
    best_constant_escapement : float
        The best constant escapement. The other `best_constant_` figures are that rule's.
    last_quota : float or None
        The quota of the year before the start. The next four figures are None unless it is given.
    true_profit : float or None
        The discounted profit alone.
    variability : float or None
        Σ E|q_t − q_(t−1)| / Σ E q_t over the years, for the quota q.
    closed_share : float or None
        The mean probability of a quota of 0.
    worst_year_risk : float or None
        The highest probability, in any one year, of starting under `risk_limit`.
    grid_errors : dict
        Where a large table was evaluated on coarser grids, how far each figure may be from the exact one.
    simulated_value, simulated_value_error : float or None
        With `replicates` or `seed`, the true value by a simulation that uses no grid, and its standard error.
    """

    start: float
    years: int
    below: float | None
    true_value: float
    promised_value: float
    extinction_probability: float
    below_probability: float | None
    best_constant_escapement: float
    best_constant_value: float
    best_constant_extinction_probability: float
    best_constant_below_probability: float | None
    last_quota: float | None = None
    true_profit: float | None = None
    variability: float | None = None
    closed_share: float | None = None
    worst_year_risk: float | None = None
    risk_limit: float | None = None
    grid_errors: dict[str, float] = field(default_factory=dict, hash=False)
    simulated_value: float | None = None
    simulated_value_error: float | None = None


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
    sample: tuple[int, int] | None = None,
) -> Evaluation:
    """Evaluate the result's own table or another `policy`. A `sample` of (replicates, seed) adds a simulation."""
    if isinstance(policy, FunctionPolicy) and policy.reads_last_quota:
        scenario = with_the_last_quota(scenario, start)
    check_count(ARG.years, years, 0, MAX_YEARS)
    if below is not None:
        check_stock(ARG.below, below, scenario.world.stock)
    level, limit = scenario.objective.risk_limit if below is None else below, risk_limit(scenario, below)
    years, followed = min(years, scenario.objective.years or years), policy or policy_of(result)
    simulated = comm.bcast(lambda: _simulated_value(scenario, followed, start, *sample, comm)) if sample else {}
    scenario = with_room_for_the_rules(with_room_for_the_stock(scenario, result, start, comm, followed), result)
    change, samples = scenario.objective.change, [] if exact else coarse_grids.sampled_scenarios(scenario, limit)

    def work(problem: StockProblem, start: Start = start, rule: Rule | None = None) -> tuple[Rule, dict[str, float]]:
        """Return the best constant escapement, unless it is given, and the figures."""
        evaluator, stock = problem.evaluator(start), problem.world.stock
        if samples:
            evaluator.tolerance = coarse_grids.SAMPLED_TOLERANCE
        last_quotas = evaluator.quotas.values if change else np.zeros(1)
        found = evaluator.value(followed.tabulated(evaluator.measured, last_quotas))
        warn(problem.comm, accuracy_warnings(found))
        figures = {"true_value": found.true_value}
        if start.last_quota is not None:
            figures = asdict(evaluator.performance(found, years, limit))
        targets = [stock.values == 0, *([] if level is None else [is_below(level, stock)])]
        figures |= zip(_RISKS, evaluator.first_passage(found.quota, targets, years), strict=False)
        tuner = Tuner(problem, evaluator, start, change)
        rule, constant = tuner.evaluated(rule) if rule else tuner.polished("constant-escapement")
        risks = zip(_RISKS, evaluator.first_passage(constant.quota, targets, years), strict=False)
        theirs = {f"best_constant_{name}": value for name, value in (("value", constant.true_value), *risks)}
        return rule, figures | theirs

    def on_samples(stocks: list[float]) -> tuple[Rule, dict[str, float], dict[str, float]]:
        problems = (make_problem(in_the_full_model(each), comm.solo(speaks=True)) for each in samples)
        finest, *others = zip(problems, (start._replace(stock=stock) for stock in stocks), strict=True)
        rule, figures = comm.bcast(lambda: work(*finest))
        coarser = comm.map(lambda other: work(other[0], other[1], rule)[1], others)
        return rule, figures, coarse_grids.stated_errors([figures, *coarser])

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
        **absent | figures | simulated,
    )


def _simulated_value(
    scenario: Scenario, policy: Lookup, start: Start, replicates: int, seed: int, comm: Communicator
) -> dict[str, float]:
    check_count(ARG.replicates, replicates, 1, 10**7)
    check_seed(seed)
    objective, grid = scenario.objective, scenario.world.stock

    def charges(year: Year) -> Floats:
        costs = objective.change.cost(year.action["quota"] - year.memory) if objective.change else 0.0
        return costs + objective.penalty(grid, year.state["stock"])

    def terminal(year: Year) -> Floats:
        return (year.number + 1 == objective.years) * objective.scrap(grid, year.transition.state["stock"])

    criterion = Criterion(discount=objective.discount, years=objective.years, charges=charges, terminal=terminal)
    values = evaluate(StockSimulator(scenario.world.dynamics), policy, criterion, start.batch(replicates), seed)
    warn(comm, values.warnings())
    return dict(zip(("simulated_value", "simulated_value_error"), estimate(values.values), strict=True))


def promised_value(result: Result, start: Start) -> float:
    """Return the model's value at a measurement equal to the start."""
    if result.last_quota is None:
        return float(np.interp(start.stock, result.measured, result.value))
    weights = grids_of(result.config)["quota"].split(start.last_quota or 0.0)
    rows = np.flatnonzero(weights)
    return float(sum(weights[row] * np.interp(start.stock, result.measured, result.value[row]) for row in rows))


def accuracy_warnings(found: Valuation) -> list[str]:
    """Warn if a huge value elsewhere blurs the true value at the start."""
    if found.accuracy <= _BLURRED * abs(found.true_value) or found.accuracy <= 1e-6 * np.median(np.abs(found.by_state)):
        return []
    return [
        f"a huge penalty or scrap value leaves the true value known only to ±{found.accuracy:.2g}. Make it smaller."
    ]
