"""What the two ways of taking a Bellman step in O(n) memory have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from hpcsdp.arrays import Floats, Indices, sup_norm
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.mdp.operator import Step
from hpcsdp.model.objective import Objective
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.operators.payoff import Payoff
from hpcsdp.operators.payoff_terms import EscapementTerm, PayoffTerm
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

    Each rank holds the sparse blocks of I for its own quotas. It streams those columns of Q past a `RunningArgmax`, and
    two reductions give all ranks the best value and the smallest quota that attains it.
    """

    growth: Matrix
    measurement: Matrix

    def __init__(self, matrices: NoiseMatrices, objective: Objective, team: Team) -> None:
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
    def belief_under(self, prior: Floats) -> B:
        """Bayes' rule from a positive prior, (stock,)."""

    @abstractmethod
    def best_of_my_quotas(self, escapement_value: Floats, belief: B, scale: float) -> RunningArgmax:
        """This rank's part of the maximum of Q, less its base."""

    @abstractmethod
    def under_policy(self, terms: Sequence[PayoffTerm], policy: Indices, belief: B) -> Floats:
        """(B G Iᵀ)[y, policy[y]] for the G made of `terms`."""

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
        left = self.under_policy([EscapementTerm(self.payoff.lattice, stock.values)], policy, belief)
        return np.where(left > _NOTHING_LEFT * stock.top, left, 0.0)
