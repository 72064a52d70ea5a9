"""Interface of the engines, which are the ways of taking the Bellman step by measurement."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.iteration import Method, StoppingRule
from hpcsdp.mdp.operator import Corrector, Step
from hpcsdp.mdp.space import Replicated, ValueSpace
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import RowSplit


class Timing(NamedTuple):
    """Scaling law by which `--dry-run` extrapolates the time of a step from a grid of `points`.

    A step's time grows as the `power` of the engine's `cells`, and more ranks do not shorten the share of it that is
    `unshared`. An infinite horizon takes about so many `steps`. The set-up grows as the square root of the cells,
    unless it `builds_every_cell`.
    """

    points: int
    power: float = 1.0
    unshared: float = 0.0
    steps: int = 6
    builds_every_cell: bool = False


class Engine(ABC):
    """Bellman `Operator` on values by measurement. All ranks must make and use one together."""

    statewise: ClassVar[bool] = False
    """Whether each state is rounded by its own scale. Every rank then holds all the values, and not only its own."""
    sketch_points: ClassVar[int] = 512
    """Largest grid on which a first guess is worth solving, or 0 for no first guess."""
    quick_points: ClassVar[int] = 3201
    """Largest grid on which a solve takes a few tenths of a second."""
    cure: ClassVar[str] = "more memory for each rank"
    """Remedy to suggest when the problem does not fit in memory."""

    @classmethod
    @abstractmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether this engine should take the scenario, if no earlier one in `engines.py` does."""

    @classmethod
    @abstractmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate one rank's memory in bytes.

        The constants were fitted to the peak resident memory of runs, and rounded up.
        """

    @classmethod
    @abstractmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return how the time of a step scales with the size of the problem."""

    @classmethod
    def cells(cls, scenario: Scenario) -> float:
        """Return the measure of work that `timing` scales by: by default, the number of cells of Q."""
        return scenario.world.measured.points * scenario.world.quota.points

    @classmethod
    def space_for(cls, scenario: Scenario, comm: Communicator) -> ValueSpace:
        """Return how the values are held: whole on every rank if `statewise`, and otherwise split by rows."""
        states = scenario.world.measured.points
        return Replicated(states, comm) if cls.statewise else ValueSpace(RowSplit.of_vector(states, comm))

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        self.scenario, self.world, self.comm = scenario, scenario.world, comm
        self.discount, self.states = scenario.objective.discount, self.world.measured.points
        self.space = self.space_for(scenario, comm)

    @abstractmethod
    def step(self, value: Floats | None) -> Step:
        """Take one Bellman step from next year's value, or from the scrap value if that is None."""

    def infinite_method(self, rule: StoppingRule) -> Method:
        """Return the iteration for an infinite horizon: by default, Anderson's method with the `corrector`."""
        return Anderson(self, self.space, rule, self.corrector())

    def corrector(self) -> Corrector | None:
        """Return the coarse-grid correction that follows each step, or None if there is none."""
        return None
