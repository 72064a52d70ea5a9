"""Smooth noise as interpolation between a few exact rows.

A row varies smoothly with the log of its centre. That axis is cut into panels, each with exact rows at
Chebyshev nodes; every other row in a panel is a weighted sum of those, to 1e-12 in the 1-norm.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hpcsdp.fishery.distributions.smooth import Smooth
from hpcsdp.fishery.grid import Grid
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.single_stock.linalg.smooth_rows import dense_rows, support_points

NODES = 20
"""Number of exact rows in a panel. At `PANEL_WIDTH`, 20 reach 1e-12, which the error bound needs and tests check."""
PANEL_WIDTH = 2.5
"""Width of a panel, in units of the distribution's `log_scale`."""
EXACT = np.iinfo(np.int64).min
"""Marker in place of a panel's number, for a row that is cheaper to store than to interpolate."""

FEW_SAMPLES = 1.5
"""Spread, in grid steps, up to which a `midpoint` row is not smooth in its centre.

Such a row is normalised by a sum of very few samples.
"""

_SHORT_ROW = 2 * NODES
"""Length up to which a row costs less to store than its weights and its share of the nodes."""
_CHEBYSHEV = chebyshev.chebpts1(NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV, NODES - 1))
"""Matrix from the values at the nodes to the coefficients of the Chebyshev series through them."""


@dataclass(frozen=True)
class Panels:
    """Interpolation panels of one noise on one grid.

    Panel k holds the centres whose log, in steps, is k to k + 1 widths.
    """

    noise: Smooth
    scheme: str
    grid: Grid

    @property
    def _width(self) -> float:
        return PANEL_WIDTH * self.noise.log_scale

    def _coordinate(self, centres: Floats) -> Floats:
        return np.log(np.maximum(self.grid.locate(centres), 1e-100)) / self._width

    def _support(self, numbers: Indices) -> tuple[Indices, Indices]:
        first, _ = support_points(self.noise, self.grid, np.exp(numbers * self._width))
        _, stop = support_points(self.noise, self.grid, np.exp((numbers + 1) * self._width))
        return first, stop

    def assign(self, centres: Floats, fewest: int = NODES + 1) -> Indices:
        """Return the number of each centre's panel, or EXACT where interpolation would save nothing.

        A panel is used only if it holds at least `fewest` of the centres.
        """
        number = np.floor(self._coordinate(centres)).astype(np.int64)
        numbers, which, counts = np.unique(number, return_inverse=True, return_counts=True)
        first, stop = self._support(numbers)
        worthwhile = (counts >= fewest) & (stop - first > _SHORT_ROW)
        if self.scheme == "midpoint":
            worthwhile &= np.exp(numbers * self._width) * self.noise.log_scale > FEW_SAMPLES
        return np.where(worthwhile[which] & (centres > 0), number, EXACT)

    def nodes(self, number: int) -> tuple[int, Floats]:
        """Return the grid point at which a panel's exact rows start, and those rows, (NODES, width)."""
        first, stop = self._support(np.array([number]))
        positions = np.exp((number + (_CHEBYSHEV + 1) / 2) * self._width)
        return int(first[0]), dense_rows(self.noise, self.scheme, self.grid, positions, first, int(stop[0] - first[0]))

    def weights(self, number: int, centres: Floats) -> Floats:
        """Return how much of each node's row goes into each centre's: (centres, NODES)."""
        along = 2 * (self._coordinate(centres) - number) - 1
        return chebyshev.chebvander(along, NODES - 1) @ _TO_CHEBYSHEV
