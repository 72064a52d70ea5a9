"""What a policy really earns, and the risks that it runs."""

from dataclasses import asdict, dataclass

import numpy as np

from hpcsdp.analysis.judging import judging, risk_limit
from hpcsdp.analysis.truth import with_room_for_the_stock
from hpcsdp.analysis.tuning import Tuner
from hpcsdp.config.schema import MAX_YEARS
from hpcsdp.model.checks import check_count, check_stock
from hpcsdp.model.objective import below as is_below
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.reporting import warn
from hpcsdp.parallel.team import Team
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.judge import Valuation
from hpcsdp.problems.problem import Problem
from hpcsdp.results.result import Result, policy_of

_BLURRED = 1e-3
"""A true value that is known only to this share of itself gets a warning."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Expected discounted values from the true stock `start`, and probabilities within `years` years.

    The stock is extinct within those years if it is 0 at the start or after any of them, the last included.
    """

    start: float
    years: int
    below: float | None
    true_value: float
    """Discounted profit, less any costs of change and penalties."""
    promised_value: float
    """The result's `value` at a measured stock of `start`."""
    extinction_probability: float
    below_probability: float | None
    best_constant_escapement: float
    best_constant_value: float
    best_constant_extinction_probability: float
    best_constant_below_probability: float | None
    last_quota: float | None = None
    """The rest are None unless this is given."""
    true_profit: float | None = None
    """Discounted profit alone."""
    variability: float | None = None
    """Σ E|q_t − q_(t−1)| / Σ E q_t over the years."""
    closed_share: float | None = None
    """The mean probability of a quota of 0."""
    worst_year_risk: float | None = None
    """The highest probability, in any one year, of starting under `risk_limit`."""
    risk_limit: float | None = None


def evaluate_policy(
    result: Result, scenario: Scenario, start: Start, years: int, below: float | None, team: Team
) -> Evaluation:
    check_count("--years", years, 0, MAX_YEARS)
    if below is not None:
        check_stock("--below", below, scenario.world.stock)
    level = scenario.objective.risk_limit if below is None else below
    years = min(years, scenario.objective.years or years)

    def work(problem: Problem) -> Evaluation:
        judge, stock = problem.judge(start), problem.world.stock
        found = judge.value(policy_of(result).quota)
        warn(problem.team, accuracy_warnings(found))
        figures = {"true_value": found.true_value}
        if start.last_quota is not None:
            limit = risk_limit(scenario, below)
            figures = asdict(judge.performance(found, years, limit)) | {
                "last_quota": start.last_quota,
                "risk_limit": limit,
            }
        targets = [stock.values == 0, *([] if level is None else [is_below(level, stock)])]
        risks = judge.first_passage(found.quota, targets, years)
        rule, constant = Tuner(problem, judge, start).polished("constant-escapement")
        constant_risks = judge.first_passage(constant.quota, targets, years)
        return Evaluation(
            start=start.stock,
            years=years,
            below=level,
            promised_value=promised_value(result, start),
            extinction_probability=risks[0],
            below_probability=None if level is None else risks[1],
            best_constant_escapement=rule.parameters["escapement"],
            best_constant_value=constant.true_value,
            best_constant_extinction_probability=constant_risks[0],
            best_constant_below_probability=None if level is None else constant_risks[1],
            **figures,
        )

    return judging(with_room_for_the_stock(scenario, result, start, team), team, work)


def promised_value(result: Result, start: Start) -> float:
    if result.last_quota is None:
        return float(np.interp(start.stock, result.measured, result.value))
    by_last_quota = [np.interp(start.stock, result.measured, row) for row in result.value]
    return float(np.interp(start.last_quota or 0.0, result.last_quota, by_last_quota))


def accuracy_warnings(found: Valuation) -> list[str]:
    if found.accuracy <= _BLURRED * abs(found.true_value) or found.accuracy <= 1e-6 * np.median(np.abs(found.by_state)):
        return []
    return [
        f"a huge penalty or scrap value leaves the true value known only to ±{found.accuracy:.2g}. Make it smaller."
    ]
