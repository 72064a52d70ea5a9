"""Bounds that prove a tile of quotas cannot win for a range of measurements.

The payoff is a part that falls as the harvest grows plus a part that rises. A larger quota makes every larger
harvest more likely, so over a tile of quotas from a to b

    Q[y, q] ≤ Q_falling[y, a] + Q_rising[y, b].

The columns at the tiles' edges give these bounds, and also values that are really reached. No shape is
assumed of Q, so several peaks do no harm.
"""

from itertools import pairwise

import numpy as np

from hpcsdp.arrays import Flags, Floats
from hpcsdp.linalg.noise_matrix import implementation_kernel
from hpcsdp.linalg.strips import Basis, TileLayout
from hpcsdp.mdp.argmax import require_numbers
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.payoff import Payoff
from hpcsdp.operators.payoff_terms import EscapementTerm
from hpcsdp.operators.products import expected
from hpcsdp.operators.window import Window
from hpcsdp.parallel.team import Team

_WORTHWHILE_PAIRS = 300**2
_BANDS = 1024
_BATCH = 7
_MARGIN = 1e-6
"""Of the problem's scale. It is far above rounding and ties, and far below the looseness of the bounds."""


def can_skip(fishery: Fishery) -> bool:
    """A user's profit has no known monotone parts, and `midpoint` rows are not ordered by their centres."""
    ordered = fishery.scheme != "midpoint" or not fishery.implementation_noise.sigma
    large = fishery.measured.points * fishery.quota.points >= _WORTHWHILE_PAIRS
    return fishery.config.solver.skip_tiles and ordered and large and not fishery.user_profit


class QuotaBounds:
    """The bounds of every tile over each band of measurements. Ranks share the work by batches of tiles."""

    def __init__(self, fishery: Fishery, layout: TileLayout, team: Team) -> None:
        self._team, self._tiles = team, len(layout.tiles)
        measured = fishery.measured.points
        # Bands start narrow because the value is steep near extinction. The top point stands for all above it.
        even, steep = np.arange(0, measured, -(-measured // _BANDS)), np.geomspace(1, measured, 40).astype(int)
        self.bands = np.unique(np.concatenate([even, steep, [measured - 1, measured]]))
        edges = fishery.quota.values[[start for start, _ in layout.tiles] + [-1]]
        kernel = implementation_kernel(fishery)
        self._batches = []
        count = -(-self._tiles // _BATCH)
        count = count if count < 48 else 64 * round(count / 64)  # the usual numbers of ranks divide it evenly
        for first, last in list(pairwise(self._tiles * k // count for k in range(count + 1)))[team.rank :: team.size]:
            team.poll()
            self._batches.append((first, last, Basis(kernel.rows(edges[first : last + 1]))))

    def run(self, payoff: Payoff, escapement_value: Floats, whole: Window, scale: float) -> tuple[Flags, Floats]:
        """Which (tile, band) pairs may hold or tie with the best, and a floor under the best."""
        gains = np.cumsum(np.maximum(np.diff(escapement_value, prepend=0.0), 0.0))
        falling_parts, rising_parts = payoff.parts(gains), [EscapementTerm(payoff.lattice, escapement_value - gains)]
        ceiling = np.full((self._tiles, len(self.bands) - 1), -np.inf)
        floor = np.full(whole.stop, -np.inf)
        for first, last, basis in self._batches:
            self._team.poll()
            falling, rising = (next(expected(p, [basis], whole)) for p in (falling_parts, rising_parts))
            ceiling[first:last] = np.maximum.reduceat(falling[:-1] + rising[1:], self.bands[:-1], axis=1)
            falling += rising
            np.maximum(floor, falling.max(axis=0), out=floor)
        require_numbers(floor)
        floor = self._team.maximum(floor) - _MARGIN * scale
        live = ceiling >= np.minimum.reduceat(floor, self.bands[:-1])
        return self._team.either(live), floor
