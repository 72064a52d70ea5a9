"""One job's files: what is there already, and what may be done about it."""

import logging
import os
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from hpcsdp.config.schema import Config, DefaultTop
from hpcsdp.config.validate import with_top
from hpcsdp.errors import InputError
from hpcsdp.mdp.state import SolverState, StepRecord
from hpcsdp.model.identity import differences
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.reporting import warn
from hpcsdp.parallel.sharded import ShardedArray
from hpcsdp.parallel.team import Team
from hpcsdp.problems.problem import Problem
from hpcsdp.results.checkpoints import CheckpointFiles, Checkpoints
from hpcsdp.results.result import Result, load_result
from hpcsdp.results.result_file import serve_result, tables_just_written, write_result
from hpcsdp.storage.files import PathLike, as_path, check_output, remove_temporaries, unused_name
from hpcsdp.storage.hdf5 import config_of, opening, require_hdf5_name, text
from hpcsdp.storage.lock import exclusive, lock_of

log = logging.getLogger("hpcsdp")

_BYTES_A_STATE, _BYTES_A_YEAR = 40, 16
"""On disk: the result's five tables, and a year's two."""
_FIXED_GRID_RELEASE = "0.1.0"
"""The release whose default grid ran to 200, whatever the stock."""


def on_the_grid_of_earlier_work(scenario: Scenario, path: PathLike, team: Team) -> Scenario:
    """The scenario on the old default grid, if the output holds work on this same problem that was begun there."""
    old = with_top(scenario.config, Config().grid.max)
    if not isinstance(scenario.config.grid.max, DefaultTop) or old == scenario.config:
        return scenario

    def was_begun_there() -> bool:
        output = Path(os.path.realpath(as_path(path)))
        files = CheckpointFiles(output)
        for earlier in (files.latest, files.previous, output):
            with suppress(InputError, OSError), opening(earlier, "checkpoint", "result") as file:
                return text(file.attrs["version"]) == _FIXED_GRID_RELEASE and not differences(
                    config_of(file, earlier), {}, old, {}
                )
        return False

    if not team.bcast(was_begun_there):
        return scenario
    warning = (
        f"{path} was begun by hpcsdp {_FIXED_GRID_RELEASE} with grid.max = {old.grid.max:g}, so that grid is kept. "
        f"For this stock the default is now {scenario.config.grid.max:g}: add --force to solve it again on that."
    )
    warn(team, [warning])
    return Scenario(old, scenario.user_functions)


