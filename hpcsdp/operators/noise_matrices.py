"""F, M and I: a world's three noises on its grids."""

from functools import cached_property

from scipy.sparse import csr_array

from hpcsdp.linalg.lattice import Lattice
from hpcsdp.linalg.noise_matrix import NoiseKernel, NoiseMatrix, Poll, never
from hpcsdp.linalg.uniform_rows import split_rows
from hpcsdp.model.world import World
from hpcsdp.parallel.team import Team


class NoiseMatrices:
    """The factored matrices of a world, each built when first needed. Equal noises on equal grids share their rows."""

    def __init__(self, world: World, poll: Poll = never) -> None:
        self.world = world
        dynamics, kernels = world.dynamics, {}
        pairs = [
            (dynamics.growth_noise, world.stock),
            (dynamics.measurement_noise, world.measured),
            (dynamics.implementation_noise, world.harvest),
            (dynamics.measurement_noise, world.stock),
        ]
        for noise, grid in pairs:
            kernels[noise, grid] = NoiseKernel(noise, world.scheme, grid, poll)
        self.growth_kernel, self.measurement_kernel, self.implementation_kernel, self.centered_kernel = (
            kernels[pair] for pair in pairs
        )

    def build_together(self, team: Team) -> None:
        """Build F and M now, with the work shared. All ranks must call this. It keeps those that it has."""
        if "growth" in vars(self):
            return
        stock = self.world.stock.values
        self.growth = self.growth_kernel.matrix_together(self.world.dynamics.grow(stock), team)
        self.measurement = self.measurement_kernel.matrix_together(stock, team)

    @cached_property
    def growth(self) -> NoiseMatrix:
        """F, (stock, stock): from escapement to next year's stock."""
        return self.growth_kernel.matrix(self.world.dynamics.grow(self.world.stock.values))

    @cached_property
    def measurement(self) -> NoiseMatrix:
        """M, (stock, measured)."""
        return self.measurement_kernel.matrix(self.world.stock.values)

    @cached_property
    def lattice(self) -> Lattice:
        """Harvests counted in steps of the stock grid."""
        return Lattice(self.world.stock, self.world.harvest)

    @cached_property
    def harvest_in_steps(self) -> csr_array:
        """The same as a block, (harvest, stock)."""
        return split_rows(self.world.stock, self.world.harvest.values)
