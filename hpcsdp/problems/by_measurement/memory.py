"""How much memory a rank needs, estimated before anything large is built.

The constants were fitted to the peak resident memory of runs from 5,001 to 1,000,001 points, and rounded up.
"""

import math

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.distributions.table import Noise
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.linalg.grid import Grid
from hpcsdp.model.scenario import Scenario
from hpcsdp.problems.by_measurement.dense import needs_dense_operator
from hpcsdp.problems.by_measurement.engines import engine_for
from hpcsdp.problems.by_measurement.mean_growth import KEPT_BYTES
from hpcsdp.problems.problem import MemoryNeed

_DOUBLE, _CSR_ENTRY = 8, 12
_MEAN_GROWTH_CELL, _QUADRATURE_BYTES = 250, 80 << 20
_BUILDING_A_BLOCK, _DENSE_PRODUCTS = 100, 40
"""Bytes an entry while a block is multiplied out, and bytes a cell when that is done by BLAS."""
_DENSE_OPERATOR = 100
"""Bytes a cell for the dense engine's dozen square arrays."""
_A_YEAR = 56
"""Bytes a measurement for a year's value and policy, their stacked copies and their file."""


def memory_need(scenario: Scenario, ranks: int) -> MemoryNeed:
    world, solver, years = scenario.world, scenario.config.solver, scenario.objective.years
    need, root = engine_for(scenario).bytes_a_rank(scenario, ranks), _A_YEAR * world.measured.points * (years or 0)
    if needs_dense_operator(scenario):
        need += _DENSE_OPERATOR * world.most_points**2
    elif solver.engine == "assembled":
        filled, longest = block_entries(scenario), world.most_points
        need += math.ceil(world.quota.points / ranks) * (
            (_CSR_ENTRY + 1) * filled + 3 * _DOUBLE * world.measured.points
        )
        need += _BUILDING_A_BLOCK * max(filled, longest)
        need += _DENSE_PRODUCTS * longest**2 * (filled > 0.02 * world.measured.points**2)
        return MemoryNeed(need, root, 'more nodes, or solver.engine = "factored", whose memory grows as n and not n³')
    elif solver.approximation == "mean-growth":
        need += (
            min(KEPT_BYTES, _MEAN_GROWTH_CELL * world.measured.points * world.quota.points / ranks) + _QUADRATURE_BYTES
        )
    cure = f"a time.horizon shorter than {years}" if root > need else "more memory for each rank"
    return MemoryNeed(need, root, cure)


def block_entries(scenario: Scenario) -> float:
    """The mean number of entries in a block T_q, from the reach of each noise at sample states and quotas."""
    world, dynamics = scenario.world, scenario.world.dynamics
    stock, measured = world.stock, world.measured

    def spread(noise: Noise, low: Floats, high: Floats, grid: Grid) -> tuple[Floats, Floats]:
        ends = noise.support(low)[0] - grid.step / 2, noise.support(high)[1] + grid.step / 2
        return np.clip(ends[0], 0, grid.top), np.clip(ends[1], 0, grid.top)

    seen, quota = np.meshgrid(np.linspace(0, measured.top, 33), np.linspace(0, world.quota.top, 33))
    noise = dynamics.measurement_noise
    low, high = spread(noise, seen, seen, stock)
    if scenario.bayes:
        least, most = (
            noise.centres_reaching(seen) if isinstance(noise, Uniform) else (seen / t for t in noise.tails()[::-1])
        )
        low, high = np.minimum(low, least), np.minimum(np.maximum(high, most), stock.top)
    least, most = spread(dynamics.implementation_noise, quota, quota, world.harvest)
    grown = dynamics.grow(np.maximum(np.linspace(low - most, high - least, 17), 0.0))
    low, high = spread(dynamics.growth_noise, grown.min(axis=0), grown.max(axis=0), stock)
    low, high = spread(noise, low, high, measured)
    return measured.points * float(np.mean((high - low) / measured.step + 1))
