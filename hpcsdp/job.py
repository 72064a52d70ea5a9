"""One solve, from a fishery to its result, with checkpoints if it has an output."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsdp.diagnostics import policy_warnings, setting_warnings
from hpcsdp.errors import Stopped
from hpcsdp.mdp.iteration import Solution, StoppingRule, iterate
from hpcsdp.mdp.progress import Progress
from hpcsdp.mdp.state import SolverState
from hpcsdp.model.fishery import Fishery
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.engine import make_engine
from hpcsdp.problems.by_measurement.guess import first_guess
from hpcsdp.problems.by_measurement.memory import check_memory
from hpcsdp.result import Result
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.output import Output

log = logging.getLogger("hpcsdp")

CHECKPOINT_EVERY = 300.0


def stopping_rule(fishery: Fishery) -> StoppingRule:
    return StoppingRule(fishery.years, fishery.config.solver.tolerance, fishery.config.solver.max_iterations)


def solve_quietly(fishery: Fishery, team: Team) -> Solution:
    """A solve with no files, messages or result object."""
    engine = make_engine(fishery, team)
    state = SolverState(guess=None if fishery.years else team.on_root(lambda: first_guess(fishery)))
    return iterate(engine.operator, stopping_rule(fishery), state, team, engine.corrector)


def run(
    fishery: Fishery,
    team: Team,
    path: PathLike | None = None,
    *,
    force: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
) -> Result | None:
    """Solve, or resume, or find the job done. Rank 0 gets the result and the others None."""
    check_memory(fishery, team)
    output = None
    if path is not None and team.is_root:
        output = Output(path, fishery, force=force, checkpoint_every=checkpoint_every)
    with ExitStack() as held:
        found = output.open(held) if output else SolverState()
        shared = team.on_root(
            lambda: replace(found, years=found.years[-1:]) if isinstance(found, SolverState) else None
        )
        if shared is None:
            return found if isinstance(found, Result) else None
        state = found if team.is_root and isinstance(found, SolverState) else shared
        resumed_at = len(state.history)
        try:
            with team.together():
                result = _solve(fishery, team, state, (lambda: output.after_step(state)) if output else None)
        except Stopped as stop:
            if path is None:
                raise
            raise Stopped(team.on_root(partial(_save_and_explain, stop, output, state, resumed_at))) from None
        if output and result:
            output.finish(result, state)
        return result


def _save_and_explain(stop: Stopped, output: Output | None, state: SolverState, resumed_at: int) -> str:
    assert output
    output.checkpoints.save(state)
    done = len(state.history)
    stuck = "" if done > resumed_at else " This run completed no step, so the next may need more time or ranks."
    return (
        f"{stop} after iteration {done}. The checkpoint is {output.checkpoints.latest}: "
        f"run the same command to resume.{stuck}"
    )


def _solve(fishery: Fishery, team: Team, state: SolverState, checkpoint: Callable[[], None] | None) -> Result | None:
    rule, warnings = stopping_rule(fishery), setting_warnings(fishery)
    if team.is_root:
        log.info(
            "solving for %s measured stocks and %s quotas on %d rank%s",
            *(f"{fishery.measured.points:,}", f"{fishery.quota.points:,}", team.size, "s" * (team.size > 1)),
        )
        for warning in warnings:
            log.warning("%s", warning)
    engine = make_engine(fishery, team)
    if not fishery.years and state.search is None and state.guess is None:
        state.guess = team.on_root(lambda: first_guess(fishery))
    progress = Progress(state, rule, fishery.discount, team)

    def after_step() -> None:
        if checkpoint:
            checkpoint()
        if team.is_root:
            progress.after_step()

    team.on_poll = progress.in_step if team.is_root else None
    try:
        solution = iterate(engine.operator, rule, state, team, engine.corrector, after_step)
    finally:
        team.on_poll = None
    expected_escapement = engine.factors.expected_escapement(solution.policy)
    if not team.is_root:
        return None
    quotas, by_year = fishery.quota.values, solution.policy_by_year
    residuals, seconds = np.array(state.history).T
    result = Result(
        config=fishery.config,
        measured=fishery.measured.values,
        value=solution.value,
        quota=quotas[solution.policy],
        expected_escapement=expected_escapement,
        value_by_year=solution.value_by_year,
        quota_by_year=None if by_year is None else quotas[by_year],
        status=solution.status,
        error_bound=solution.error_bound,
        residuals=residuals,
        seconds=seconds,
        ranks=team.size,
        mpi_library=team.library,
        _samples=fishery.samples(),
    )
    later = policy_warnings(fishery, result)
    for warning in later:
        log.warning("%s", warning)
    return replace(result, warnings=(*warnings, *later))
