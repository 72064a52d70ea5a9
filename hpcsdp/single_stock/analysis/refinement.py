"""Refinement of a result: a policy with a higher true value, which meets any targets for variability and risk."""

from dataclasses import asdict, replace

import numpy as np

from hpcsdp.fishery.config.schema import MAX_YEARS
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.performance import NEGLIGIBLE
from hpcsdp.fishery.policy.standard_rules import Rule
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.checks import check_count
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.single_stock.analysis.ceiling import perfect_measurement
from hpcsdp.single_stock.analysis.improving import Improvement, best_table, improve, on_the_grids_of
from hpcsdp.single_stock.analysis.preparation import on_the_right_ranks, risk_limit
from hpcsdp.single_stock.analysis.refinement_time import announce_time
from hpcsdp.single_stock.analysis.targets import Candidate, Prices, Targets, least_prices
from hpcsdp.single_stock.analysis.true_value import accuracy_warnings
from hpcsdp.single_stock.problems.evaluator import Evaluator
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result, policy_of
from hpcsdp.single_stock.results.result_record import Refinement
from hpcsdp.single_stock.solve_warnings import policy_warnings, setting_warnings

_WORTHWHILE_IN_A_SEARCH = 1e-5
"""Relative gain at which an attempt stops. Each starts from the last one's table, so it need not converge."""


def refine_policy(
    result: Result, scenario: Scenario, start: Start, targets: Targets, years: int, comm: Communicator
) -> Result:
    """Return a result whose policy has a higher true value from `start`, and meets the `targets`."""
    targets.check()
    has_targets = targets != Targets()
    check_count(ARG.years, years, 1, MAX_YEARS)
    if targets.max_variability is not None and start.last_quota is None:
        raise InputError(
            f"{ARG.max_variability} needs {ARG.last_quota}: the first change of quota is measured from it."
        )
    if has_targets:
        scenario = scenario.changed(
            {"solver.approximation": "none", "solver.engine": "auto", "risk.limit": risk_limit(scenario)}
        )
    if targets.max_variability is not None:
        scenario = scenario.changed({"quota_change.quadratic_cost": scenario.config.quota_change.quadratic_cost or 0.0})

    def work(problem: StockProblem) -> Result:
        announce_time(problem, policy_of(result), start, has_targets=has_targets)
        evaluator = problem.evaluator(start)
        best = best_table(problem, evaluator, start, evaluator.value(on_the_grids_of(evaluator, policy_of(result))))
        priced = scenario
        if has_targets:
            prices, best = _meet(targets, problem, evaluator, start, best, years)
            priced, problem = _at(prices, scenario), make_problem(_at(prices, problem.scenario), problem.comm)
            evaluator = problem.evaluator(start)
        with_figures = start.last_quota is not None or has_targets
        return _as_result(result, priced, problem, evaluator, start, best, years if with_figures else None)

    refined = on_the_right_ranks(scenario, comm, work)
    return replace(refined, ranks=comm.size, mpi_library=comm.library, _functions=result._functions)


def _at(prices: Prices, scenario: Scenario) -> Scenario:
    """Return the scenario with this quadratic cost and penalty."""
    cost = {} if scenario.objective.change is None else {"quota_change.quadratic_cost": prices.quadratic_cost}
    return scenario.changed(cost | {"risk.penalty": prices.penalty})


