"""The job that solves a one-stock problem: the core's job, with warnings and error estimates added."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hpcsdp.fishery.config.schema import Config, DefaultTop
from hpcsdp.fishery.config.validate import with_top
from hpcsdp.fishery.config.write import to_toml
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.identity import config_in, differences
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.policy.table import QuotaTable
from hpcsdp.mdp.iteration import Outcome
from hpcsdp.mdp.solve_job import SolveJob
from hpcsdp.mdp.solved import Solved
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import log, warn
from hpcsdp.runtime.parallel.sharded import ShardedArray
from hpcsdp.runtime.storage.checkpoint_file import CheckpointFiles
from hpcsdp.runtime.storage.files import PathLike, as_path
from hpcsdp.runtime.storage.hdf5 import identity_in, opening, text
from hpcsdp.single_stock.estimates import estimate, reference_start
from hpcsdp.single_stock.problems.problem_table import make_problem
from hpcsdp.single_stock.problems.stock_problem import StockProblem
from hpcsdp.single_stock.results.result import Result, policy_of
from hpcsdp.single_stock.results.result_file import attributes_of, fields_of
from hpcsdp.single_stock.solve_warnings import accuracy_warnings, policy_warnings, setting_warnings

_THINNED_POINTS = 257
"""Number of measured stocks gathered from a large table, to simulate where its policy takes the stock."""
_FIXED_GRID_RELEASE = "0.1.0"
"""Release whose default grid ran to 200, whatever the stock."""


def run(
    scenario: Scenario, comm: Communicator, path: PathLike | None, *, force: bool = False, **job_settings: float
) -> Result | None:
    """Solve, or resume, or find the job done. Rank 0 gets the result and the others None.

    The `job_settings` may hold `checkpoint_every`.
    """
    if path is not None and not force:
        scenario = _on_the_grid_of_earlier_work(scenario, path, comm)
    solved = _StockJob(make_problem(scenario, comm), force=force, **job_settings).run(path)
    if solved is None or not comm.is_root:
        return None
    is_new = solved.identity.settings == to_toml(scenario.config)
    return Result(**fields_of(solved, scenario.config if is_new else config_in(solved.identity, path)))


class _StockJob(SolveJob):
    """Job that solves a problem of one stock, and then adds its warnings and estimates."""

    problem: StockProblem

    def read(self, path: PathLike) -> Solved | str:
        found = super().read(path)
        is_refined = isinstance(found, Solved) and found.attributes.get("policy") != "optimal"
        return "a refined policy" if is_refined else found

    def work(self) -> Solved:
        comm, warnings = self.comm, setting_warnings(self.problem.scenario)
        if comm.speaks:
            log.info("solving for %s on %d rank%s", self.problem.description, comm.size, "s" * (comm.size > 1))
        warn(comm, warnings)
        warn(comm, (solved := super().work()).warnings)
        return replace(solved, warnings=(*warnings, *solved.warnings))

    def reviewed(self, solved: Solved, outcome: Outcome) -> Solved:
        """Add the estimates, and the warnings that need the solved policy."""
        problem, scenario = self.problem, self.problem.scenario
        result = Result(**fields_of(solved, scenario.config))
        value = problem.value_at(outcome.value, reference_start(scenario))
        policy = _policy_in_hand(result, problem)
        if scenario.config.solver.estimate_errors and result.status == "converged":
            result = replace(result, **estimate(problem, value, policy)._asdict())
        if not self.comm.is_root:
            return solved
        warnings = policy_warnings(scenario, policy, result) + accuracy_warnings(problem, result, value)
        return replace(solved, warnings=tuple(warnings), attributes=attributes_of(result))


def _on_the_grid_of_earlier_work(scenario: Scenario, path: PathLike, comm: Communicator) -> Scenario:
    """Return the scenario on the old default grid, if the output holds work on this problem that was begun there."""
    old = with_top(scenario.config, Config().grid.max)
    if not isinstance(scenario.config.grid.max, DefaultTop) or old == scenario.config:
        return scenario

    def was_begun_there() -> bool:
        output = Path(os.path.realpath(as_path(path)))
        files = CheckpointFiles(output)
        for earlier in (files.latest, files.previous, output):
            with suppress(InputError, OSError), opening(earlier, "checkpoint", "result") as file:
                is_old = text(file.attrs["version"]) == _FIXED_GRID_RELEASE
                return is_old and not differences(config_in(identity_in(file, earlier), earlier), {}, old, {})
        return False

    if not comm.bcast(was_begun_there):
        return scenario
    warning = (
        f"{path} was begun by hpcsdp {_FIXED_GRID_RELEASE} with grid.max = {old.grid.max:g}, so that grid is kept. "
        f"For this stock the default is now {scenario.config.grid.max:g}: add --force to solve it again on that."
    )
    warn(comm, [warning])
    return Scenario(old, scenario.user_functions)


def _policy_in_hand(result: Result, problem: StockProblem) -> QuotaTable:
    """Return the policy on rank 0, thinned out if it is too large to gather."""
    table = result.quota if result.quota_by_year is None else result.quota_by_year
    if not isinstance(table, ShardedArray):
        return policy_of(result)
    measured = Grid(problem.world.measured.top, min(_THINNED_POINTS, problem.world.measured.points))
    thinned = table.map(lambda rows: rows[:, problem.world.measured.nearest(measured.values)]).allgather()
    return QuotaTable(thinned.reshape(-1, *thinned.shape[-2:]), measured, problem.objective.change)
