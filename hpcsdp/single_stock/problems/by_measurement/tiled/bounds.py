"""Bounds that prove that a tile of quotas cannot be best for a range of measurements.

The payoff is a part that falls as the harvest grows plus a part that rises. A larger quota makes every larger
harvest more likely, so over a tile of quotas from a to b

    Q[y, q] ≤ Q_falling[y, a] + Q_rising[y, b].

The columns at the tiles' edges give these bounds, and also values that are really reached. No shape is
assumed of Q, so several peaks do no harm.
"""

import numpy as np

from hpcsdp.fishery.model.world import World
from hpcsdp.mdp.argmax import require_numbers
from hpcsdp.runtime.arrays import Flags, Floats, pieces
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.linalg.strips import Basis, TileLayout
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff
from hpcsdp.single_stock.operators.payoff_terms import EscapementTerm
from hpcsdp.single_stock.operators.products import expected_payoff
from hpcsdp.single_stock.operators.window import Window

_WORTHWHILE_PAIRS = 300**2
"""Number of cells under which Q is computed whole in less time than its bounds take."""
BANDS = 1024
"""Approximate number of bands in which measurements are ruled in or out. It keeps the reduction to a few kB."""
_STEEP_BANDS = 40
"""Number of further bands that are spaced geometrically, because the value is steep near extinction."""
_BATCH = 7
"""Number of tiles that are bounded at once. They have eight edges, which is one vector register of doubles."""
_MARGIN = 1e-6
"""Safety margin of a bound, as a share of the problem's scale.

It is far above rounding and ties, and far below the looseness of the bounds.
"""


def can_skip(world: World) -> bool:
    """Return whether the bounds hold in this world, and Q is large enough for them to pay.

    A user's profit has no known monotone parts, and `midpoint` rows are not ordered by their centres.
    """
    ordered = world.scheme != "midpoint" or not world.dynamics.implementation_noise.sigma
    large = world.measured.points * world.quota.points >= _WORTHWHILE_PAIRS
    return ordered and large and not world.dynamics.user_profit


class QuotaBounds:
    """Upper bounds of Q for every tile over each band of measurements.

    Ranks share the work by batches of tiles.
    """

    def __init__(self, matrices: NoiseMatrices, layout: TileLayout, comm: Communicator) -> None:
        self._comm, self._tiles = comm, len(layout.tiles)
        measured = matrices.world.measured.points
        # The top point stands for all above it, so it has a band of its own.
        even, steep = np.arange(0, measured, -(-measured // BANDS)), np.geomspace(1, measured, _STEEP_BANDS).astype(int)
        self.bands = np.unique(np.concatenate([even, steep, [measured - 1, measured]]))
        edges = matrices.world.quota.values[[start for start, _ in layout.tiles] + [-1]]
        kernel = matrices.implementation_kernel
        self._batches = []
        for first, last in list(pieces(0, self._tiles, _BATCH))[comm.rank :: comm.size]:
            comm.poll()
            self._batches.append((first, last, Basis(kernel.rows(edges[first : last + 1]))))

    def run(self, payoff: Payoff, escapement_value: Floats, whole: Window, scale: float) -> tuple[Flags, Floats]:
        """Return which (tile, band) pairs may hold or tie with the best, and a floor under the best, (measured,)."""
        gains = np.cumsum(np.maximum(np.diff(escapement_value, prepend=0.0), 0.0))
        falling_terms, rising_terms = payoff.terms(gains), [EscapementTerm(payoff.lattice, escapement_value - gains)]
        ceilings, floor = [], np.full(whole.stop, -np.inf)
        for _, _, basis in self._batches:
            self._comm.poll()
            falling, rising = (next(expected_payoff(p, [basis], whole)) for p in (falling_terms, rising_terms))
            ceilings.append(np.maximum.reduceat(falling[:-1] + rising[1:], self.bands[:-1], axis=1))
            falling += rising
            np.maximum(floor, falling.max(axis=0), out=floor)
        require_numbers(floor)
        floor = self._comm.allreduce_max(floor) - _MARGIN * scale
        lowest = np.minimum.reduceat(floor, self.bands[:-1])
        live = np.zeros((self._tiles, len(lowest)), bool)
        for (first, last, _), ceiling in zip(self._batches, ceilings, strict=True):
            live[first:last] = ceiling >= lowest
        return self._comm.allreduce_or(live), floor
