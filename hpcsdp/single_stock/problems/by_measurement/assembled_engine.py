"""The `assembled` engine: each quota's transition matrix, multiplied out and held by one rank."""

import math

import numpy as np

from hpcsdp.fishery.distributions.noise import Noise
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.mean_growth import mean_growth
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.argmax import step_precision
from hpcsdp.mdp.iteration import StoppingRule
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.policy_iteration import PolicyIteration
from hpcsdp.mdp.stored import Action, StoredOperator
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.operators.assembled import AssembledMatrices, product
from hpcsdp.single_stock.problems.by_measurement.engine import Engine, Timing
from hpcsdp.single_stock.problems.by_measurement.mean_growth_engine import mean_growth_kernel

_BYTES_AN_ENTRY = 13
"""Bytes for each entry of a stored block."""
_BYTES_A_ROW = 24
"""Further bytes for each row of a stored block."""
_BUILDING_AN_ENTRY = 100
"""Bytes for each entry of a block while it is being multiplied out."""
_DENSE_PRODUCTS = 40
"""Bytes for each cell of a block that is multiplied out by BLAS."""


class AssembledEngine(Engine):
    """Engine that multiplies out each quota's sparse transition matrix, and stores it."""

    statewise = True
    cure = 'more nodes, or solver.engine = "factored", whose memory grows as n and not n³'

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether the configuration asks for this engine."""
        return scenario.config.solver.engine == "assembled"

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate the memory of a rank's stored blocks, and of the one that it is building."""
        world, filled = scenario.world, _block_entries(scenario)
        held = math.ceil(world.quota.points / ranks) * (_BYTES_AN_ENTRY * filled + _BYTES_A_ROW * world.measured.points)
        by_blas = _DENSE_PRODUCTS * world.most_points**2 * (filled > 0.02 * world.measured.points**2)
        return held + _BUILDING_AN_ENTRY * max(filled, world.most_points) + by_blas

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return a timing in which the set-up and the steps both grow with the stored entries."""
        return Timing(101, builds_every_cell=True)

    @classmethod
    def cells(cls, scenario: Scenario) -> float:
        """Estimate the number of entries in all the quotas' blocks."""
        return scenario.world.quota.points * _block_entries(scenario)

    def __init__(self, scenario: Scenario, comm: Communicator) -> None:
        super().__init__(scenario, comm)
        matrices, quotas = AssembledMatrices(self.world, bayes=scenario.bayes), self.world.quota.values
        self._blocks = StoredOperator(
            states=self.states,
            actions=len(quotas),
            make=lambda number: quota_block(scenario, matrices, quotas[number]),
            discount=self.discount,
            precision=step_precision(self.states),
            comm=comm,
        )

    def step(self, value: Floats | None) -> Step:
        """Take one Bellman step with the stored blocks."""
        return self._blocks.step(value)

    def infinite_method(self, rule: StoppingRule) -> PolicyIteration:
        """Return policy iteration on the stored blocks."""
        return PolicyIteration(self._blocks, self.space, rule)


def quota_block(scenario: Scenario, matrices: AssembledMatrices, quota: float) -> Action:
    """Return T_q = B S_q F M, (measured, measured), with the expected payoff and next year's expected scrap value."""
    world, objective = scenario.world, scenario.objective
    stock, measured = world.stock.values, world.measured.values
    if scenario.config.solver.approximation == "mean-growth":
        block = mean_growth_kernel(world).rows(mean_growth(scenario, measured, np.array([quota]))).tocsr()
        profit = world.dynamics.profit(measured, np.array(quota))
        return Action(block, profit, block @ objective.scrap(world.stock, measured))
    harvest = matrices.harvest(np.array([quota]))
    profit = world.dynamics.profit(stock[:, None], world.harvest.values[harvest.indices]) @ harvest.data
    to_escapement = product(matrices.belief, matrices.escapement(harvest))
    return Action(
        block=product(to_escapement, matrices.onward),
        reward=matrices.belief @ (profit - objective.penalty(world.stock)),
        final=to_escapement @ (matrices.growth @ objective.scrap(world.stock)),
    )


def _block_entries(scenario: Scenario) -> float:
    """Return the mean number of entries in a block T_q, from the reach of each noise at sample states and quotas."""
    world, dynamics = scenario.world, scenario.world.dynamics
    stock, measured = world.stock, world.measured

    def spread(noise: Noise, low: Floats, high: Floats, grid: Grid) -> tuple[Floats, Floats]:
        ends = noise.support(low)[0] - grid.step / 2, noise.support(high)[1] + grid.step / 2
        return np.clip(ends[0], 0, grid.top), np.clip(ends[1], 0, grid.top)

    seen, quota = np.meshgrid(np.linspace(0, measured.top, 33), np.linspace(0, world.quota.top, 33))
    noise = dynamics.measurement_noise
    low, high = spread(noise, seen, seen, stock)
    if scenario.bayes:
        least, most = noise.centres_reaching(seen)
        low, high = np.minimum(low, least), np.minimum(np.maximum(high, most), stock.top)
    least, most = spread(dynamics.implementation_noise, quota, quota, world.harvest)
    grown = dynamics.grow(np.maximum(np.linspace(low - most, high - least, 17), 0.0))
    low, high = spread(dynamics.growth_noise, grown.min(axis=0), grown.max(axis=0), stock)
    low, high = spread(noise, low, high, measured)
    return measured.points * float(np.mean((high - low) / measured.step + 1))
