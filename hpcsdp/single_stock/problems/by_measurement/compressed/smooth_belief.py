"""The belief B under wide smooth measurement noise."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.single_stock.linalg.sparse import row_slice, sparse
from hpcsdp.single_stock.operators.belief_matrix import IMPOSSIBLE, literal_rows
from hpcsdp.single_stock.problems.by_measurement.compressed.chebyshev import SeriesBasis
from hpcsdp.single_stock.problems.by_measurement.compressed.compressed_noise import CompressedMatrix


@dataclass(frozen=True)
class CompressedBelief:
    """Matrix B = diag(scale)·Y·core·Xᵀ·diag(prior) + literal, of shape (measured, stock).

    Y is the basis `measured` and X is `stock`. `literal` holds the rows in which the measurement is taken as exact, and
    there `scale` is 0. All ranks must make one together.
    """

    measured: SeriesBasis
    core: Floats
    stock: SeriesBasis
    prior: Floats
    scale: Floats
    literal: csr_array

    @classmethod
    def centered(cls, noise: CompressedMatrix) -> "CompressedBelief":
        """Make the belief from `noise`, which has a row around each measurement, over the stocks."""
        shape = noise.rows.split.rows, noise.columns.split.rows
        return cls(noise.rows, noise.core, noise.columns, np.ones(shape[1]), np.ones(shape[0]), csr_array(shape))

    @classmethod
    def by_bayes(cls, world: World, measurement: CompressedMatrix, prior: Floats | None) -> "CompressedBelief":
        """Make the belief by Bayes' rule, as the rows of Mᵀ diag(prior), normalised.

        The prior, (stock,), must be positive, and None is the flat one.
        """
        stock, measured, flat = measurement.rows, measurement.columns, np.ones(world.stock.points)

        def evidence_under(weights: Floats) -> Floats:
            moments = stock.moments(weights[stock.split.mine])
            return measured.split.allgather(measured.values(moments @ measurement.core))

        likelihood = evidence_under(flat)
        literal = likelihood < IMPOSSIBLE
        literal[0] = True  # or an extinct stock would come back to life
        scale = 1 / np.where(literal, np.inf, likelihood if prior is None else evidence_under(prior))
        block = sparse(*literal_rows(world, literal), (world.measured.points, world.stock.points))
        return cls(measured, measurement.core.T, stock, flat if prior is None else prior, scale, block)

    def expect(self, by_stock: Floats) -> Floats:
        """Return B v, from (stock,) to (measured,). The ranks share the work."""
        stocks, split = self.stock.split.mine, self.measured.split
        mine = self.measured.values(self.core @ self.stock.moments(self.prior[stocks] * by_stock[stocks]))
        literal = row_slice(self.literal, split.start, split.stop) @ by_stock
        return split.allgather(self.scale[split.mine] * mine + literal)

    def entries(self, measured: int, stocks: Indices) -> Floats:
        """Return part of one row of B, less its `literal` part, on this rank alone."""
        (coefficients,) = self.measured.rows(np.array([measured])) @ self.core
        return self.scale[measured] * self.prior[stocks] * (self.stock.rows(stocks) @ coefficients)
