"""Setting up to judge policies: the memory check, and whether the ranks share the work."""

from collections.abc import Callable
from typing import TypeVar

from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.team import Team
from hpcsdp.problems.kinds import make_problem
from hpcsdp.problems.memory_check import check_memory
from hpcsdp.problems.problem import Problem

T = TypeVar("T")

DEFAULT_YEARS = 50
"""The span of risks, variability and simulations, as is usual in evaluations of management plans."""
_DEFAULT_LIMIT = 0.2
"""Where no limit is given, risk is that of a stock under this share of the carrying capacity, a common convention."""


def in_the_full_model(scenario: Scenario) -> Scenario:
    """A policy is judged in the full model, whatever approximation or engine it was solved with."""
    return scenario.changed({"solver.engine": "factored", "solver.approximation": "none"})


def judging(scenario: Scenario, team: Team, work: Callable[[Problem], T]) -> T:
    """Do `work` on the scenario in the full model: all ranks together, or rank 0 alone if it is small."""
    scenario = in_the_full_model(scenario)
    check_memory(scenario, lambda sized: make_problem(sized, team).judging_memory(), team)
    if (problem := make_problem(scenario, team)).worth_sharing:
        return work(problem)
    return team.bcast(lambda: work(make_problem(scenario, team.solo(speaks=True))))


def coarser(problem: Problem, points: int) -> Problem:
    """The problem on grids of at most `points`, for one rank. A scheme that needs a fine grid gives way to `linear`."""
    scenario = problem.scenario
    if problem.world.most_points > points:
        scenario = scenario.coarsened(points).changed({"grid.scheme": "linear"})
    return make_problem(scenario, problem.team.solo(speaks=True))


def risk_limit(scenario: Scenario, below: float | None = None) -> float:
    given = scenario.objective.risk_limit if below is None else below
    return _DEFAULT_LIMIT * scenario.reference_stock if given is None else given
