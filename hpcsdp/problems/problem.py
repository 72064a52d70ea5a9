"""What a kind of problem must provide, so that it can be solved, stopped, resumed, stored and judged."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from hpcsdp.arrays import Floats, Indices
from hpcsdp.mdp.backward import BackwardInduction
from hpcsdp.mdp.iteration import Method, Outcome, StoppingRule, iterate
from hpcsdp.mdp.operator import Operator
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.mdp.state import SolverState
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.team import Team
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.judge import Judge


class MemoryNeed(NamedTuple):
    """Bytes, on top of the interpreter."""

    each_rank: float
    root: float
    """What rank 0 needs besides."""
    cure: str = "more memory"
    """What would help, apart from smaller grids."""


class Problem(ABC):
    """A scenario as a Markov decision process. Making one builds nothing large: that waits for the first step."""

    search_points: ClassVar[int] = 201
    """The points of the grids on which the standard rules are searched for, before they are polished."""
    scanned_levels: ClassVar[int] = 40
    """The escapements that this search looks at over the whole range."""
    history_points: ClassVar[int] = 401
    """The most points on which the manager who remembers is worked out. That takes dense matrices."""
    has_large_tables: ClassVar[bool] = False
    """Whether its tables can be too large for one rank to hold."""

    def __init__(self, scenario: Scenario, team: Team) -> None:
        self.scenario, self.team = scenario, team
        self.world, self.objective = scenario.world, scenario.objective

    @property
    @abstractmethod
    def space(self) -> ValueSpace:
        """How its values are held on the ranks, and so how they are written and read."""

    @property
    @abstractmethod
    def operator(self) -> Operator: ...

    @abstractmethod
    def infinite_method(self) -> Method: ...

    @abstractmethod
    def first_guess(self) -> Floats:
        """This rank's part of a value from which an infinite horizon can start."""

    @abstractmethod
    def expected_escapement(self, policy: Indices) -> Floats:
        """E max(x − h, 0) in each of this rank's states, as the manager believes it."""

    @abstractmethod
    def value_at(self, value: Floats, start: Start) -> float:
        """A value function, interpolated at a measurement of `start.stock`. Every rank gets it."""

    @abstractmethod
    def memory(self, ranks: int) -> MemoryNeed:
        """An estimate that errs on the high side."""

    @abstractmethod
    def seconds(self, ranks: int) -> float:
        """A rough time for the whole solve, scaled up from a small one on this machine."""

    @property
    @abstractmethod
    def quick_points(self) -> int:
        """The most points on a grid for which a solve takes a few tenths of a second."""

    @abstractmethod
    def judge(self, start: Start) -> Judge:
        """What works out the true value of this kind of policy, with the scenario taken as true."""

    def judging_memory(self) -> MemoryNeed:
        return self.memory(self.team.size)

    @property
    def worth_sharing(self) -> bool:
        """Whether judging a policy is enough work to gain from several ranks."""
        return True

    @property
    def resolves_each_state(self) -> bool:
        """Whether each state's value is accurate by its own scale, and not only by that of the largest."""
        return False

    @property
    def states(self) -> int:
        return self.world.measured.points

    @property
    def description(self) -> str:
        return f"{self.world.measured.points:,} measured stocks and {self.world.quota.points:,} quotas"

    @property
    def stopping_rule(self) -> StoppingRule:
        return StoppingRule(self.scenario.config.solver.tolerance, self.scenario.config.solver.max_iterations)

    @cached_property
    def method(self) -> Method:
        if self.objective.years:
            return BackwardInduction(self.operator, self.space, self.objective.years)
        return self.infinite_method()

    def begin(self, state: SolverState) -> None:
        """Give a new infinite horizon its first guess."""
        if not self.objective.years and state.anderson is None and state.guess is None:
            state.guess = self.first_guess()

    def solve(self) -> Outcome:
        """A whole solve with no files and no messages."""
        method, state = self.method, SolverState()
        self.begin(state)
        return iterate(method, state, self.team)

    def tables(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        """The arrays of a result, by its names for them. They are sharded if they can be large."""
        space, quotas = self.space, self.world.quota.values
        years = state.years[::-1]
        return {
            "measured": self.world.measured.values,
            "value": space.whole(outcome.value),
            "quota": space.whole(quotas[outcome.policy]),
            "expected_escapement": space.whole(self.expected_escapement(outcome.policy)),
            "value_by_year": space.stack([year.value for year in years]) if years else None,
            "quota_by_year": space.stack([quotas[year.policy] for year in years]) if years else None,
        }
