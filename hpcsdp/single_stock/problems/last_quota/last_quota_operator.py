"""Bellman step with last year's quota in the state, shared among the ranks by quota."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.mdp.argmax import TIE, require_numbers, step_precision
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.space import ValueSpace
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.single_stock.operators.belief_matrix import make_belief
from hpcsdp.single_stock.operators.harvest_block import HarvestBlock
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff
from hpcsdp.single_stock.operators.window import Window
from hpcsdp.single_stock.problems.last_quota.maximum import COMPILED_FROM, Changes, best_quotas

KEPT_SPECTRA = 1 << 24
"""Number of cells up to which a rank keeps its blocks' transforms, which takes about 160 MiB."""


class LastQuotaOperator:
    """Bellman operator on values V[p, y], (last quota, measured).

    Each rank holds the rows of its own quotas. A step is

        W[q] = F M V[q]                                         next year's value by escapement
        H[q, x] = Σ_h I[q, h]·(profit(x, h) − penalty(x) + β W[q](max(x − h, 0)))
        Q[q] = B H[q]
        (TV)[p, y] = max over allowed q of Q[q, y] − cost(p, q)

    Row q of Q needs only row q of V and the sparse block of quota q, so its owner works it out alone. The maximum needs
    every quota, so an all-to-all gives each rank whole columns for some measurements, and another undoes that.
    """

    def __init__(self, scenario: Scenario, space: ValueSpace) -> None:
        world, objective, comm = scenario.world, scenario.objective, space.comm
        assert objective.change
        self.world, self.discount, self.split, self._space = world, objective.discount, space.split, space
        self.noise = NoiseMatrices(world, comm.poll)
        self.noise.build_together(comm)
        self.belief = make_belief(self.noise, bayes=scenario.bayes)
        self._believe = Window(self.belief, 0, world.measured.points).times
        self._payoff, self._scrap = Payoff(self.noise, objective, comm.poll), objective.scrap(world.stock)
        self._changes = Changes.on_the_grid(objective.change)
        self._triggered = objective.change.triggered(world.measured.values, world.measured)
        self._compiled = world.quota.points * world.measured.points >= COMPILED_FROM

    @cached_property
    def blocks(self) -> list[HarvestBlock]:
        """A block of I for each of this rank's tiles.

        They are built after all the set-up that needs messages. Rank 0 has the shortest rows, so it can then find the
        first guess while the others are still building.
        """
        quotas = self.world.quota.values[self.split.mine]
        keep = len(quotas) * self.world.stock.points <= KEPT_SPECTRA
        return [
            HarvestBlock(self.noise, self._payoff, quotas[tile], keep_spectrum=keep)
            for tile in self.split.comm.tracked(self.split.my_tiles)
        ]

    def step(self, value: Floats | None) -> Step:
        """Take one Bellman step from this rank's rows of next year's value, or from the scrap value if None."""
        noise = self.noise
        scale = max(self._payoff.scale, np.abs(self._scrap).max() if value is None else self._space.sup_norm(value))
        slack = scale * step_precision(self.world.most_points)

        def quota_values(block: HarvestBlock, tile: slice) -> Floats:
            by_stock = self._scrap if value is None else noise.measurement.times(value[tile])
            return block.quota_values(self.discount * noise.growth.times(by_stock))

        def maximum(first: int, Q: Floats) -> tuple[Floats, Indices]:
            triggered = self._triggered[first : first + Q.shape[1]]
            best, policy = best_quotas(Q, triggered, self._changes, TIE * scale, compiled=self._compiled)
            np.copyto(best, 0.0, where=np.abs(best) <= slack / 2)  # so that a worthless stock is worth exactly 0
            return best, policy

        table = self._believed(quota_values)
        policy = np.empty(table.shape, np.int32)
        self.split.map_columns(maximum, [table], [table, policy])
        return Step(table, policy, slack)

    def expected_escapement(self, policy: Indices) -> Floats:
        """Return E max(x − h, 0) under the belief, in each of this rank's states."""
        stock = self.world.stock
        table = self._believed(lambda block, tile: block.back(stock.values))

        def chosen(first: int, left: Floats, quota: Indices) -> tuple[Floats]:
            found = np.take_along_axis(left, quota, axis=0)
            return (np.where(found > 1e-12 * stock.top, found, 0.0),)

        self.split.map_columns(chosen, [table, policy], [table])
        return table

    def _believed(self, by_stock: Callable[[HarvestBlock, slice], Floats]) -> Floats:
        """Apply B to an array (quotas, stock) from each of this rank's tiles."""
        table = np.empty((self.split.stop - self.split.start, self.world.measured.points))
        for block, tile in zip(self.blocks, self.split.comm.tracked(self.split.my_tiles), strict=True):
            table[tile] = self._believe(by_stock(block, tile))
            require_numbers(table[tile])
        return table
