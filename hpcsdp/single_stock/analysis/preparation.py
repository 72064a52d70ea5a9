"""Set-up for evaluating policies: the memory check, and whether the ranks share the work."""

from collections.abc import Callable
from typing import TypeVar

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.memory import check_memory
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem

T = TypeVar("T")

_DEFAULT_LIMIT = 0.2
"""Default risk limit, as a share of the carrying capacity. It is a common convention."""


def in_the_full_model(scenario: Scenario) -> Scenario:
    """Return the scenario without its approximation.

    A policy is evaluated in the full model, whatever approximation or engine it was solved with.
    """
    return scenario.changed({"solver.engine": "factored", "solver.approximation": "none"})


def on_the_right_ranks(scenario: Scenario, comm: Communicator, work: Callable[[StockProblem], T]) -> T:
    """Do `work` on the scenario in the full model: all ranks together, or rank 0 alone if it is small."""
    scenario = in_the_full_model(scenario)
    check_memory(problem := make_problem(scenario, comm), lambda sized: sized.evaluation_memory())
    if problem.worth_sharing:
        return work(problem)
    return comm.bcast(lambda: work(make_problem(scenario, comm.solo(speaks=True))))


def coarser(problem: StockProblem, points: int) -> StockProblem:
    """Return the problem on grids of at most `points`, for one rank.

    A scheme that needs a fine grid gives way to `linear`.
    """
    scenario = problem.scenario
    if problem.world.most_points > points:
        scenario = scenario.coarsened(points).changed({"grid.scheme": "linear"})
    return make_problem(scenario, problem.comm.solo(speaks=True))


def risk_limit(scenario: Scenario, below: float | None = None) -> float:
    """Return the stock under which risk is counted: `below`, or else `risk.limit`, or else the default."""
    given = scenario.objective.risk_limit if below is None else below
    return _DEFAULT_LIMIT * scenario.reference_stock if given is None else given
