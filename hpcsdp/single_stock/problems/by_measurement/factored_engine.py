"""Base classes of the engines that take a step of the full model in O(n) memory."""

from abc import abstractmethod
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.argmax import reduce_argmax
from hpcsdp.mdp.operator import Step
from hpcsdp.runtime.arrays import Floats, Indices, sup_norm
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import RowSplit
from hpcsdp.single_stock.linalg.noise_matrix import NoiseKernel, NoiseMatrix
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff
from hpcsdp.single_stock.problems.by_measurement.engine import Engine

_NOTHING_LEFT = 1e-12
"""Share of the grid's top under which an expected escapement is rounding error, and is set to 0."""


class Matrix(Protocol):
    """Any matrix that can multiply a vector that is split among the ranks."""

    def times(self, mine: Floats, /) -> Floats:
        """Return K v, from this rank's part of v to its part of the product."""


class SharedRows(NamedTuple):
    """`Matrix` made from rows of a noise matrix, of which this rank's are those `wanted`."""

    rows: NoiseMatrix
    wanted: slice
    columns: RowSplit

    @classmethod
    def of(cls, kernel: NoiseKernel, centres: Floats, rows: RowSplit, columns: RowSplit) -> "SharedRows":
        """Build this rank's share of a noise matrix.

        Every rank holds all the rows of smooth noise, since a panel's would round by how they were cut.
        """
        if kernel.panels:
            return cls(kernel.matrix_together(centres, rows.comm), rows.mine, columns)
        return cls(kernel.matrix(centres[rows.mine]), slice(None), columns)

    def times(self, mine: Floats) -> Floats:
        """Gather v from the ranks, and return this rank's part of K v."""
        return self.rows.times(self.columns.allgather(mine))[self.wanted]


class Expectation(Protocol):
    """Any form of the belief B that can take expectations."""

    def expect(self, by_stock: Floats, /) -> Floats:
        """Return B v, from (stock,) to (measured,)."""


B = TypeVar("B", bound=Expectation)


class FactoredEngine(Engine, Generic[B]):
    """Engine that takes the Bellman step from the factors of the model.

    The ranks share vectors by measurement as `space` says, and vectors by stock as `stocks` does. A step is

        W = F M V                                                  (stock,)
        G[x, h] = profit(x, h) − penalty(x) + β W(max(x − h, 0))   (stock, harvest), never stored
        Q = B G Iᵀ                                                 (measured, quota), never stored
        (TV)[y] = max over q of Q[y, q]

    Each rank bids the best of its share of Q. A reduction then gives the owner of each measurement the best value, and
    the smallest quota that attains it.
    """

    growth: Matrix
    measurement: Matrix

    def __init__(self, scenario: Scenario, comm: Communicator, matrices: NoiseMatrices | None = None) -> None:
        super().__init__(scenario, comm)
        self.matrices = matrices or NoiseMatrices(self.world, comm.poll)
        self.stocks = RowSplit.of_vector(self.world.stock.points, comm)
        self.payoff, self.pairs_computed = Payoff(self.matrices, scenario.objective, comm.poll), 0
        self._believed_base: tuple[B, Floats] | None = None

    @property
    @abstractmethod
    def belief(self) -> B:
        """The belief that the configuration asks for."""

    @abstractmethod
    def bids(self, escapement_value: Floats, belief: B, scale: float) -> list[Floats]:
        """Return the bids from this rank's share of Q, less its base."""

    @abstractmethod
    def under_policy(self, escapement_value: Floats, policy: Indices, belief: B, *, costs: bool) -> Floats:
        """Return Q[y, policy[y]] for every y, less its base.

        Without `costs` it is the expectation of `escapement_value`.
        """

    def future(self, by_stock: Floats) -> Floats:
        """Return all of βW, from this rank's part of next year's value by true stock."""
        return self.stocks.allgather(self.discount * self.growth.times(by_stock))

    def step(self, value: Floats | None) -> Step:
        """Take one Bellman step under the configured belief, from the scrap value if `value` is None."""
        if value is None:
            return self.step_from(self.scenario.objective.scrap(self.world.stock)[self.stocks.mine], self.belief)
        return self.step_from(self.measurement.times(value), self.belief)

    def step_from(self, by_stock: Floats, belief: B) -> Step:
        """Take a Bellman step from this rank's part of next year's value by true stock, under any belief."""
        future, split = self.future(by_stock), self.space.split
        scale = max(self.payoff.scale, sup_norm(future))
        if self._believed_base is None or self._believed_base[0] is not belief:
            self._believed_base = belief, belief.expect(self.payoff.fixed_base)[split.mine]
        bids = self.bids(self.payoff.escapement_value(future), belief, scale)
        return reduce_argmax(bids, split, scale, self._believed_base[1] + future[0])

    def expected_escapement(self, policy: Indices, belief: B) -> Floats:
        """Return E max(x − h, 0) under the policy and the belief, (measured,)."""
        left = self.under_policy(self.world.stock.values, policy, belief, costs=False)
        return np.where(left > _NOTHING_LEFT * self.world.stock.top, left, 0.0)


class RefiningEngine(FactoredEngine[B]):
    """Factored engine that takes a belief under any prior, as `refine` needs."""

    @abstractmethod
    def belief_under(self, prior: Floats) -> B:
        """Return the belief by Bayes' rule from a positive prior, (stock,)."""
