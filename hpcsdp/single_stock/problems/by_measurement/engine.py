"""This module says what a way of taking the Bellman step by measurement must provide."""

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
    """A timing says how `--dry-run` scales up the time of a step on a grid of `points`.

    A step grows as the `power` of the engine's `cells`, and more ranks do not shorten the share of it that is
    `unshared`. The set-up grows as their root, unless it `builds_every_cell`.
    """

    points: int
    power: float = 1.0
    unshared: float = 0.0
    steps: int = 6
    builds_every_cell: bool = False


class Engine(ABC):
    """An engine is an `Operator` on values by measurement. All ranks must make and use one together."""

    statewise: ClassVar[bool] = False
    """This says whether the engine rounds each state by its own scale. Every rank then holds all the values, and not
    only its own.
    """
    sketch_points: ClassVar[int] = 512
    """A first guess is worth finding on at most this many points."""
    quick_points: ClassVar[int] = 3201
    """Up to this many points, a solve takes a few tenths of a second."""
    cure: ClassVar[str] = "more memory for each rank"

    @classmethod
    @abstractmethod
    def suits(cls, scenario: Scenario) -> bool: ...

    @classmethod
    @abstractmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate one rank's memory, by constants that were fitted to the peak resident memory of runs and
        rounded up.
        """

    @classmethod
    @abstractmethod
    def timing(cls, scenario: Scenario) -> Timing: ...

    @classmethod
    def cells(cls, scenario: Scenario) -> float:
        return scenario.world.measured.points * scenario.world.quota.points

    @classmethod
    def space_for(cls, scenario: Scenario, comm: Communicator) -> ValueSpace:
        states = scenario.world.measured.points
        return Replicated(states, comm) if cls.statewise else ValueSpace(RowSplit.of_vector(states, comm))

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        self.scenario, self.world, self.comm = scenario, scenario.world, comm
        self.discount, self.states = scenario.objective.discount, self.world.measured.points
        self.space = self.space_for(scenario, comm)

    @abstractmethod
    def step(self, value: Floats | None) -> Step: ...

    def infinite_method(self, rule: StoppingRule) -> Method:
        return Anderson(self, self.space, rule, self.corrector())

    def corrector(self) -> Corrector | None:
        return None