class Output:
    """A result file and its checkpoints. All ranks must call each public method, and rank 0 decides."""

    def __init__(self, path: PathLike, problem: Problem, *, force: bool, checkpoint_every: float) -> None:
        require_hdf5_name(path)
        self._given, self._problem, self._force, self._every = path, problem, force, checkpoint_every
        self._team, self._config = problem.team, problem.scenario.config
        self._path = self._team.bcast(lambda: Path(os.path.realpath(path)))
        self.checkpoints = Checkpoints(self._path, problem.scenario, problem.space)
        self.earlier: Result | None = None
        """On rank 0, the result of this same problem that the output holds already."""
        self._carrying_on = False
        self._saved_at = time.monotonic()

    def open(self, held: ExitStack) -> SolverState | None:
        """Take the lock, into `held`, and give the state to start from; or None if the job is done."""
        plan = self._team.bcast(lambda: self._plan(held))
        if plan == "done":
            return None
        self._carrying_on = plan == "carry on"
        state, source = self.checkpoints.load(force=self._force), f"resuming from {self.checkpoints.files.latest.name}"
        if state is None and self._carrying_on:
            state, source = self._state_from_the_result(), f"carrying on from {self._given}"
        if state and self._team.speaks:
            log.info("%s after iteration %d", source, len(state.history))
        return state or SolverState()

    def after_step(self, state: SolverState) -> None:
        def is_due() -> bool:
            return time.monotonic() - self._saved_at >= self._every

        # Rank 0 saves replicated values by itself, so the others need not ask.
        if self._team.bcast(is_due) if self._problem.space.sharded else self._team.is_root and is_due():
            self.checkpoints.save(state)
            self._saved_at = time.monotonic()

    def finish(self, result: Result | None, state: SolverState) -> Result | None:
        """Write the result. Rank 0 gets it back, with any sharded tables now mapped from the file."""
        converged = self._team.bcast(lambda: result is not None and result.status == "converged")
        if not converged:
            self.checkpoints.save(state)  # for a run with more iterations to carry on from
        if result is None:
            return None
        if not self._team.is_root:
            serve_result(result)
            return None
        kept = unused_name(self._path, "previous") if self._carrying_on and not self._force else None
        write_result(result, self._path, replace=self._force, displace_to=kept)
        if kept:
            log.info("the earlier result is kept as %s", kept.name)
        if converged:
            self.checkpoints.files.remove()
        if isinstance(result.quota, ShardedArray):
            state.anderson, state.years = None, []  # room for the file's pages
            return replace(result, **tables_just_written(result, self._path))
        return result

    def _plan(self, held: ExitStack) -> Literal["done", "carry on", "solve"]:
        self.earlier = self._earlier()
        if self.earlier is None or self._force or self._wants_more(self.earlier):
            need = self._problem.states * (_BYTES_A_STATE + _BYTES_A_YEAR * (self._problem.objective.years or 0))
            check_output(self._given, replace=True, need=need)
            if held.enter_context(exclusive(self._path)):
                self._remove_temporaries()
            self.earlier = self._earlier()  # the lock's last holder may have finished the job
        else:
            self._clear_leftovers(self.earlier)
        if self.earlier and self._wants_more(self.earlier):
            return "carry on"
        if self.earlier and not self._force:
            log.info("%s is already finished, so there is nothing to do. --force solves it again.", self._given)
            return "done"
        return "solve"

    def _remove_temporaries(self) -> None:
        remove_temporaries(self._path)
        self.checkpoints.files.remove_temporaries()

    def _clear_leftovers(self, finished: Result) -> None:
        """Remove what a job left if it was killed just after writing its result. Other work's checkpoints stay."""
        files = self.checkpoints.files
        if not any(path.exists() for path in (lock_of(self._path), files.latest, files.previous, files.years)):
            return
        with suppress(InputError, OSError), exclusive(self._path, patience=0) as locked:
            found = files.newest_intact(quiet=True)
            if locked and finished.status == "converged" and (found is None or found[1].config == finished.config):
                self._remove_temporaries()
                files.remove()

    def _state_from_the_result(self) -> SolverState:
        earlier = self.earlier
        history = self._team.bcast(lambda: earlier and list(map(StepRecord, earlier.residuals, earlier.seconds)))
        guess = self._problem.space.distribute(lambda rows: earlier.value[rows], float)  # type: ignore[union-attr]
        return SolverState(history or [], guess=guess)

    def _earlier(self) -> Result | None:
        try:
            if not Path(self._given).is_file():
                return None
        except OSError:
            return None  # `check_output` says why
        try:
            result = load_result(self._given)
            found = differences(result.config, result._samples, self._config, self._problem.world.samples())
            if not (found or result.refinement):
                return result
            problem = f"{self._given} holds " + (f"another problem: {found}." if found else "a refined policy.")
        except InputError as error:
            problem = f"the output exists already, and {error}"
        if self._force:
            return None
        raise InputError(f"{problem} Choose another output, or overwrite it with --force.")

    def _wants_more(self, earlier: Result) -> bool:
        old, new = earlier.config.solver, self._config.solver
        if self._problem.objective.years:
            return False
        if earlier.status == "converged":
            return new.tolerance < old.tolerance
        return new.max_iterations > earlier.iterations or new.tolerance > old.tolerance
