"""How much memory a rank needs, estimated before anything large is built.

The constants were fitted to the peak resident memory of runs from 5,001 to 1,000,001 points, and rounded up.
"""

import math

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.distributions.smooth import Smooth
from hpcsdp.distributions.table import Noise
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.linalg.compressed_noise import COLUMN_ORDER, COLUMN_WIDTH
from hpcsdp.linalg.grid import Grid
from hpcsdp.linalg.panels import NODES, PANEL_WIDTH
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.noise_memory import factor_entries, noise_bytes
from hpcsdp.problems.by_measurement.bounds import can_skip
from hpcsdp.problems.by_measurement.dense import needs_dense_operator
from hpcsdp.problems.by_measurement.engine import is_compressed
from hpcsdp.problems.by_measurement.mean_growth import KEPT_BYTES
from hpcsdp.problems.by_measurement.smooth import can_compress
from hpcsdp.problems.problem import MemoryNeed

_DOUBLE, _CSR_ENTRY = 8, 12
_VECTORS = 1800
"""Bytes a point of the longest grid: Anderson's history, a strip of Q, and the temporaries of the FFTs."""
_COMPRESSED_VECTORS, _COMPRESSED_BYTES, _CORE_COPIES = 950, 25 << 20, 3
"""The same where smooth noise is compressed; a band's temporaries; and the arrays of the size of a core."""
_STRIPS = 400
"""Bytes a quota for its strip's mix and pointers."""
_EVEN_SHARING = 8
"""Beyond this many ranks, each still holds whole panels, so its share of I stops falling."""
_BOUND_ROWS, _COARSE_ROWS = 100, 115
"""The full rows that the bounds and the two-grid correction keep."""
_MOST_LOW_RANK_ROWS = 600
_USER_PROFIT_ROWS, _USER_PROFIT_BYTES = 464, 256 << 20
"""A user's profit keeps sums between its marks, and remembers products up to a fixed allowance."""
_MEAN_GROWTH_CELL, _QUADRATURE_BYTES = 250, 80 << 20
_BUILDING_A_BLOCK, _DENSE_PRODUCTS = 100, 40
"""Bytes an entry while a block is multiplied out, and bytes a cell when that is done by BLAS."""
_DENSE_OPERATOR = 100
"""Bytes a cell for the dense engine's dozen square arrays."""
_A_YEAR = 56
"""Bytes a measurement for a year's value and policy, their stacked copies and their file."""


def memory_need(scenario: Scenario, ranks: int) -> MemoryNeed:
    world, solver, years = scenario.world, scenario.config.solver, scenario.objective.years
    need, root = _factored_bytes(scenario, ranks), _A_YEAR * world.measured.points * (years or 0)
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


def _compressed_bytes(scenario: Scenario) -> float:
    """This is for one rank. Each of several builds only some of the bases, but is not counted as needing less."""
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
    return _DOUBLE * entries + _COMPRESSED_VECTORS * world.most_points + _COMPRESSED_BYTES


def _factored_bytes(scenario: Scenario, ranks: int) -> float:
    world, dynamics = scenario.world, scenario.world.dynamics
    if is_compressed(scenario):
        return _compressed_bytes(scenario)
    everywhere = noise_bytes(world, bayes=scenario.bayes) + _VECTORS * world.most_points
    if not isinstance(dynamics.measurement_noise, Uniform):  # B's low-rank blocks multiplied into G
        rows = min(3 * NODES * (2 + 1 / (PANEL_WIDTH * dynamics.measurement_noise.sigma)), _MOST_LOW_RANK_ROWS)
        everywhere += _DOUBLE * rows * world.harvest.points
    if dynamics.user_profit:
        everywhere += min(_DOUBLE * _USER_PROFIT_ROWS * world.stock.points, 2 * _USER_PROFIT_BYTES)
    shared = _CSR_ENTRY * factor_entries(dynamics.implementation_noise, world.harvest, world.quota)
    shared += _STRIPS * world.quota.points
    if can_skip(world) and not isinstance(dynamics.implementation_noise, Uniform):
        shared += _CSR_ENTRY * _BOUND_ROWS * world.harvest.points
    if not scenario.objective.years:
        shared += _DOUBLE * _COARSE_ROWS * world.measured.points
    return everywhere + shared / min(ranks, _EVEN_SHARING)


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
