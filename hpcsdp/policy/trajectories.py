"""Years of a fishery drawn from the continuous distributions, with no use of the matrices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.model.fishery import Fishery


class DrawnYear(NamedTuple):
    """One year of every replicate."""

    stock: Floats
    measured: Floats
    quota: Floats
    catch: Floats
    profit: Floats
    next_stock: Floats


def draw_years(
    world: Fishery, policy: Floats, stock: Floats, years: int, seed: int, ceiling: float = 1e100
) -> Iterator[DrawnYear]:
    """Follow a policy table, interpolated between measured points. A year starts with at most `ceiling`."""
    # Each noise has its own stream, so two policies or two surveys meet the same growth shocks.
    measuring, harvesting, growing = np.random.default_rng(seed).spawn(3)
    for year in range(years):
        measured = world.measurement_noise.sample(stock, measuring)
        below, share = world.measured.bracket(measured)
        table = policy[min(year, len(policy) - 1)]
        quota = table[below] + share * (table[below + 1] - table[below])
        harvest = world.implementation_noise.sample(quota, harvesting)
        harvest = np.where(np.abs(harvest - stock) <= 1e-14 * stock, stock, harvest)  # rounding spares no fish
        catch = np.minimum(harvest, stock)
        following = world.growth_noise.sample(world.grow(stock - catch), growing)
        yield DrawnYear(stock, measured, quota, catch, world.profit(stock, harvest), following)
        stock = np.minimum(following, ceiling)
