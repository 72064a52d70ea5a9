"""One job's files: what is there already, and what may be done about it."""

import logging
import time
from contextlib import ExitStack
from pathlib import Path

from hpcsdp.errors import InputError
from hpcsdp.mdp.state import SolverState, StepRecord
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.identity import differences
from hpcsdp.result import Result
from hpcsdp.storage.checkpoints import Checkpoints
from hpcsdp.storage.files import PathLike, check_output, remove_temporaries, unused_name
from hpcsdp.storage.lock import exclusive
from hpcsdp.storage.results import load_result, write_result

log = logging.getLogger("hpcsdp")


class Output:
    """A result file and its checkpoints. Only rank 0 uses this."""

    def __init__(self, path: PathLike, fishery: Fishery, *, force: bool, checkpoint_every: float) -> None:
        self._given, self._fishery, self._force, self._every = path, fishery, force, checkpoint_every
        self._samples = fishery.samples()
        self._carrying_on = False
        self._saved_at = time.monotonic()

    def open(self, held: ExitStack) -> Result | SolverState:
        """The finished result if there is one. Else take the lock, into `held`, and give the state to start from."""
        earlier = self._earlier()
        if earlier is None or self._force or self._wants_more(earlier):
            fishery = self._fishery
            need = fishery.measured.points * (40 + 16 * (fishery.years or 0))
            self._path = check_output(self._given, replace=True, need=need)
            self.checkpoints = Checkpoints(self._path, fishery.config, self._samples)
            if held.enter_context(exclusive(self._path)):
                remove_temporaries(self._path)
                self.checkpoints.remove_temporaries()
            earlier = self._earlier()  # the lock's last holder may have finished the job
        self._carrying_on = earlier is not None and self._wants_more(earlier)
        if earlier and not self._carrying_on and not self._force:
            log.info("%s is already finished, so there is nothing to do. --force solves it again.", self._given)
            return earlier
        state = self.checkpoints.load(force=self._force)
        if state:
            log.info("resuming from %s after iteration %d", self.checkpoints.latest.name, len(state.history))
        elif earlier and self._carrying_on:
            log.info("carrying on from %s after iteration %d", self._given, earlier.iterations)
            state = SolverState(list(map(StepRecord, earlier.residuals, earlier.seconds)), guess=earlier.value)
        return state or SolverState()

    def after_step(self, state: SolverState) -> None:
        if time.monotonic() - self._saved_at >= self._every:
            self.checkpoints.save(state)
            self._saved_at = time.monotonic()

    def finish(self, result: Result, state: SolverState) -> None:
        if result.status != "converged":
            self.checkpoints.save(state)  # for a run with more iterations to carry on from
        kept = unused_name(self._path, "previous") if self._carrying_on and not self._force else None
        write_result(result, self._path, replace=self._force, displace_to=kept)
        if kept:
            log.info("the earlier result is kept as %s", kept.name)
        if result.status == "converged":
            self.checkpoints.remove()

    def _earlier(self) -> Result | None:
        """The result of this same problem, if the output holds one."""
        try:
            if not Path(self._given).is_file():
                return None
        except OSError:
            return None  # `check_output` says why
        try:
            result = load_result(self._given)
            found = differences(result.config, result._samples, self._fishery.config, self._samples)
            if not (found or result.refinement):
                return result
            problem = f"{self._given} holds " + (f"another problem: {found}." if found else "a refined policy.")
        except InputError as error:
            problem = f"the output exists already, and {error}"
        if self._force:
            return None
        raise InputError(f"{problem} Choose another output, or overwrite it with --force.")

    def _wants_more(self, earlier: Result) -> bool:
        old, new = earlier.config.solver, self._fishery.config.solver
        if self._fishery.years:
            return False
        if earlier.status == "converged":
            return new.tolerance < old.tolerance
        return new.max_iterations > earlier.iterations or new.tolerance > old.tolerance
