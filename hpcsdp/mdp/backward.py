"""Backward induction, for a finite horizon."""

from dataclasses import dataclass

from hpcsdp.mdp.iteration import Outcome
from hpcsdp.mdp.operator import Operator
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.mdp.state import SolvedYear, SolverState


@dataclass(frozen=True)
class BackwardInduction:
    """V_t = T V_(t+1), from the last year to the first. A year's error bound is its slack plus β times the next's."""

    operator: Operator
    space: ValueSpace
    years: int

    def advance(self, state: SolverState) -> float:
        later = state.years[-1] if state.years else None
        step = self.operator.step(later.value if later else None)
        change = self.space.sup_norm(step.value - later.value if later else step.value)
        if not (self.space.team.is_root or self.space.sharded):
            state.years.clear()
        inherited = self.operator.discount * later.error_bound if later else 0.0
        state.years.append(SolvedYear(step.value, step.policy, step.slack + inherited))
        return change

    def finished(self, state: SolverState) -> bool:
        return len(state.history) >= self.years

    def steps_left(self, state: SolverState) -> int:
        return self.years - len(state.history)

    def outcome(self, state: SolverState) -> Outcome:
        first = state.years[-1]
        bound = self.space.team.bcast(lambda: max(year.error_bound for year in state.years))
        return Outcome(first.value, first.policy, "converged", bound)
