"""The matrices of a model multiplied out in CSR. They take up to n² memory each."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from hpcsdp.arrays import Floats, expand_ranges
from hpcsdp.linalg.noise_matrix import NoiseKernel, growth_kernel, implementation_kernel, measurement_kernel
from hpcsdp.linalg.plateau import sparse
from hpcsdp.linalg.uniform_rows import split_rows
from hpcsdp.model.fishery import Fishery
from hpcsdp.model.mean_growth import mean_growth
from hpcsdp.operators.belief import IMPOSSIBLE


def product(left: csr_array, right: csr_array) -> csr_array:
    """A product of blocks, through BLAS when they are too full for a sparse one to pay."""
    if min(block.nnz / np.prod(block.shape) for block in (left, right)) > 0.1:
        return csr_array(left.toarray() @ right.toarray())
    return csr_array(left @ right)


def mean_growth_kernel(fishery: Fishery) -> NoiseKernel:
    """The approximation puts growth noise straight on the measured grid."""
    return NoiseKernel(fishery.growth_noise, fishery.scheme, fishery.measured)


class AssembledMatrices:
    def __init__(self, fishery: Fishery) -> None:
        self.fishery = fishery

    @cached_property
    def growth(self) -> csr_array:
        return growth_kernel(self.fishery).rows(self.fishery.grow(self.fishery.stock.values)).tocsr()

    @cached_property
    def measurement(self) -> csr_array:
        return measurement_kernel(self.fishery).rows(self.fishery.stock.values).tocsr()

    @cached_property
    def belief(self) -> csr_array:
        fishery = self.fishery
        if not fishery.bayes:
            kernel = NoiseKernel(fishery.measurement_noise, fishery.scheme, fishery.stock)
            return kernel.rows(fishery.measured.values).tocsr()
        sums = self.measurement.sum(axis=0)
        literal = sums < IMPOSSIBLE
        literal[0] |= not fishery.measurement_noise.additive
        posterior = diags_array(~literal / np.maximum(sums, IMPOSSIBLE)) @ self.measurement.T
        return csr_array(posterior + diags_array(1.0 * literal) @ split_rows(fishery.stock, fishery.measured.values))

    @cached_property
    def _onward(self) -> csr_array:
        return product(self.growth, self.measurement)

    def harvest(self, quotas: Floats) -> csr_array:
        """The rows of I at these quotas."""
        return implementation_kernel(self.fishery).rows(quotas).tocsr()

    def escapement(self, harvest: csr_array) -> csr_array:
        """S_q: from stock to escapement under one row of I."""
        stock = self.fishery.stock
        taken = harvest.data @ split_rows(stock, self.fishery.harvest.values[harvest.indices])
        (steps,) = np.nonzero(taken)
        stocks = np.arange(stock.points)
        rows, left = expand_ranges(np.maximum(stocks - steps[-1], 1), np.maximum(stocks - steps[0] + 1, 1))
        everything = np.cumsum(taken[::-1])[::-1]
        return sparse(
            np.concatenate([everything, taken[rows - left]]),
            np.concatenate([stocks, rows]),
            np.concatenate([0 * stocks, left]),
            (stock.points, stock.points),
        )

    def column(self, quota: float) -> tuple[csr_array, Floats, Floats]:
        """For one quota: the block T_q, the expected profit, and the expected scrap value a year later."""
        fishery = self.fishery
        stock, measured = fishery.stock.values, fishery.measured.values
        if fishery.config.solver.approximation == "mean-growth":
            block = mean_growth_kernel(fishery).rows(mean_growth(fishery, measured, np.array([quota]))).tocsr()
            return block, fishery.profit(measured, np.array(quota)), block @ fishery.scrap(measured)
        harvest = self.harvest(np.array([quota]))
        profit = fishery.profit(stock[:, None], fishery.harvest.values[harvest.indices]) @ harvest.data
        to_escapement = product(self.belief, self.escapement(harvest))
        scrap = to_escapement @ (self.growth @ fishery.scrap(stock))
        return product(to_escapement, self._onward), self.belief @ profit, scrap
