"""Lock, resume, step and save, for any kind of problem."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsdp.errors import Stopped
from hpcsdp.job.diagnostics import accuracy_warnings, policy_warnings, setting_warnings
from hpcsdp.job.estimates import estimate, reference_start
from hpcsdp.job.output import Output, on_the_grid_of_earlier_work
from hpcsdp.linalg.grid import Grid
from hpcsdp.mdp.iteration import iterate
from hpcsdp.mdp.progress import Progress
from hpcsdp.mdp.state import SolverState
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.reporting import warn
from hpcsdp.parallel.sharded import ShardedArray
from hpcsdp.parallel.team import Team
from hpcsdp.policy.table import QuotaTable
from hpcsdp.problems.kinds import make_problem
from hpcsdp.problems.memory_check import check_memory
from hpcsdp.problems.problem import MemoryNeed, Problem
from hpcsdp.results.record import TABLES
from hpcsdp.results.result import Result, policy_of
from hpcsdp.storage.files import PathLike

log = logging.getLogger("hpcsdp")

CHECKPOINT_EVERY = 300.0
_LARGE_TABLE = 1 << 20
"""A sharded table of more states than this goes to its file without being gathered on any rank."""
_THINNED_POINTS = 257
"""The measurements of such a table that are gathered, to see where its policy takes the stock."""
_GATHERED_BYTES = 48
"""Bytes a state and a year for a result that has no file: its tables, and their copies in a message."""


def run(
    scenario: Scenario,
    team: Team,
    path: PathLike | None = None,
    *,
    force: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
) -> Result | None:
    """Solve, or resume, or find the job done. Rank 0 gets the result and the others None."""
    if path is not None and not force:
        scenario = on_the_grid_of_earlier_work(scenario, path, team)
    require_room(scenario, team, in_memory=path is None)
    if path is None:
        return _solve(scenario, team, SolverState(), gather=True)
    with ExitStack() as held:
        output = Output(path, make_problem(scenario, team), force=force, checkpoint_every=checkpoint_every)
        state = output.open(held)
        if state is None:
            return output.earlier
        resumed_at = len(state.history)
        try:
            with team.together():
                result = _solve(scenario, team, state, gather=False, checkpoint=lambda: output.after_step(state))
        except Stopped as stop:
            with team.together():
                output.checkpoints.save(state)
            stuck = " This run completed no step, so the next may need more time or ranks."
            raise Stopped(
                f"{stop} after iteration {len(state.history)}. The checkpoint is {output.checkpoints.files.latest}: "
                f"run the same command to resume.{stuck * (len(state.history) == resumed_at)}"
            ) from None
        return output.finish(result, state)


def is_large(scenario: Scenario) -> bool:
    """Whether the result's tables go from the ranks straight to their file."""
    problem = make_problem(scenario, Team())
    return problem.has_large_tables and problem.states * (scenario.objective.years or 1) > _LARGE_TABLE


def require_room(scenario: Scenario, team: Team, *, in_memory: bool = False) -> None:
    """Refuse a problem that will not fit. With `in_memory`, every rank is to hold the whole result too."""

    def need_of(sized: Scenario) -> MemoryNeed:
        problem = make_problem(sized, team)
        need = problem.memory(team.size)
        if not (in_memory and problem.has_large_tables):
            return need
        whole = _GATHERED_BYTES * problem.states * (1 + (sized.objective.years or 0))
        return MemoryNeed(need.each_rank + whole, need.root, f"{need.cure}, or an output file")

    check_memory(scenario, need_of, team)


def _solve(
    scenario: Scenario, team: Team, state: SolverState, *, gather: bool, checkpoint: Callable[[], None] = lambda: None
) -> Result | None:
    """Rank 0 gets the result. So do the others while its tables are sharded, since they hold their rows."""
    progress = Progress(state, scenario.objective.years, team)
    problem = make_problem(scenario, team.observed_by(progress.in_step))
    warnings = setting_warnings(scenario)
    if team.speaks:
        log.info("solving for %s on %d rank%s", problem.description, team.size, "s" * (team.size > 1))
    warn(team, warnings)
    method = problem.method
    problem.begin(state)
    progress.begin(method.steps_left(state))

    def after_step() -> None:
        checkpoint()
        progress.after_step(method.steps_left(state))

    outcome = iterate(method, state, problem.team, after_step)
    residuals, seconds = np.array(state.history).T
    result = Result(
        config=scenario.config,
        **problem.tables(outcome, state),
        status=outcome.status,
        error_bound=outcome.error_bound,
        residuals=residuals,
        seconds=seconds,
        ranks=team.size,
        mpi_library=team.library,
        _samples=scenario.world.samples(),
    )
    if gather or not is_large(scenario):
        sharded = {name: table for name in TABLES if isinstance(table := getattr(result, name), ShardedArray)}
        whole: dict[str, Any] = {name: table.allgather() for name, table in sharded.items()}
        result = replace(result, **whole)
    result = _with_its_reliability(result, problem, problem.value_at(outcome.value, reference_start(scenario)))
    warn(team, result.warnings)
    result = replace(result, warnings=(*warnings, *result.warnings))
    return result if team.is_root or isinstance(result.quota, ShardedArray) else None


def _with_its_reliability(result: Result, problem: Problem, reference_value: float) -> Result:
    """Add the estimates, and the warnings that need the solved policy."""
    scenario, policy = problem.scenario, _policy_in_hand(result, problem)
    if scenario.config.solver.estimate_errors and result.status == "converged":
        result = replace(result, **estimate(problem, reference_value, policy)._asdict())
    if not problem.team.is_root:
        return result
    found = policy_warnings(scenario, policy, result) + accuracy_warnings(problem, result, reference_value)
    return replace(result, warnings=tuple(found))


def _policy_in_hand(result: Result, problem: Problem) -> QuotaTable:
    """The policy on rank 0, thinned out if it is too large to gather."""
    table = result.quota if result.quota_by_year is None else result.quota_by_year
    if not isinstance(table, ShardedArray):
        return policy_of(result)
    measured = Grid(problem.world.measured.top, min(_THINNED_POINTS, problem.world.measured.points))
    thinned = table.map(lambda rows: rows[:, problem.world.measured.nearest(measured.values)]).allgather()
    return QuotaTable(
        thinned.reshape(math.prod(thinned.shape[:-2]), *thinned.shape[-2:]), measured, problem.objective.change
    )