def _meet(
    targets: Targets, problem: StockProblem, evaluator: Evaluator, start: Start, best: Improvement, years: int
) -> tuple[Prices, Improvement]:
    """Return the least cost and penalty that meet the `targets`, and the policy refined under them."""
    objective, world = problem.objective, problem.world
    floor = Prices(objective.change.quadratic_cost if objective.change else 0.0, objective.risk_penalty)
    first = Candidate(floor, best.found, evaluator.performance(best.found, years))
    if not any(targets.missed(first.figures)):
        return floor, best
    _refuse_a_hopeless_risk(targets, evaluator, years)
    improvements = {}

    def attempt(prices: Prices, table: Floats) -> Candidate:
        cost, penalty = prices
        report(problem.comm, f"trying a quadratic cost of {cost:.3g} and a penalty of {penalty:.3g}")
        priced = make_problem(_at(prices, problem.scenario), problem.comm).evaluator(start)
        improvements[prices] = improved = improve(priced, priced.value(table), worthwhile=_WORTHWHILE_IN_A_SEARCH)
        return Candidate(prices, improved.found, priced.performance(improved.found, years))

    catch = max(world.typical_quota, world.quota.step)
    price = abs(float(world.dynamics.profit(np.array([world.typical_stock]), np.array([catch]))[0])) / catch
    candidate = least_prices(attempt, first, targets, Prices.typical(catch, price or 1.0))
    if any(targets.missed(candidate.figures)):
        raise InputError(
            "no cost or penalty meets these targets from this start. The nearest policy found has a variability of "
            f"{candidate.figures.variability:.1%} and a worst year's risk of {candidate.figures.worst_year_risk:.1%}. "
            "Loosen a target, or the limits on changes of quota."
        )
    return candidate.prices, improvements[candidate.prices]


def _refuse_a_hopeless_risk(targets: Targets, evaluator: Evaluator, years: int) -> None:
    """Refuse a target for risk that no policy can meet.

    Closing the fishery as fast as the limits allow shows how low the risk can go.
    """
    if targets.max_risk is None:
        return
    change = evaluator.objective.change
    closing = Rule("constant-rate", {"rate": 0.0}).table(evaluator.measured, evaluator.quotas, change)
    least = evaluator.yearly_means(closing, min(years, evaluator.objective.years or years), None).at_risk.max()
    if least > targets.max_risk + NEGLIGIBLE:
        raise InputError(
            f"no policy can meet {ARG.max_risk} {targets.max_risk:g} from this start: closing the fishery as fast as "
            f"is allowed leaves a risk of {least:.1%} in the worst year, of a stock under "
            f"{evaluator.objective.risk_limit:g}."
        )


def _as_result(
    given: Result,
    scenario: Scenario,
    problem: StockProblem,
    evaluator: Evaluator,
    start: Start,
    best: Improvement,
    years: int | None,
) -> Result:
    """Turn the best table into a result. `years` is the span of the performance statistics, or None for none."""
    found, has_rows = best.found, scenario.objective.change is not None
    values, escapement = evaluator.expectations(found)
    quotas = np.array(np.broadcast_to(found.quota, values.shape))
    if not has_rows:
        values, quotas, escapement = values[:, 0], quotas[:, 0], escapement[0]
    figures = (
        asdict(evaluator.performance(found, years, risk_limit(scenario))) if years else {"true_value": found.true_value}
    )
    refined = Result(
        config=scenario.config,
        measured=given.measured,
        last_quota=evaluator.quotas.values if has_rows else None,
        value=values[0],
        quota=quotas[0],
        expected_escapement=escapement,
        value_by_year=values if scenario.objective.years else None,
        quota_by_year=quotas if scenario.objective.years else None,
        status="converged" if best.settled else "not-converged",
        error_bound=found.accuracy,
        residuals=np.array(best.gains),
        seconds=np.array(best.seconds),
        ranks=problem.comm.size,
        mpi_library=problem.comm.library,
        refinement=Refinement(
            start=start.stock,
            last_quota=start.last_quota,
            previous_true_value=evaluator.value(on_the_grids_of(evaluator, policy_of(given)), found).true_value,
            ceiling=perfect_measurement(problem.scenario, start, problem.comm),
            **figures,
        ),
        _samples=given._samples,
    )
    warnings = setting_warnings(scenario) + policy_warnings(scenario, policy_of(refined), refined)
    return replace(refined, warnings=(*warnings, *accuracy_warnings(found)))
