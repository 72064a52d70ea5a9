"""F, M and I: the three noises of a world on its grids."""

import math
from functools import cache, cached_property

from scipy.sparse import csr_array

from hpcsdp.fishery.distributions.noise import Noise
from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.lattice import Lattice
from hpcsdp.single_stock.linalg.noise_matrix import NoiseKernel, NoiseMatrix, Poll, never
from hpcsdp.single_stock.linalg.panels import NODES, PANEL_WIDTH
from hpcsdp.single_stock.linalg.uniform_rows import split_rows

_GROWTH_SHARE = 0.7
"""Share of a full factored matrix that F takes. Growth keeps the stock well under the top, so F has fewer panels."""


class NoiseMatrices:
    """Factored matrices of a world, each built when first needed.

    Equal noises on equal grids share their rows.
    """

    def __init__(self, world: World, poll: Poll = never) -> None:
        self.world = world
        dynamics, kernel = world.dynamics, cache(lambda noise, grid: NoiseKernel(noise, world.scheme, grid, poll))
        self.growth_kernel = kernel(dynamics.growth_noise, world.stock)
        self.measurement_kernel = kernel(dynamics.measurement_noise, world.measured)
        self.implementation_kernel = kernel(dynamics.implementation_noise, world.harvest)
        self.centered_kernel = kernel(dynamics.measurement_noise, world.stock)

    def build_together(self, comm: Communicator) -> None:
        """Build F and M with the work shared among the ranks, unless F is built already. All ranks must call this."""
        if "growth" in vars(self):
            return
        stock = self.world.stock.values
        self.growth = self.growth_kernel.matrix_together(self.world.dynamics.grow(stock), comm)
        self.measurement = self.measurement_kernel.matrix_together(stock, comm)

    @cached_property
    def growth(self) -> NoiseMatrix:
        """F, (stock, stock), from escapement to next year's stock."""
        return self.growth_kernel.matrix(self.world.dynamics.grow(self.world.stock.values))

    @cached_property
    def measurement(self) -> NoiseMatrix:
        """M, (stock, measured), from true to measured stock."""
        return self.measurement_kernel.matrix(self.world.stock.values)

    @cached_property
    def lattice(self) -> Lattice:
        """Harvests counted in steps of the stock grid."""
        return Lattice(self.world.stock, self.world.harvest)

    @cached_property
    def harvest_in_steps(self) -> csr_array:
        """The `lattice` as a sparse block, (harvest, stock)."""
        return split_rows(self.world.stock, self.world.harvest.values)


def noise_bytes(world: World, *, bayes: bool) -> float:
    """Return the bytes of F, M and B in factored form, which every rank holds."""
    dynamics = world.dynamics
    entries = _GROWTH_SHARE * factor_entries(dynamics.growth_noise, world.stock, world.stock)
    entries += factor_entries(dynamics.measurement_noise, world.measured, world.stock)
    if not bayes:
        entries += factor_entries(dynamics.measurement_noise, world.stock, world.measured)
    return 8 * entries


def factor_entries(noise: Noise, columns: Grid, rows: Grid) -> float:
    """Estimate how many numbers a factored noise matrix stores."""
    if isinstance(noise, Uniform):
        return 12.0 * rows.points  # four entries with their columns, a plateau, and a transposed copy
    low, high = noise.tails()
    width = PANEL_WIDTH * noise.log_scale
    # A column lies under the panels whose centres are within the tails of it, and not above the top.
    panels = (min(math.log(high), math.log(columns.points)) + min(-math.log(low), 1.0)) / width + 1
    whole = rows.points * min(columns.points, 2 + (high - low) * rows.top / columns.step / 2)
    return min(NODES * (panels * columns.points + rows.points), whole)
