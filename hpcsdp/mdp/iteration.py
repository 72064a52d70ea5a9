"""The loop that takes a solve from any state to its end."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcsdp.arrays import Floats, Indices, sup_norm
from hpcsdp.mdp import anderson
from hpcsdp.mdp.operator import Corrector, Operator
from hpcsdp.mdp.state import SolvedYear, SolverState, StepRecord
from hpcsdp.parallel.team import Team

Status = Literal["converged", "not-converged"]


@dataclass(frozen=True)
class StoppingRule:
    years: int | None
    """None for an infinite horizon."""
    tolerance: float
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Solution:
    """The value and the index of the best action in each state; by year too, if the horizon is finite."""

    value: Floats
    policy: Indices
    status: Status
    error_bound: float
    iterations: int
    value_by_year: Floats | None = None
    policy_by_year: Indices | None = None


def iterate(
    operator: Operator,
    rule: StoppingRule,
    state: SolverState,
    team: Team,
    corrector: Corrector | None = None,
    after_step: Callable[[], None] = lambda: None,
) -> Solution:
    """Iterate until the goal is met, recording each step in `state`. Only rank 0 gets the years."""
    while steps_left(state, rule, operator.discount):
        team.poll()
        began = time.perf_counter()
        if rule.years:
            residual = _solve_year(operator, state, team)
        else:
            if state.search:
                state.search = anderson.advance(state.search, operator, corrector, team)
            else:
                guess = np.zeros(operator.states) if state.guess is None else state.guess
                state.search = anderson.begin(operator, guess)
            residual = sup_norm(state.search.residual)
        state.history.append(StepRecord(residual, time.perf_counter() - began))
        after_step()

    if search := state.search:
        done = anderson.converged(search, operator.discount, rule.tolerance)
        bound = anderson.error_bound(search, operator.discount)
        status: Status = "converged" if done else "not-converged"
        return Solution(search.best_value, search.best_policy, status, bound, len(state.history))
    values, policies, bounds = zip(*reversed(state.years), strict=True)
    by_year = np.array(values), np.array(policies)
    return Solution(values[0], policies[0], "converged", max(bounds), len(state.history), *by_year)


def _solve_year(operator: Operator, state: SolverState, team: Team) -> float:
    """One step of backward induction. Returns the change in value."""
    later = state.years[-1] if state.years else None
    step = operator.step(later.value if later else None)
    if not team.is_root:
        state.years.clear()
    inherited = operator.discount * later.error_bound if later else 0.0
    state.years.append(SolvedYear(step.value, step.policy, step.slack + inherited))
    return sup_norm(step.value - later.value if later else step.value)


def steps_left(state: SolverState, rule: StoppingRule, discount: float) -> int:
    """0 when the solve is over. Otherwise exact for a finite horizon, and a forecast for an infinite one."""
    done = len(state.history)
    if rule.years:
        return rule.years - done
    search = state.search
    if search is None:
        return 5
    if done >= rule.max_iterations or anderson.converged(search, discount, rule.tolerance):
        return 0
    recent = [max(record.residual, 1e-300) for record in state.history[-6:]]
    rate = math.log(recent[-1] / recent[0]) / (len(recent) - 1) if len(recent) > 1 else -6.0
    target = max(rule.tolerance * (1 - discount) * sup_norm(search.value), 1e-300)
    forecast = (math.log(target) - math.log(recent[-1])) / min(rate, math.log(discount), -0.05)
    return min(max(1, math.ceil(forecast)), rule.max_iterations - done)
