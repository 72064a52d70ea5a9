"""Upper bounds on the true value of any policy.

Limits and costs on changes of quota are left out, since they can only lower the value.
"""

import numpy as np

from hpcsdp.fishery.config.keys import KEYS
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.simulator import Start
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
"""Largest product stocks² × measurements × quotas for the ceiling. One step then takes about 0.05 s."""
_SIZES = (401, 301, 201)
"""Numbers of grid points that are tried for the ceiling, in order."""
_RULE = StoppingRule(tolerance=1e-6, max_iterations=2000)
"""Stopping rule for the ceiling, whose tolerance is far under the error of its grid."""
_UNLIKELY = 1e-14
"""Likelihood under which a stock is left out of a measurement's product."""


def _unlimited(scenario: Scenario) -> Scenario:
    """Return the scenario without limits or costs on changes of quota."""
    return scenario.changed({key: None for key in KEYS if key.startswith("quota_change.")})


def _with_perfect_measurement(scenario: Scenario, comm: Communicator) -> tuple[Floats, float]:
    """Return the value with no observation error, by true stock, and its error bound."""
    stock = scenario.world.stock
    perfect = {"noise.measurement.sigma": 0, "grid.measured.max": stock.top, "grid.measured.points": stock.points}
    thorough = {"solver.max_iterations": 10_000, "solver.tolerance": 1e-8}
    problem = make_problem(_unlimited(scenario).changed(perfect | thorough), comm.quiet())
    outcome = problem.solve()
    return problem.space.split.allgather(outcome.value), outcome.error_bound


def perfect_measurement(scenario: Scenario, start: Start, comm: Communicator) -> float:
    """Return an upper bound on the value from `start` with no observation error."""
    value, error = _with_perfect_measurement(scenario, comm)
    return float(scenario.world.stock.split(start.stock) @ value) + error


class _KnownEscapementOperator:
    """Bellman operator of a policy that also observes last year's true escapement s, on values of shape (stock,).

        C[s] = Σ_y max over q of Σ_x F[s, x] M[x, y] H[q, x],   H[q, x] = Σ_h I[q, h]·(payoff + β C(max(x − h, 0))).

    Given s, the past says nothing more about the stock, so no policy that uses past observations can do better.
    """

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        self.matrices, self._comm = DenseMatrices(scenario.world, scenario.objective), comm
        self.discount, self._scrap = scenario.objective.discount, scenario.objective.scrap(scenario.world.stock)

    def quota_values(self, value: Floats | None) -> Floats:
        """Return H, of shape (quota, stock). A `value` of None stands for the scrap value."""
        matrices = self.matrices
        return matrices.quota_values(self.discount * (matrices.growth @ self._scrap if value is None else value))

    def step(self, value: Floats | None) -> Step:
        """Take one Bellman step. No policy is recorded, since only the value is needed."""
        growth, by_stock = self.matrices.growth, np.ascontiguousarray(self.quota_values(value).T)
        total = np.zeros(len(growth))
        for likelihood in self.matrices.measurement.T:
            self._comm.poll()
            if len(stocks := np.flatnonzero(likelihood > _UNLIKELY)):
                near = slice(stocks[0], stocks[-1] + 1)
                total += (growth[:, near] @ (likelihood[near, None] * by_stock[near])).max(axis=1)
        return Step(total, np.zeros(len(total), np.int32), 0.0)

    def from_start(self, start: Floats, value: Floats | None) -> float:
        """Return the value when the first stock has the distribution `start`, and `value` follows."""
        return float((self.matrices.measurement.T * start @ self.quota_values(value).T).max(axis=1).sum())


def ceiling(scenario: Scenario, start: Start, comm: Communicator) -> tuple[float, int]:
    """Return the value when last year's true escapement is also observed, and the grid size that it was found on.

    Each step costs a Bellman step for every stock, so a large problem is coarsened. The loss against perfect
    measurement is then found on the coarse grid, and subtracted from the perfect-measurement value on the fine one.
    """
    report(comm, "working out the ceiling")
    scenario = _unlimited(scenario)
    sizes = (scenario.coarsened(points) for points in _SIZES)
    small = next(
        s for s in sizes if s.world.stock.points**2 * s.world.measured.points * s.world.quota.points <= _MOST_WORK
    )
    if small.world.grids == scenario.world.grids:
        return comm.bcast(lambda: _on_its_own_grids(scenario, start, comm.solo())), scenario.world.most_points
    small, alone = small.changed({"grid.scheme": "linear"}), comm.solo()
    loss = comm.bcast(lambda: perfect_measurement(small, start, alone) - _on_its_own_grids(small, start, alone))
    return perfect_measurement(scenario, start, comm) - max(loss, 0.0), small.world.most_points


def _on_its_own_grids(scenario: Scenario, start: Start, comm: Communicator) -> float:
    """Return the ceiling without coarsening, raised by its error bound."""
    operator, stock, years = _KnownEscapementOperator(scenario, comm), scenario.world.stock, scenario.objective.years
    space, beginning = Replicated(stock.points, comm), stock.split(start.stock)
    if years == 1:
        return operator.from_start(beginning, None)
    if years:
        outcome = iterate(BackwardInduction(operator, space, years - 1), SolverState(), comm)
        return operator.from_start(beginning, outcome.value)
    guess = operator.matrices.growth @ _with_perfect_measurement(scenario, comm)[0]
    outcome = iterate(Anderson(operator, space, _RULE), SolverState(guess=guess), comm)
    return operator.from_start(beginning, outcome.value) + outcome.error_bound
