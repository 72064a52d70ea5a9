"""Bellman step that computes Q = B G Iᵀ by dense algebra.

It serves small grids, where it is the quickest, and payoffs with a huge penalty. Prefix sums and FFTs spread the
rounding of the largest value over all states, so beside a penalty of 1e12 they leave no digit for a value of 200. A
plain product of non-negative matrices rounds each state by its own scale.
"""

import numpy as np

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.argmax import statewise_argmax
from hpcsdp.mdp.iteration import StoppingRule
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.policy_iteration import PolicyIteration
from hpcsdp.mdp.policy_value import solve_by_factoring
from hpcsdp.runtime.arrays import Floats, Indices, pieces, sup_norm
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.lattice import Lattice
from hpcsdp.single_stock.linalg.uniform_rows import split_rows
from hpcsdp.single_stock.operators.assembled import AssembledMatrices
from hpcsdp.single_stock.operators.payoff import ordinary_profit, sampled_profit
from hpcsdp.single_stock.problems.by_measurement.engine import Engine, Timing

MOST_DENSE_POINTS = 4001
"""Largest grid for dense algebra. A step then takes a few seconds and about 1 GiB."""
PRECISION = 2e-14
"""Allowance for the rounding of three products with thousands of terms each, as a share of a state's own value."""
_TILE = 64
"""Number of quotas in a tile, which is one product. Tiles go to the ranks in turn."""
_WIDE_RANGE = 1e3
"""Ratio of a payoff to an ordinary year's profit that uses up the digits that a tolerance of 1e-8 leaves spare."""
_BYTES_A_CELL = 120
"""Bytes for each cell, for a dozen square arrays."""
_ROUGH_TOLERANCE = 1e-3
"""Tolerance to which a first guess is solved."""
_ROUGH_STEPS = 20
"""Largest number of steps for a first guess."""


class DenseEngine(Engine):
    """`StatewiseOperator` by dense products. Each rank holds the rows of I of its own quotas."""

    statewise, sketch_points, quick_points = True, 0, 401

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether some payoff dwarfs an ordinary year's profit, as a prohibitive penalty does."""
        world, objective = scenario.world, scenario.objective
        if scenario.config.solver.approximation != "none" or world.most_points > MOST_DENSE_POINTS:
            return False
        near_extinction = world.dynamics.profit(world.stock.values[1:2, None], np.array([0, world.harvest.top]))
        scrap = abs(objective.scrap_value) if objective.years else 0.0
        largest = max(sup_norm(sampled_profit(world)), sup_norm(near_extinction), objective.risk_penalty, scrap)
        return largest > _WIDE_RANGE * ordinary_profit(world) > 0

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate the memory of the square arrays, which every rank holds whole."""
        return _BYTES_A_CELL * scenario.world.most_points**2

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return a timing that grows as n³, of which half is not shared among the ranks."""
        return Timing(801, power=1.5, unshared=0.5)

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        super().__init__(scenario, comm)
        world, self.ordinary_reward = self.world, ordinary_profit(self.world)
        self._matrices = matrices = AssembledMatrices(world, bayes=scenario.bayes)
        self._belief, self._scrap = matrices.belief.toarray(), scenario.objective.scrap(world.stock)
        self._payoff = matrices.profit - scenario.objective.penalty(world.stock)[:, None]
        tiles = list(pieces(0, world.quota.points, _TILE))[comm.rank :: comm.size]
        self._blocks = [matrices.harvest(world.quota.values[start:stop]) for start, stop in tiles]
        self._quotas = np.array([quota for start, stop in tiles for quota in range(start, stop)], dtype=np.int32)
        escapement = np.maximum(world.stock.values[:, None] - world.harvest.values, 0)
        self._below, self._share = world.stock.bracket(escapement)

    def infinite_method(self, rule: StoppingRule) -> PolicyIteration:
        """Return policy iteration, which keeps each state accurate by its own scale."""
        return PolicyIteration(self, self.space, rule)

    def step(self, value: Floats | None) -> Step:
        """Compute this rank's columns of Q in full, and take the maximum across ranks."""
        matrices = self._matrices
        future = self.discount * (matrices.growth @ (self._scrap if value is None else matrices.measurement @ value))
        G = self._payoff + (1 - self._share) * future[self._below] + self._share * future[self._below + 1]
        rows = [block.toarray() @ G.T @ self._belief.T for block in self.comm.tracked(self._blocks)]
        Q = np.vstack([np.zeros((0, len(self._belief))), *rows])
        return statewise_argmax(Q, self._quotas, np.full(Q.shape[1], self.ordinary_reward), PRECISION, self.comm)

    def correction(self, policy: Indices, residual: Floats, allowed: Floats) -> Floats:
        """Return (1 − βT)⁻¹ residual for the policy's transition matrix T, by a direct solve on one rank."""

        def solve() -> Floats:
            transition = self._escapement_laws(policy) @ self._matrices.onward.toarray()
            return solve_by_factoring(np.eye(len(policy)) - self.discount * transition, residual)

        return self.comm.bcast(solve)

    def _escapement_laws(self, policy: Indices) -> Floats:
        """Return the distribution of the escapement, (measured, stock).

        The sums are direct, and not by FFT, so that an impossible escapement gets exactly 0.
        """
        world = self.world
        steps = self._matrices.harvest(world.quota.values[policy]) @ split_rows(world.stock, world.harvest.values)
        laws = np.zeros(self._belief.shape)
        for law, belief, harvest in zip(laws, self._belief, steps.toarray(), strict=True):
            self.comm.poll()
            harvest = np.trim_zeros(harvest, "b")
            sums = np.convolve(belief, harvest[::-1])
            law[1:], law[0] = sums[len(harvest) :], sums[: len(harvest)].sum()
        return laws


def rough_value(scenario: Scenario) -> Floats:
    """Return an infinite horizon's value to three digits, by policy iteration.

    On a tiny grid this is the quickest way.
    """
    world, discount = scenario.world, scenario.objective.discount
    matrices, lattice = AssembledMatrices(world, bayes=scenario.bayes), Lattice(world.stock, world.harvest)
    belief, harvest = matrices.belief.toarray(), matrices.harvest(world.quota.values).toarray()
    onward = discount * matrices.growth.toarray() @ matrices.measurement.toarray()
    profit = belief @ (matrices.profit - scenario.objective.penalty(world.stock)[:, None]) @ harvest.T
    stock, states = world.stock.values, np.arange(len(belief))
    escapement = stock[:, None] - world.harvest.values
    value = np.sqrt(states / states[-1]) * 3 * sup_norm(profit.max(axis=1))  # worth leaving some fish for
    for _ in range(_ROUGH_STEPS):
        Q = profit + belief @ np.interp(escapement, stock, onward @ value) @ harvest.T
        policy = Q.argmax(axis=1)
        if sup_norm(Q[states, policy] - value) <= _ROUGH_TOLERANCE * (1 - discount) * sup_norm(value):
            break
        transition = lattice.escapement_laws(belief, harvest[policy]) @ onward
        value = np.linalg.solve(np.eye(len(states)) - transition, profit[states, policy])
    return np.where(np.abs(value) > 1e-9 * sup_norm(profit), value, 0.0)
