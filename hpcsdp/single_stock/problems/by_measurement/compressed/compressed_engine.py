"""Bellman step with M, B and I compressed, and F too if its noise allows."""

import math
from functools import cache, cached_property, partial

import numpy as np

from hpcsdp.fishery.distributions.noise import Noise
from hpcsdp.fishery.distributions.smooth import Smooth
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.panels import NODES, PANEL_WIDTH
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices, factor_entries
from hpcsdp.single_stock.operators.payoff_terms import PayoffTerm
from hpcsdp.single_stock.problems.by_measurement.binned_correction import BINS, Binned, BinnedTwoGrid
from hpcsdp.single_stock.problems.by_measurement.compressed.compressed_noise import (
    COLUMN_ORDER,
    COLUMN_WIDTH,
    CompressedKernel,
    CompressedMatrix,
    stored_points,
)
from hpcsdp.single_stock.problems.by_measurement.compressed.polynomial_search import CompressedSearch
from hpcsdp.single_stock.problems.by_measurement.compressed.series_products import CompressedQ, QuotaBlocks, Sharing
from hpcsdp.single_stock.problems.by_measurement.compressed.smooth_belief import CompressedBelief
from hpcsdp.single_stock.problems.by_measurement.engine import Timing
from hpcsdp.single_stock.problems.by_measurement.factored_engine import RefiningEngine, SharedRows

LEAST_POINTS = 8000
"""Smallest grid for this engine. On smaller ones the tiles and their bounds are as quick."""
_LEAST_WIDTH = 0.07
"""Least width of a noise, in logs. Narrower noise has so many panels that the core is not small."""
_MOST_UNEQUAL = 30
"""Largest ratio of two grids' steps. Beyond it, too many rows of noise are short, and so are in no panel."""
_MOST_STORED = 500
"""Largest number of grid points with coefficients of their own. Only very wide noise under `midpoint` has more."""
_TAIL = 1e-7
"""Share of the belief that lies above the last bin of the coarse correction."""
_VECTORS = 950
"""Bytes for each point, for Anderson's history and the FFTs."""
_BYTES = 25 << 20
"""Bytes for a band's temporaries."""
_CORE_COPIES = 3
"""Number of arrays of the size of a core."""


def can_compress(noise: Noise, scheme: str) -> bool:
    """Return whether a noise is smooth and wide enough for its matrix to have a small core."""
    return (
        isinstance(noise, Smooth) and noise.log_scale >= _LEAST_WIDTH and stored_points(noise, scheme) <= _MOST_STORED
    )


