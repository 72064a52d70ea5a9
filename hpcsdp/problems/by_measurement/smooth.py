"""The `factored` engine on large grids under wide smooth noise, where every matrix can be compressed."""

from collections.abc import Sequence
from functools import cached_property

from hpcsdp.arrays import Floats, Indices
from hpcsdp.distributions.smooth import Smooth
from hpcsdp.distributions.table import Noise
from hpcsdp.linalg.compressed_noise import CompressedKernel, CompressedMatrix, stored_points
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.series import SeriesBasis
from hpcsdp.mdp.argmax import RunningArgmax
from hpcsdp.model.objective import Objective
from hpcsdp.model.world import World
from hpcsdp.operators.compressed import CompressedQ, QuotaBlocks
from hpcsdp.operators.compressed_belief import CompressedBelief
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.operators.payoff_terms import PayoffTerm
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.operator import MeasurementOperator
from hpcsdp.problems.by_measurement.smooth_search import SmoothSearch

LEAST_POINTS = 8000
"""On smaller grids the tiles and their bounds are as quick."""
_LEAST_WIDTH = 0.07
"""Of each noise, in logs. Narrower noise has so many panels that the core is no longer small."""
_MOST_UNEQUAL = 30
"""Between grids whose steps differ by more than this, too many rows of noise are short, and so are in no panel."""
_MOST_STORED = 500
"""Grid points that have coefficients of their own. Only very wide noise under `midpoint` has more."""


def can_compress(noise: Noise, scheme: str) -> bool:
    return (
        isinstance(noise, Smooth) and noise.log_scale >= _LEAST_WIDTH and stored_points(noise, scheme) <= _MOST_STORED
    )


def suits_smooth_operator(world: World) -> bool:
    noises = world.dynamics.measurement_noise, world.dynamics.implementation_noise
    steps = [grid.step for grid in world.grids.values()]
    return (
        all(can_compress(noise, world.scheme) for noise in noises)
        and min(grid.points for grid in world.grids.values()) >= LEAST_POINTS
        and max(steps) <= _MOST_UNEQUAL * min(steps)
        and not world.dynamics.user_profit
    )


class SmoothOperator(MeasurementOperator[CompressedBelief]):
    """M, B and I are compressed, and so is F if its noise allows."""

    measurement: CompressedMatrix

    def __init__(self, matrices: NoiseMatrices, objective: Objective, *, bayes: bool, team: Team) -> None:
        super().__init__(matrices, objective, team)
        world, dynamics, self._bayes = self.world, self.world.dynamics, bayes
        self._kernels: dict[tuple[Noise, Grid], CompressedKernel] = {}
        self._searches: dict[SeriesBasis, SmoothSearch] = {}
        if can_compress(dynamics.growth_noise, world.scheme):
            kernel = self._kernel(dynamics.growth_noise, world.stock)
            self.growth = CompressedMatrix(kernel, kernel.row_basis(dynamics.grow(world.stock.values)))
        else:
            self.growth = matrices.growth_kernel.matrix_together(dynamics.grow(world.stock.values), team)
        kernel = self._kernel(dynamics.measurement_noise, world.measured)
        self.measurement = CompressedMatrix(kernel, kernel.row_basis_on(world.stock))
        self._quotas = QuotaBlocks(self._kernel(dynamics.implementation_noise, world.harvest), world.quota)

    def _kernel(self, noise: Noise, grid: Grid) -> CompressedKernel:
        """Equal noises on equal grids share one."""
        assert isinstance(noise, Smooth)
        if (noise, grid) not in self._kernels:
            self._kernels[noise, grid] = CompressedKernel(noise, self.world.scheme, grid, self.team)
        return self._kernels[noise, grid]

    @cached_property
    def belief(self) -> CompressedBelief:
        world = self.world
        if self._bayes:
            return CompressedBelief.by_bayes(world, self.measurement, None, self.team)
        kernel = self._kernel(world.dynamics.measurement_noise, world.stock)
        return CompressedBelief.centered(CompressedMatrix(kernel, kernel.row_basis_on(world.measured)), self.team)

    def belief_under(self, prior: Floats) -> CompressedBelief:
        return CompressedBelief.by_bayes(self.world, self.measurement, prior, self.team)

    def _search(self, belief: CompressedBelief) -> SmoothSearch:
        """Beliefs with one basis over the measurements share one."""
        if belief.measured not in self._searches:
            self._searches[belief.measured] = SmoothSearch(self._quotas, belief.measured)
        return self._searches[belief.measured]

    def best_of_my_quotas(self, escapement_value: Floats, belief: CompressedBelief, scale: float) -> RunningArgmax:
        Q = CompressedQ(self._quotas, belief, self.payoff.terms(escapement_value))
        best, cells = self._search(belief).maximum(Q, scale)
        self.pairs_computed += cells
        return best

    def under_policy(self, terms: Sequence[PayoffTerm], policy: Indices, belief: CompressedBelief) -> Floats:
        return self._search(belief).under_policy(CompressedQ(self._quotas, belief, terms), policy)
