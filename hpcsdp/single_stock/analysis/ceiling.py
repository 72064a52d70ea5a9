"""This module works out values that no manager can pass.

Limits and costs on changes of quota are left out, since they can only lose.
"""

import numpy as np

from hpcsdp.fishery.config.keys import settings
from hpcsdp.fishery.config.read import load_config
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.iteration import BackwardInduction, StoppingRule, iterate
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.space import Replicated
from hpcsdp.mdp.state import SolverState
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.single_stock.operators.dense_matrices import DenseMatrices
from hpcsdp.single_stock.problems.problem_table import make_problem

_MOST_WORK = 2.5e9
"""In one step of the ceiling, stocks² × measurements × quotas is at most this. That takes about a twentieth of a
second.
"""
_SIZES = (401, 301, 201)
"""The ceiling is worked out on grids of one of these sizes."""
_RULE = StoppingRule(tolerance=1e-6, max_iterations=2000)
"""The ceiling is solved by this rule, whose tolerance is far under the error of its grid."""
_UNLIKELY = 1e-14
"""A stock or an escapement with less than this share in a measurement is left out of its product."""


def _unlimited(scenario: Scenario) -> Scenario:
    kept = {key: value for key, value in settings(scenario.config).items() if not key.startswith("quota_change.")}
    return Scenario(load_config(kept | {"grid.max": float(scenario.config.grid.max)}), scenario.user_functions)


def _with_perfect_measurement(scenario: Scenario, comm: Communicator) -> tuple[Floats, float]:
    """Return the value by true stock, and its error bound."""
    stock = scenario.world.stock
    perfect = {"noise.measurement.sigma": 0, "grid.measured.max": stock.top, "grid.measured.points": stock.points}
    thorough = {"solver.max_iterations": 10_000, "solver.tolerance": 1e-8}
    problem = make_problem(_unlimited(scenario).changed(perfect | thorough), comm.quiet())
    outcome = problem.solve()
    return problem.space.split.allgather(outcome.value), outcome.error_bound


def perfect_measurement(scenario: Scenario, start: Start, comm: Communicator) -> float:
    value, error = _with_perfect_measurement(scenario, comm)
    return float(scenario.world.stock.split(start.stock) @ value) + error


class _ToldLastEscapement:
    """This is the Bellman operator of a manager who is also told last year's escapement s, on values of shape (stock,):

        C[s] = Σ_y max over q of Σ_x F[s, x] M[x, y] H[q, x],   H[q, x] = Σ_h I[q, h]·(payoff + β C(max(x − h, 0))).

    Given s, the past tells nothing more of the stock, so no memory can beat this manager.
    """

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        self._matrices, self._comm = DenseMatrices(scenario.world, scenario.objective), comm
        self.discount, self._scrap = scenario.objective.discount, scenario.objective.scrap(scenario.world.stock)

    def quota_values(self, value: Floats | None) -> Floats:
        matrices = self._matrices
        return matrices.quota_values(self.discount * (matrices.growth @ self._scrap if value is None else value))

    def step(self, value: Floats | None) -> Step:
        growth, by_stock = self._matrices.growth, np.ascontiguousarray(self.quota_values(value).T)
        total = np.zeros(len(growth))
        for likelihood in self._matrices.measurement.T:
            self._comm.poll()
            if len(stocks := np.flatnonzero(likelihood > _UNLIKELY)):
                near = slice(stocks[0], stocks[-1] + 1)
                total += (growth[:, near] @ (likelihood[near, None] * by_stock[near])).max(axis=1)
        return Step(total, np.zeros(len(total), np.int32), 0.0)

    def from_start(self, start: Floats, value: Floats | None) -> float:
        return float((self._matrices.measurement.T * start @ self.quota_values(value).T).max(axis=1).sum())


def ceiling(scenario: Scenario, start: Start, comm: Communicator) -> tuple[float, int]:
    """Return the value of a manager who is also told last year's escapement, and the most points that it was found on.

    It costs a Bellman step for each stock, so a large problem is coarsened. What the coarsening does to the value
    under perfect measurement is then added back.
    """
    report(comm, "working out the ceiling")
    scenario = _unlimited(scenario)
    sizes = (scenario.coarsened(points) for points in _SIZES)
    small = next(
        s for s in sizes if s.world.stock.points**2 * s.world.measured.points * s.world.quota.points <= _MOST_WORK
    )
    if small.world.grids == scenario.world.grids:
        return comm.bcast(lambda: _on_its_own_grids(scenario, start, comm.solo())), scenario.world.most_points
    small = small.changed({"grid.scheme": "linear"})
    loss = comm.bcast(
        lambda: perfect_measurement(small, start, comm.solo()) - _on_its_own_grids(small, start, comm.solo())
    )
    return perfect_measurement(scenario, start, comm) - max(loss, 0.0), small.world.most_points


def _on_its_own_grids(scenario: Scenario, start: Start, comm: Communicator) -> float:
    operator, stock, years = _ToldLastEscapement(scenario, comm), scenario.world.stock, scenario.objective.years
    space, beginning = Replicated(stock.points, comm), stock.split(start.stock)
    if years == 1:
        return operator.from_start(beginning, None)
    if years:
        return operator.from_start(
            beginning, iterate(BackwardInduction(operator, space, years - 1), SolverState(), comm).value
        )
    guess = DenseMatrices(scenario.world, scenario.objective).growth @ _with_perfect_measurement(scenario, comm)[0]
    outcome = iterate(Anderson(operator, space, _RULE), SolverState(guess=guess), comm)
    return operator.from_start(beginning, outcome.value) + outcome.error_bound
