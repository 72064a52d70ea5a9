"""Matrices of a world, multiplied out in CSR. They take up to n² memory each."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Floats, expand_ranges
from hpcsdp.single_stock.linalg.sparse import sparse
from hpcsdp.single_stock.linalg.uniform_rows import split_rows
from hpcsdp.single_stock.operators.belief_matrix import IMPOSSIBLE
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices

_DENSE_ENOUGH = 0.1
"""Share of non-zero entries above which BLAS multiplies two blocks faster than a sparse product does."""


def product(left: csr_array, right: csr_array) -> csr_array:
    """Return a product of blocks, through BLAS when they are too full for a sparse one to pay."""
    if min(block.nnz / np.prod(block.shape) for block in (left, right)) > _DENSE_ENOUGH:
        return csr_array(left.toarray() @ right.toarray())
    return csr_array(left @ right)


class AssembledMatrices:
    """F, M, I, B and S_q, stored entry by entry.

    B follows Bayes' rule under a flat prior if `bayes` is set, and is otherwise centred on the measurement.
    """

    def __init__(self, world: World, *, bayes: bool = False) -> None:
        self.world, self._bayes, self._factored = world, bayes, NoiseMatrices(world)

    @cached_property
    def growth(self) -> csr_array:
        """F, (stock, stock), from escapement to next year's stock."""
        return self._factored.growth_kernel.rows(self.world.dynamics.grow(self.world.stock.values)).tocsr()

    @cached_property
    def measurement(self) -> csr_array:
        """M, (stock, measured), from true to measured stock."""
        return self._factored.measurement_kernel.rows(self.world.stock.values).tocsr()

    @cached_property
    def belief(self) -> csr_array:
        """B, (measured, stock), from measured to true stock."""
        if self._bayes:
            return self.posterior(np.ones(self.world.stock.points))
        return self._factored.centered_kernel.rows(self.world.measured.values).tocsr()

    def posterior(self, prior: Floats) -> csr_array:
        """Return B by Bayes' rule from a positive prior, (stock,)."""
        world, joint = self.world, self.measurement.T * prior
        literal = self.measurement.sum(axis=0) < IMPOSSIBLE
        literal[0] |= not world.dynamics.measurement_noise.additive
        posterior = diags_array(1 / np.where(literal, np.inf, joint.sum(axis=1))) @ joint
        return csr_array(posterior + diags_array(1.0 * literal) @ split_rows(world.stock, world.measured.values))

    @cached_property
    def onward(self) -> csr_array:
        """F M, (stock, measured), from escapement to next year's measurement."""
        return product(self.growth, self.measurement)

    @cached_property
    def profit(self) -> Floats:
        """Profit, (stock, harvest)."""
        return self.world.dynamics.profit(self.world.stock.values[:, None], self.world.harvest.values)

    def harvest(self, quotas: Floats) -> csr_array:
        """Return the rows of I at these quotas, (quotas, harvest)."""
        return self._factored.implementation_kernel.rows(quotas).tocsr()

    def escapement(self, harvest: csr_array) -> csr_array:
        """Return S_q, (stock, stock), which leads from stock to escapement under one row of I."""
        stock = self.world.stock
        taken = harvest.data @ split_rows(stock, self.world.harvest.values[harvest.indices])
        (steps,) = np.nonzero(taken)
        stocks = np.arange(stock.points)
        rows, left = expand_ranges(np.maximum(stocks - steps[-1], 1), np.maximum(stocks - steps[0] + 1, 1))
        everything = np.cumsum(taken[::-1])[::-1]
        values, columns = np.concatenate([everything, taken[rows - left]]), np.concatenate([0 * stocks, left])
        return sparse(values, np.concatenate([stocks, rows]), columns, (stock.points, stock.points))
