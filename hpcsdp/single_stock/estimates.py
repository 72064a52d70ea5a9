"""Estimates, from small extra solves, of a result's discretisation error and of its policy's true value.

All are taken at the reference stock, which is the carrying capacity. The solves are shared among the ranks, each done
by one alone, so the estimates do not depend on their number.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.config.schema import AXES
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import report
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem

_QUICKLY = {"solver.engine": "factored", "solver.tolerance": 1e-6, "solver.max_iterations": 200}
"""Settings that keep the extra solves quick."""
_FINER = 4
"""Factor by which the intervals of a small grid are multiplied for comparison."""
_BEYOND_THE_FINER = _FINER / (_FINER - 1)
"""Richardson's factor from the change on the finer grid to the distance from the limit, for a first-order error."""
_ORDERS = np.linspace(0.5, 2, 31)
"""Possible orders of convergence: about 2 where the value is smooth, and less where extinction matters."""
_LEAST_INTERVALS = 100
"""Fewest intervals in a grid that says much about the trend."""
_LONG_HORIZON = 1000
"""Horizon beyond which errors are estimated from a shorter one, and scaled by the ratio of their values."""
_SAMPLE_YEARS = 100
"""Length of that shorter horizon."""


class Estimates(NamedTuple):
    """Estimates of how far a result's value is from that without grids, and from what its policy earns."""

    grid_error: float
    """Distance of the value from its limit on ever finer grids."""
    top_effect: float
    """Change in the value if every grid reached twice as high, at the same step."""
    true_value_estimate: float | None
    """Value that the policy earns, or None without observation error, where it equals the model's value."""


def reference_start(scenario: Scenario) -> Start:
    """Return the state at which a result is summarised: the reference stock, after a quota of MSY."""
    return Start(scenario.reference_stock, scenario.world.typical_quota)


def estimate(problem: StockProblem, value: float, policy: QuotaTable) -> Estimates:
    """Estimate the grid's error and the policy's true value.

    `value` is the solved value at the reference stock. Only rank 0 needs the whole `policy`.
    """
    comm, start = problem.comm, reference_start(problem.scenario)
    report(comm, "estimating the grid's error")
    shortened = (problem.objective.years or 0) > _LONG_HORIZON
    scenario = problem.scenario.changed(_QUICKLY | ({"time.horizon": _SAMPLE_YEARS} if shortened else {}))
    study = _GridStudy(scenario, problem.quick_points)
    solves = {name: variant for name, variant in study.variants.items() if shortened or variant is not scenario}

    def earned() -> float | None:
        if shortened or not scenario.config.noise.measurement.sigma:
            return None
        return _true_value(scenario.coarsened(problem.search_points), policy, start, comm.solo())

    # The first piece of work goes to rank 0, which has the policy.
    works = [earned, *(partial(_value, variant, start, comm.solo()) for variant in solves.values())]
    true_value, *found = comm.map(lambda work: work(), works)
    values = dict.fromkeys(study.variants, value) | dict(zip(solves, found, strict=True))
    scale = abs(value / values["given"]) if values["given"] else 1.0
    return Estimates(scale * study.grid_error(values), scale * abs(values["wider"] - values["base"]), true_value)


class _GridStudy:
    """Variants of a scenario on other grids, from whose values the errors are estimated.

    Grids that are small enough are made finer. The others are made coarser twice, and the trend through those two
    values and the given one is extrapolated to its limit.
    """

    def __init__(self, scenario: Scenario, quick_points: int) -> None:
        intervals = {name: grid.points - 1 for name, grid in scenario.world.grids.items()}
        large = [name for name in AXES if _FINER * intervals[name] >= quick_points]
        small = [name for name in AXES if name not in large]
        self.variants = {"given": scenario, "base": scenario}
        if large:
            most = max(intervals.values())
            self._step_up = _FINER if most >= _FINER**2 * _LEAST_INTERVALS else 2
            self._reach = max(self._step_up, 2 * most / quick_points)
            self.variants["coarser"] = scenario.regridded(intervals=1 / self._reach, axes=large)
            self.variants["base"] = scenario.regridded(intervals=1 / self._reach / self._step_up, axes=large)
        base = self.variants["base"]
        if small:
            self.variants["finer"] = base.regridded(intervals=_FINER, axes=small)
        if (change := scenario.objective.change) is not None:  # its default would double with the quota grid
            base = base.changed({"quota_change.allowance": change.allowance})
        self.variants["wider"] = base.regridded(intervals=2, top=2)

    def grid_error(self, values: dict[str, float]) -> float:
        error = _BEYOND_THE_FINER * (values["finer"] - values["base"]) if "finer" in values else 0.0
        if "coarser" in values:
            first, second = values["coarser"] - values["base"], values["given"] - values["coarser"]
            ratios = (1 - self._reach**-_ORDERS) / (self._step_up**_ORDERS - 1)  # second/first, at each order
            order = np.interp(second / first, ratios[::-1], _ORDERS[::-1]) if first * second > 0 else 1.0
            error += second / (self._reach**order - 1)
        return float(abs(error))


def _value(scenario: Scenario, start: Start, comm: Communicator) -> float:
    problem = make_problem(scenario, comm)
    return problem.value_at(problem.solve().value, start)


def _true_value(scenario: Scenario, policy: QuotaTable, start: Start, comm: Communicator) -> float:
    evaluator = make_problem(scenario.changed({"solver.approximation": "none"}), comm).evaluator(start)
    return evaluator.value(policy.resampled(evaluator.measured, evaluator.objective.change)).true_value
