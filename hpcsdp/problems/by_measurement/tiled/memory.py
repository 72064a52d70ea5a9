"""The memory of one rank of this engine."""

from hpcsdp.distributions.uniform import Uniform
from hpcsdp.linalg.panels import NODES, PANEL_WIDTH
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.noise_memory import factor_entries, noise_bytes
from hpcsdp.problems.by_measurement.tiled.bounds import can_skip

_DOUBLE, _CSR_ENTRY = 8, 12
_VECTORS = 1800
"""Bytes a point of the longest grid: Anderson's history, a strip of Q, and the temporaries of the FFTs."""
_STRIPS = 400
"""Bytes a quota for its strip's mix and pointers."""
_EVEN_SHARING = 8
"""Beyond this many ranks, each still holds whole panels, so its share of I stops falling."""
_BOUND_ROWS, _COARSE_ROWS = 100, 115
"""The full rows that the bounds and the two-grid correction keep."""
_MOST_LOW_RANK_ROWS = 600
_USER_PROFIT_ROWS, _USER_PROFIT_BYTES = 464, 256 << 20
"""A user's profit keeps sums between its marks, and remembers products up to a fixed allowance."""


def tiled_bytes(scenario: Scenario, ranks: int) -> float:
    world, dynamics = scenario.world, scenario.world.dynamics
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
