"""How much memory the factored noise matrices take, estimated before they are built."""

import math

from hpcsdp.distributions.table import Noise
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.panels import NODES, PANEL_WIDTH
from hpcsdp.model.world import World

_GROWTH_SHARE = 0.7
"""Growth keeps the stock well under the top of the grid, so F reaches fewer panels than M."""


def noise_bytes(world: World, *, bayes: bool) -> float:
    """Bytes of F, M and B in factored form, which every rank holds."""
    dynamics = world.dynamics
    entries = _GROWTH_SHARE * factor_entries(dynamics.growth_noise, world.stock, world.stock)
    entries += factor_entries(dynamics.measurement_noise, world.measured, world.stock)
    if not bayes:
        entries += factor_entries(dynamics.measurement_noise, world.stock, world.measured)
    return 8 * entries


def factor_entries(noise: Noise, columns: Grid, rows: Grid) -> float:
    """The numbers in a factored noise matrix."""
    if isinstance(noise, Uniform):
        return 12.0 * rows.points  # four entries with their columns, a plateau, and a transposed copy
    low, high = noise.tails()
    width = PANEL_WIDTH * noise.log_scale
    # A column lies under the panels whose centres are within the tails of it, and not above the top.
    panels = (min(math.log(high), math.log(columns.points)) + min(-math.log(low), 1.0)) / width + 1
    whole = rows.points * min(columns.points, 2 + (high - low) * rows.top / columns.step / 2)
    return min(NODES * (panels * columns.points + rows.points), whole)
