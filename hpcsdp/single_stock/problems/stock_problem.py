"""Base class of the problems of one stock: their identity, their tables, and what they offer beyond a solve."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

from hpcsdp.fishery.model.identity import config_in, differences, identity_of
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.simulator import Start
from hpcsdp.mdp.iteration import Outcome, StoppingRule
from hpcsdp.mdp.problem import MemoryNeed, Problem
from hpcsdp.mdp.solved import Label
from hpcsdp.mdp.state import SolverState
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.storage.hdf5 import Identity
from hpcsdp.single_stock.problems.evaluator import Evaluator
from hpcsdp.single_stock.results.result_file import arrays_of, labels_of


class StockProblem(Problem):
    """A scenario as a Markov decision process."""

    kinds = "result", "checkpoint"

    search_points: ClassVar[int] = 201
    """Size of the grids on which the standard harvest control rules are first tuned, before they are polished."""
    scanned_levels: ClassVar[int] = 40
    """Number of escapements that the tuning scans over the whole range."""
    history_points: ClassVar[int] = 401
    """Largest grid for the belief-state policy, which needs dense matrices."""

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        self.scenario, self.world, self.objective = scenario, scenario.world, scenario.objective
        solver = scenario.config.solver
        states = self.world.measured.points * (self.world.quota.points if self.objective.change else 1)
        super().__init__(states, self.objective.years, StoppingRule(solver.tolerance, solver.max_iterations), comm)

    @abstractmethod
    def first_guess(self) -> Floats:
        """Return this rank's part of a value from which an infinite horizon can start."""

    @abstractmethod
    def expected_escapement(self, policy: Indices) -> Floats:
        """Return E max(x − h, 0) under the belief, in each of this rank's states."""

    @abstractmethod
    def value_at(self, value: Floats, start: Start) -> float:
        """Return a value function, interpolated at a measurement of `start.stock`. Every rank gets it."""

    @abstractmethod
    def seconds(self, ranks: int) -> float:
        """Return a rough time for the whole solve, scaled up from a small one on this machine."""

    @property
    @abstractmethod
    def quick_points(self) -> int:
        """Largest grid on which a solve takes a few tenths of a second."""

    @abstractmethod
    def evaluator(self, start: Start) -> Evaluator:
        """Return the evaluator of this kind of policy, with the scenario taken as true."""

    def evaluation_memory(self) -> MemoryNeed:
        """Estimate the memory that evaluating a policy needs. By default it is that of a solve."""
        return self.memory(self.comm.size)

    @property
    @abstractmethod
    def worth_sharing(self) -> bool:
        """Whether evaluating a policy is enough work to gain from several ranks."""

    @property
    def resolves_each_state(self) -> bool:
        """Whether each state's value is accurate by its own scale, and not only by that of the largest."""
        return False

    @property
    def description(self) -> str:
        """Size of the problem in words, for messages."""
        return f"{self.world.measured.points:,} measured stocks and {self.world.quota.points:,} quotas"

    @property
    def most_points(self) -> int:
        """Number of points on the longest grid."""
        return self.world.most_points

    def coarsened(self, points: int) -> Self:
        """Return the same problem with at most `points` on each grid."""
        return type(self)(self.scenario.coarsened(points), self.comm)

    @cached_property
    def identity(self) -> Identity:
        """The configuration and samples of the world's functions, which identify the problem in a file."""
        return identity_of(self.scenario.config, self.world.samples() | self.world.digests(self.comm))

    def differences(self, earlier: Identity, path: object) -> str:
        """Describe how the problem in the file at `path` differs from this one, or return "" if it does not."""
        return differences(config_in(earlier, path), earlier.samples, self.scenario.config, self.identity.samples)

    @property
    def labels(self) -> dict[str, Label]:
        """Labels of the result's axes and tables."""
        return labels_of(self.scenario.config)

    def arrays(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        """Return the measured and last-quota axes and the `tables`, under the names of the `labels`."""
        tables = {"measured": self.world.measured.values, "last_quota": self.world.quota.values}
        return arrays_of(tables | self.tables(outcome, state), self.labels)

    def tables(self, outcome: Outcome, state: SolverState) -> dict[str, Any]:
        """Return the tables of a `Result`, by its names for them."""
        space, quotas, years = self.space, self.world.quota.values, state.years[::-1]
        return {
            "value": space.whole(outcome.value),
            "quota": space.whole(quotas[outcome.policy]),
            "expected_escapement": space.whole(self.expected_escapement(outcome.policy)),
            "value_by_year": space.stack([year.value for year in years]) if years else None,
            "quota_by_year": space.stack([quotas[year.policy] for year in years]) if years else None,
        }
