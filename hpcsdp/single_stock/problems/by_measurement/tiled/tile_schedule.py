"""Assignment of the tiles of quotas to the ranks, and each rank's sparse blocks.

Every tile is computed the same way whoever holds it, so tiles can be assigned by cost, and assigned again when the
costs change, without changing one bit of the answer.
"""

import math

import numpy as np

from hpcsdp.fishery.distributions.uniform import Uniform
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.model.world import World
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import deal
from hpcsdp.single_stock.linalg.panels import EXACT, NODES, PANEL_WIDTH
from hpcsdp.single_stock.linalg.strips import STRIP, Strip, cut_quotas, make_strips
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices, factor_entries, noise_bytes
from hpcsdp.single_stock.problems.by_measurement.tiled.bounds import can_skip

FEW_ROWS = 800
"""Number of measurements up to which cutting out a window costs more than computing them all."""
_WORTH_MOVING = 1.05
"""Factor by which an assignment may be slower than a new one and still stand, since moved tiles must be rebuilt."""
_BOUND_BALANCE = 50
"""Divisor of √quotas that gives the number of strips in a tile.

The bounds and the live cells then cost about the same, as timed at 20,001 and 100,001 points.
"""
_MOST_TILES = 96
"""Number of tiles where each one's bound costs an FFT or a pass over a user's profit. It still feeds 64 ranks."""
_TILE_OVERHEAD = 6
"""Fixed cost of a tile with any work at all, in whole columns of Q. It is about one FFT."""
_DOUBLE = 8
"""Bytes in a double."""
_CSR_ENTRY = 12
"""Bytes for each entry of a sparse block: a double and a 32-bit column."""
_VECTORS = 1800
"""Bytes for each point of the longest grid, for Anderson's history, a strip of Q, and the FFTs' temporaries."""
_STRIPS = 400
"""Bytes for each quota, for its strip's mix and pointers."""
_EVEN_SHARING = 8
"""Number of ranks beyond which a rank's share of I stops falling, since each still holds whole panels."""
_BOUND_ROWS = 100
"""Number of full rows that the bounds keep."""
_COARSE_ROWS = 115
"""Number of full rows that the two-grid correction keeps."""
_MOST_LOW_RANK_ROWS = 600
"""Largest number of full rows that the belief keeps under smooth noise."""
_USER_PROFIT_ROWS = 464
"""Number of full rows of sums that a user's profit keeps."""
_USER_PROFIT_BYTES = 256 << 20
"""Bytes of products that a user's profit may cache."""


def _tile_and_strip(world: World) -> tuple[int, int]:
    """Return the widths of a tile and of a strip.

    Narrow tiles give tight bounds, but each costs two whole columns to bound.
    """
    quotas = world.quota.points
    # Short columns cost less than the calls that compute them, so take more at once if that leaves tiles to share.
    strip = 2 * STRIP if world.measured.points <= FEW_ROWS and quotas > 8 * STRIP else STRIP
    if isinstance(world.dynamics.implementation_noise, Uniform) and not world.dynamics.user_profit:
        return strip * max(2, round(math.sqrt(quotas) / _BOUND_BALANCE)), strip
    return strip * max(2, -(-quotas // (_MOST_TILES * strip))), strip


class TileSchedule:
    """The tiles of quotas, the rank that holds each, and this rank's sparse blocks of I."""

    def __init__(self, matrices: NoiseMatrices, comm: Communicator) -> None:
        world = matrices.world
        self._comm, self._quotas, self.kernel = comm, world.quota.values, matrices.implementation_kernel
        self.layout = layout = cut_quotas(self.kernel, self._quotas, *_tile_and_strip(world))
        self._widths = np.array([stop - start for start, stop in layout.tiles])
        self._overhead = _TILE_OVERHEAD * world.stock.points
        # The tiles of one panel share their basis, so they stay together unless there are ranks to spare.
        groups = layout.groups(list(range(len(layout.tiles))))
        if sum(layout.panels[group[0]] != EXACT for group in groups) < 2 * comm.size:
            groups = [[tile] for group in groups for tile in group]
        self._unit = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._owners: Indices | None = None
        self._built: dict[int, list[Strip]] = {}

    def assign(self, rows: Floats, *, may_move: bool = True) -> list[list[int]]:
        """Assign the tiles by cost, and return this rank's: ascending, and grouped by shared basis.

        `rows`, (tiles,), is the work in one column of each tile. Unless they `may_move`, tiles keep their ranks.
        """
        cost = rows * self._widths + self._overhead * (rows > 0)
        owners = deal(np.bincount(self._unit, cost), self._comm.size)[self._unit]
        if self._owners is None or (may_move and _slowest(self._owners, cost) > _WORTH_MOVING * _slowest(owners, cost)):
            self._owners = owners
        mine = np.flatnonzero((self._owners == self._comm.rank) & (rows > 0)).tolist()
        self._built = {tile: self._built[tile] for tile in mine if tile in self._built}
        return self.layout.groups(mine)

    def strips(self, group: list[int]) -> dict[int, list[Strip]]:
        """Return the blocks of one of this rank's groups, built when first needed."""
        if missing := [tile for tile in group if tile not in self._built]:
            basis = next((self._built[tile][0].basis for tile in group if tile in self._built), None)
            self._built |= make_strips(self.kernel, self._quotas, self.layout, missing, basis)
        return {tile: self._built[tile] for tile in group}


def _slowest(owners: Indices, cost: Floats) -> float:
    return float(np.bincount(owners, cost).max())


def tiled_bytes(scenario: Scenario, ranks: int) -> float:
    """Estimate the memory that the tiled engine takes on each rank."""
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