class CompressedEngine(RefiningEngine[CompressedBelief]):
    """Engine that holds the matrices as small cores between series bases. The ranks share every product."""

    measurement: CompressedMatrix
    sketch_points = 64

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether the grids are large and alike, M and I can be compressed, and the profit is built in."""
        world = scenario.world
        noises = world.dynamics.measurement_noise, world.dynamics.implementation_noise
        steps = [grid.step for grid in world.grids.values()]
        return (
            all(can_compress(noise, world.scheme) for noise in noises)
            and min(grid.points for grid in world.grids.values()) >= LEAST_POINTS
            and max(steps) <= _MOST_UNEQUAL * min(steps)
            and not world.dynamics.user_profit
            and scenario.config.solver.skip_tiles
        )

    @classmethod
    def bytes_a_rank(cls, scenario: Scenario, ranks: int) -> float:
        """Estimate the memory of the bases, the cores and the vectors.

        Each of several ranks builds only part of the bases, but the estimate takes no credit for that.
        """
        world, dynamics = scenario.world, scenario.world.dynamics
        noises = dynamics.growth_noise, dynamics.measurement_noise, dynamics.implementation_noise
        kernels = {*zip(noises, (world.stock, world.measured, world.harvest), strict=True)}
        kernels |= set() if scenario.bayes else {(dynamics.measurement_noise, world.stock)}
        entries = 0.0
        for noise, grid in kernels:
            if isinstance(noise, Smooth) and can_compress(noise, world.scheme):
                span = math.log(grid.points) / noise.log_scale
                entries += (COLUMN_ORDER + NODES) * grid.points
                entries += _CORE_COPIES * (COLUMN_ORDER * span / COLUMN_WIDTH) * (NODES * span / PANEL_WIDTH)
            else:
                entries += factor_entries(noise, grid, grid)
        return 8 * entries + _VECTORS * world.most_points + _BYTES

    @classmethod
    def timing(cls, scenario: Scenario) -> Timing:
        """Return a timing that grows as n, and is shared almost wholly among the ranks."""
        return Timing(20_001, power=0.5, unshared=0.02)

    def __init__(self, scenario: Scenario, comm: Communicator, matrices: NoiseMatrices | None = None) -> None:
        super().__init__(scenario, comm, matrices)
        world, dynamics = self.world, self.world.dynamics
        self._kernel = cache(lambda noise, grid: CompressedKernel(noise, world.scheme, grid, comm))
        """Kernel of a smooth noise on a grid. Equal noises on equal grids share one."""
        self._sharing: Sharing | None = None
        grown = dynamics.grow(world.stock.values)
        if can_compress(dynamics.growth_noise, world.scheme):
            kernel = self._kernel(dynamics.growth_noise, world.stock)
            self.growth = CompressedMatrix(kernel, kernel.row_basis(grown))
        else:
            self.growth = SharedRows.of(self.matrices.growth_kernel, grown, self.stocks, self.stocks)
        kernel = self._kernel(dynamics.measurement_noise, world.measured)
        self.measurement = CompressedMatrix(kernel, kernel.row_basis_on(world.stock))
        self._quotas = QuotaBlocks(self._kernel(dynamics.implementation_noise, world.harvest), world.quota)
        self._search = cache(partial(CompressedSearch, self._quotas))
        """Search for a belief's basis over the measurements. Beliefs with one basis share one."""

    @cached_property
    def belief(self) -> CompressedBelief:
        """The configured belief, in compressed form."""
        world = self.world
        if self.scenario.bayes:
            return CompressedBelief.by_bayes(world, self.measurement, None)
        kernel = self._kernel(world.dynamics.measurement_noise, world.stock)
        return CompressedBelief.centered(CompressedMatrix(kernel, kernel.row_basis_on(world.measured)))

    def corrector(self) -> BinnedTwoGrid:
        """Return the binned two-grid correction, from sampled rows of the belief."""
        belief = self.belief  # all ranks build it together
        return BinnedTwoGrid(self, lambda measured: self._binned(belief, measured))

    def _binned(self, belief: CompressedBelief, measured: int) -> Binned:
        """Return a row of B in bins, from its samples by the trapezium rule.

        The mass that the samples miss goes to the last bin, since the top point can hold a point mass.
        """
        world, noise = self.world, self.world.dynamics.measurement_noise
        assert isinstance(noise, Smooth)
        low, high = noise.tails(_TAIL)
        reach = (measured + 1) * world.measured.step / world.stock.step * max(high, 1 / low)
        last = min(math.ceil(reach), world.stock.points - 1)
        positions = np.linspace(0, last, min(last, BINS) + 1)
        mass = belief.entries(measured, np.rint(positions).astype(np.intp)) * positions[1]
        mass[0] = mass[0] / positions[1] + belief.literal[measured, 0]
        mass[-1] = 1 - mass[:-1].sum()
        return positions[1], mass

    def belief_under(self, prior: Floats) -> CompressedBelief:
        """Return the belief by Bayes' rule from a positive prior, (stock,). It reuses the core of M."""
        return CompressedBelief.by_bayes(self.world, self.measurement, prior)

    def _q(self, belief: CompressedBelief, terms: list[PayoffTerm]) -> CompressedQ:
        if self._sharing is None or self._sharing.belief is not belief:
            self._sharing = Sharing(belief, self.comm)
        return CompressedQ(self._quotas, self._sharing, terms)

    def bids(self, escapement_value: Floats, belief: CompressedBelief, scale: float) -> list[Floats]:
        """Compute the polynomials of Q, and return the bids from the cells that their bounds leave to this rank."""
        search = self._search(belief.measured)
        bids, cells = search.maximum(self._q(belief, self.payoff.terms(escapement_value)), scale)
        self.pairs_computed += cells
        return bids

    def under_policy(
        self, escapement_value: Floats, policy: Indices, belief: CompressedBelief, *, costs: bool
    ) -> Floats:
        """Return Q[y, policy[y]] less its base, by evaluating each row's polynomial at its own quota."""
        Q = self._q(belief, self.payoff.terms(escapement_value, costs=costs))
        return self._search(belief.measured).under_policy(Q, policy)
