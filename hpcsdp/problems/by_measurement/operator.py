"""What the engines, which take a Bellman step in O(n) memory, have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from hpcsdp.arrays import Floats, Indices, sup_norm
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.mdp.operator import Corrector, Step
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.operators.payoff import Payoff
from hpcsdp.operators.payoff_terms import PayoffTerm
from hpcsdp.parallel.team import Team

_NOTHING_LEFT = 1e-12
"""An expected escapement under this share of the grid's top is the rounding of 0."""


class Matrix(Protocol):
    def times(self, vector: Floats, /) -> Floats: ...


class Expectation(Protocol):
    def expect(self, by_stock: Floats, /) -> Floats:
        """B v: (stock,) to (measured,)."""
        ...


B = TypeVar("B", bound=Expectation)


class MeasurementOperator(ABC, Generic[B]):
    """The Bellman operator on values by measurement, (measured,). All ranks must use it together.

        W = F M V                                              (stock,)
        G[x, h] = profit(x, h) − penalty(x) + β W(max(x − h, 0))     (stock, harvest), never stored
        Q = B G Iᵀ                                             (measured, quota), never stored
        (TV)[y] = max over q of Q[y, q]

    Each rank puts its share of Q through a `RunningArgmax`, and two reductions give all ranks the best value and the
    smallest quota that attains it.
    """

    growth: Matrix
    measurement: Matrix
    sketch_points: ClassVar[int] = 512
    """The most on which a first guess is worth finding."""
    timing: ClassVar[tuple[int, float, float]]
    """For `--dry-run`: the points on which a step is timed, the power of Q's cells that a step grows as, and the share
    of the work that more ranks do not shorten."""

    @classmethod
    @abstractmethod
    def suits(cls, scenario: Scenario) -> bool: ...

    @classmethod
    @abstractmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Its constants were fitted to the peak resident memory of runs, and rounded up."""

    @classmethod
    def timing_for(cls, scenario: Scenario) -> tuple[int, float, float]:
        return cls.timing

    def __init__(self, scenario: Scenario, matrices: NoiseMatrices, team: Team) -> None:
        objective, self._bayes = scenario.objective, scenario.bayes
        self.world, self.team, self.discount = matrices.world, team, objective.discount
        self.states, self._scrap = self.world.measured.points, objective.scrap(self.world.stock)
        self.payoff = Payoff(matrices, objective, team.poll)
        self.pairs_computed = 0
        self._believed_base: tuple[B, Floats] | None = None

    @property
    @abstractmethod
    def belief(self) -> B:
        """The belief that the configuration asks for."""

    @abstractmethod
    def corrector(self) -> Corrector: ...

    def use_idle_time(self) -> None:
        """Build what needs no other rank, while one of them finds the first guess."""

    @abstractmethod
    def best_of_my_quotas(self, escapement_value: Floats, belief: B, scale: float) -> RunningArgmax:
        """This rank's part of the maximum of Q, less its base."""

    @abstractmethod
    def under_policy(self, escapement_value: Floats, policy: Indices, belief: B, *, costs: bool) -> Floats:
        """Q[y, policy[y]], less its base. Without `costs` it is the expectation of `escapement_value` alone."""

    def _terms(self, escapement_value: Floats, *, costs: bool = True) -> list[PayoffTerm]:
        return self.payoff.terms(escapement_value)[: None if costs else 1]

    def step(self, value: Floats | None) -> Step:
        return self.step_from(self._scrap if value is None else self.measurement.times(value), self.belief)

    def step_from(self, by_stock: Floats, belief: B) -> Step:
        """A Bellman step from U, next year's value by true stock, under any belief."""
        future = self.discount * self.growth.times(by_stock)
        _, escapement_value = self.payoff.split(future)
        best = self.best_of_my_quotas(escapement_value, belief, max(self.payoff.scale, sup_norm(future)))
        if self._believed_base is None or self._believed_base[0] is not belief:
            self._believed_base = belief, belief.expect(self.payoff.fixed_base)
        return best.reduce(self.team, self._believed_base[1] + future[0])

    def expected_escapement(self, policy: Indices, belief: B) -> Floats:
        stock = self.world.stock
        left = self.under_policy(stock.values, policy, belief, costs=False)
        return np.where(left > _NOTHING_LEFT * stock.top, left, 0.0)


class RefiningOperator(MeasurementOperator[B]):
    """One that takes any prior, as `refine` needs."""

    @abstractmethod
    def belief_under(self, prior: Floats) -> B:
        """Bayes' rule from a positive prior, (stock,)."""
