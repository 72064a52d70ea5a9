"""B, the manager's belief, where the measurement noise is wide and smooth."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.arrays import Floats, Indices
from hpcsdp.linalg.sparse import sparse
from hpcsdp.model.world import World
from hpcsdp.operators.belief import IMPOSSIBLE, literal_rows
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.compressed.noise import CompressedMatrix
from hpcsdp.problems.by_measurement.compressed.series import SeriesBasis


@dataclass(frozen=True)
class CompressedBelief:
    """B = diag(scale)·Y·core·Xᵀ·diag(prior) + literal, of shape (measured, stock).

    Y is the basis `measured` and X is `stock`. `literal` holds the rows in which the measurement is taken at its word,
    and there `scale` is 0. All ranks must make one together.
    """

    measured: SeriesBasis
    core: Floats
    stock: SeriesBasis
    prior: Floats
    scale: Floats
    literal: csr_array
    team: Team

    @classmethod
    def centered(cls, noise: CompressedMatrix, team: Team) -> "CompressedBelief":
        """`noise` has a row around each measurement, over the stocks."""
        shape = len(noise.rows.positions), len(noise.columns.positions)
        return cls(
            measured=noise.rows,
            core=noise.core,
            stock=noise.columns,
            prior=np.ones(shape[1]),
            scale=np.ones(shape[0]),
            literal=csr_array(shape),
            team=team,
        )

    @classmethod
    def by_bayes(
        cls, world: World, measurement: CompressedMatrix, prior: Floats | None, team: Team
    ) -> "CompressedBelief":
        """The rows of Mᵀ diag(prior), normalised. The prior, (stock,), must be positive, and None is the flat one."""

        def evidence_under(weights: Floats) -> Floats:
            return measurement.columns.values(measurement.rows.moments(weights, team) @ measurement.core, team)

        flat = np.ones(world.stock.points)
        likelihood = evidence_under(flat)
        literal = likelihood < IMPOSSIBLE
        literal[0] = True  # or an extinct stock would come back to life
        evidence = likelihood if prior is None else evidence_under(prior)
        return cls(
            measured=measurement.columns,
            core=measurement.core.T,
            stock=measurement.rows,
            prior=flat if prior is None else prior,
            scale=1 / np.where(literal, np.inf, evidence),
            literal=sparse(*literal_rows(world, literal), (world.measured.points, world.stock.points)),
            team=team,
        )

    def expect(self, by_stock: Floats) -> Floats:
        """B v: (stock,) to (measured,). The ranks share the work."""
        moments = self.stock.moments(self.prior * by_stock, self.team)
        return self.scale * self.measured.values(self.core @ moments, self.team) + self.literal @ by_stock

    def entries(self, measured: int, stocks: Indices) -> Floats:
        """Some of one row of B, less its `literal` part, on this rank alone."""
        (coefficients,) = self.measured.rows(np.array([measured])) @ self.core
        return self.scale[measured] * self.prior[stocks] * (self.stock.rows(stocks) @ coefficients)
