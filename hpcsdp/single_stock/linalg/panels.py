"""This module treats smooth noise as interpolation between a few exact rows.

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
"""With panels this wide, 20 nodes reach 1e-12, which the error bound needs and the tests check."""
PANEL_WIDTH = 2.5
"""A panel is this wide, in units of the distribution's `log_scale`."""
EXACT = np.iinfo(np.int64).min
"""In place of a panel's number, this says that a row is better stored as it is."""

FEW_SAMPLES = 1.5
"""Under `midpoint`, a row whose spread is no more than this many steps is not smooth in its centre: it is scaled by a
sum of very few samples."""

_SHORT_ROW = 2 * NODES
"""A row no longer than this costs less to store than its weights and its share of the nodes."""
_CHEBYSHEV = chebyshev.chebpts1(NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV, NODES - 1))
"""This matrix turns the values at the nodes into the coefficients of the series through them."""


@dataclass(frozen=True)
class Panels:
    """This class represents the panels of one noise on one grid.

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

        A panel needs at least the `fewest` of the centres.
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
