"""F, M and I: a world's three noises on its grids."""

from functools import cached_property

from hpcsdp.linalg.lattice import Lattice
from hpcsdp.linalg.noise_matrix import NoiseKernel, NoiseMatrix, Poll, never
from hpcsdp.model.world import World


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
