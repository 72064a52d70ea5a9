"""Which rank holds which tiles of quotas, and that rank's sparse blocks.

Every tile is computed the same way whoever holds it, so tiles can be assigned by cost, and assigned again when the
costs change, without changing one bit of the answer.
"""

import math

import numpy as np

from hpcsdp.arrays import Floats, Indices
from hpcsdp.distributions.uniform import Uniform
from hpcsdp.linalg.panels import EXACT
from hpcsdp.linalg.strips import STRIP, Strip, cut_quotas, make_strips
from hpcsdp.model.world import World
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.parallel.dealing import deal
from hpcsdp.parallel.team import Team

FEW_ROWS = 800
"""With no more measurements than this, cutting out a window costs more than computing them all."""
_WORTH_MOVING = 1.05
"""Moved tiles must be built again, so an assignment stands until it is this much slower than a new one."""
_BOUND_BALANCE = 50
"""Tiles of √quotas/50 strips make the bounds and the live cells cost about the same, as timed at 20,001 and 100,001."""
_MOST_TILES = 96
"""Where each tile's bound costs an FFT or a pass over a user's profit, this many still feed 64 ranks."""
_TILE_OVERHEAD = 6
"""What a tile with any work at all costs, in whole columns of Q: about one FFT."""


def _tile_and_strip(world: World) -> tuple[int, int]:
    """Their widths. Narrow tiles give tight bounds, but each costs two whole columns to bound."""
    quotas = world.quota.points
    # Short columns cost less than the calls that compute them, so take more at once if that leaves tiles to share.
    strip = 2 * STRIP if world.measured.points <= FEW_ROWS and quotas > 8 * STRIP else STRIP
    if isinstance(world.dynamics.implementation_noise, Uniform) and not world.dynamics.user_profit:
        return strip * max(2, round(math.sqrt(quotas) / _BOUND_BALANCE)), strip
    return strip * max(2, -(-quotas // (_MOST_TILES * strip))), strip


class TileSchedule:
    """The tiles of quotas, the rank that holds each, and this rank's sparse blocks of I."""

    def __init__(self, matrices: NoiseMatrices, team: Team) -> None:
        world = matrices.world
        self._team, self._quotas, self.kernel = team, world.quota.values, matrices.implementation_kernel
        self.layout = layout = cut_quotas(self.kernel, self._quotas, *_tile_and_strip(world))
        self._widths = np.array([stop - start for start, stop in layout.tiles])
        self._overhead = _TILE_OVERHEAD * world.stock.points
        # The tiles of one panel share their basis, so they stay together unless there are ranks to spare.
        groups = layout.groups(list(range(len(layout.tiles))))
        if sum(layout.panels[group[0]] != EXACT for group in groups) < 2 * team.size:
            groups = [[tile] for group in groups for tile in group]
        self._unit = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._owners: Indices | None = None
        self._built: dict[int, list[Strip]] = {}

    def assign(self, rows: Floats, *, may_move: bool = True) -> list[list[int]]:
        """This rank's tiles, given the work in each column of each: ascending, and grouped by shared basis."""
        cost = rows * self._widths + self._overhead * (rows > 0)
        owners = deal(np.bincount(self._unit, cost), self._team.size)[self._unit]
        if self._owners is None or (may_move and _slowest(self._owners, cost) > _WORTH_MOVING * _slowest(owners, cost)):
            self._owners = owners
        mine = np.flatnonzero((self._owners == self._team.rank) & (rows > 0)).tolist()
        self._built = {tile: self._built[tile] for tile in mine if tile in self._built}
        return self.layout.groups(mine)

    def strips(self, group: list[int]) -> dict[int, list[Strip]]:
        """The blocks of one of this rank's groups, built when first needed."""
        if missing := [tile for tile in group if tile not in self._built]:
            basis = next((self._built[tile][0].basis for tile in group if tile in self._built), None)
            self._built |= make_strips(self.kernel, self._quotas, self.layout, missing, basis)
        return {tile: self._built[tile] for tile in group}


def _slowest(owners: Indices, cost: Floats) -> float:
    return float(np.bincount(owners, cost).max())
