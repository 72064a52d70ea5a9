"""Subtraction of a value on one grid from a value on another: here, of a harvest from a stock."""

from functools import cached_property

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.single_stock.linalg.convolve import convolve


class Lattice:
    """Harvests counted in steps of the stock grid.

    Interpolating a function of x − h between stock points is the same as splitting h between two multiples
    of the stock step. So every pair of grids gives a Toeplitz matrix.
    """

    def __init__(self, stock: Grid, harvest: Grid) -> None:
        self.stocks, self.harvests = stock.points, harvest.points
        self.aligned, self._grids = harvest.has_step_of(stock), (stock, harvest)

    @cached_property
    def bracket(self) -> tuple[Indices, Floats]:
        """Whole number of stock steps in each harvest, and the remaining fraction of a step."""
        stock, harvest = self._grids
        return stock.bracket(harvest.values)

    def split(self, first: int, spread: Floats) -> tuple[int, Floats]:
        """Convert rows over the harvests from `first`, (count, width), into rows over stock steps.

        Return the step at which the new rows start, and the rows.
        """
        if self.aligned:
            return first, spread
        below, share = (part[first : first + spread.shape[1]] for part in self.bracket)
        index, width = below - below[0], below[-1] - below[0] + 2
        rows = [np.bincount(index, r - r * share, width) + np.bincount(index + 1, r * share, width) for r in spread]
        return int(below[0]), np.array(rows)

    def escapement_laws(self, stock: Floats, harvest: Floats) -> Floats:
        """Return the distribution of max(x − h, 0), (count, stocks).

        Each row of `stock` and `harvest` is a distribution of x and of h, which are independent.
        """
        stocks, harvests = np.flatnonzero(stock.any(axis=0)), np.flatnonzero(harvest.any(axis=0))
        first, spread = self.split(harvests[0], harvest[:, harvests[0] : harvests[-1] + 1])
        shift = first + spread.shape[1] - 1 - stocks[0]
        laws = convolve(spread[:, ::-1], stock[:, stocks[0] : stocks[-1] + 1], shift, shift + self.stocks)
        laws[:, 0] = 1 - laws[:, 1:].sum(axis=1)
        return laws
