"""Job that solves a model with several states, and then checks its grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsdp.fishery.config.slips import discount_slip
from hpcsdp.mdp.iteration import Outcome
from hpcsdp.mdp.solve_job import SolveJob
from hpcsdp.mdp.solved import Solved
from hpcsdp.multistate.grid_check import check_grid
from hpcsdp.multistate.grid_warnings import grid_warnings
from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.multistate_result import MultistateResult
from hpcsdp.multistate.solver.cost import would_gain_by_numba
from hpcsdp.multistate.solver.footprint import disk_need
from hpcsdp.multistate.solver.multistate_problem import MultistateProblem
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import warn
from hpcsdp.runtime.storage.files import PathLike

_NOTABLE_LOSS = 1e-3
"""Share of the largest value by which another must be under 0 to count as negative, beyond a solve's error."""


def solve_model(
    model: Model, comm: Communicator, path: PathLike | None, **job_settings: Any
) -> MultistateResult | None:
    """Solve, or resume, or find the job done. Rank 0 gets the result and the others None.

    The `job_settings` are `force` and `checkpoint_every`.
    """
    solved = _MultistateJob(MultistateProblem(model, comm), **job_settings).run(path)
    return MultistateResult.of(solved, model) if solved and comm.is_root else None


class _MultistateJob(SolveJob):
    """The core's job, with this family's warnings and the check of the grid."""

    problem: MultistateProblem

    @property
    def disk_need(self) -> float:
        return disk_need(self.problem.stated)

    def work(self) -> Solved:
        if would_gain_by_numba(self.problem.model):
            warn(self.comm, ["with Numba (the extra hpcsdp[fast]), this model is solved many times as fast."])
        return super().work()

    def reviewed(self, solved: Solved, outcome: Outcome) -> Solved:
        model, comm = self.problem.stated, self.comm
        slip = discount_slip("time.discount_rate", model.settings.time.discount_rate)
        warnings = [slip] if slip and not model.is_average else []
        warnings += self._ending_pays(outcome)
        if outcome.gain is not None:
            low, high = outcome.gain - outcome.error_bound, outcome.gain + outcome.error_bound
            solved = replace(
                solved, attributes={"gain": outcome.gain}, residual_meaning="half the width of the gain's bounds"
            )
            if outcome.status != "converged":
                warnings.append(
                    f"the gain is only known to be from {low:.6g} to {high:.6g}. If more iterations do not narrow "
                    "that, it depends on the start, as where a stock of 0 stays 0. Keep such states off the grid."
                )
        if model.settings.solver.estimate_errors and outcome.status == "converged":
            try:
                with comm.together():
                    check = check_grid(model, MultistateResult.of(solved, model) if comm.is_root else None, comm)
                figures, found = check.attributes, grid_warnings(model, check)
            except InputError as error:  # a function that fails off the grid must not cost the finished solve
                figures, found = {}, [f"the grid could not be checked, because off its points {error}"]
            solved = replace(solved, attributes={**solved.attributes, **figures})
            warnings += found
        warn(comm, warnings)
        return replace(solved, warnings=tuple(warnings))

    def _ending_pays(self, outcome: Outcome) -> list[str]:
        """Warn if the fishery's end has its default value of 0, and some state is worth less. All ranks call this.

        A logarithmic profit is negative in small units, so its policy would depend on the unit of the catch.
        """
        model = self.problem.stated
        if not model.ending or model.settings.time.end_value != 0:
            return []
        ends = np.array([outcome.value.min(initial=0.0), -outcome.value.max(initial=0.0)])
        least, negated_most = self.comm.allreduce_min(ends)
        if least >= _NOTABLE_LOSS * negated_most:
            return []
        return [
            f"the fishery's end is worth 0, but some states are worth as little as {least:.4g}, so the policy may end "
            "it on purpose. Set time.end_value to what the end is worth."
        ]
