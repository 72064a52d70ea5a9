"""Subtracting a harvest from a stock, when the two have grids of their own."""

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.linalg.convolve import convolve
from hpcsdp.model.fishery import Fishery


class Lattice:
    """Harvests counted in stock steps.

    Interpolating a function of x − h between stock points is the same as splitting h between two multiples
    of the stock step. So every pair of grids gives a Toeplitz matrix.
    """

    def __init__(self, fishery: Fishery) -> None:
        self.stocks, self.harvests = fishery.stock.points, fishery.harvest.points
        self.aligned = fishery.harvest.has_step_of(fishery.stock)
        self.below, self.share = fishery.stock.bracket(fishery.harvest.values)

    def split(self, first: int, band: Floats) -> tuple[int, Floats]:
        """A band over harvests as a band over the lattice."""
        if self.aligned:
            return first, band
        below, share = (part[first : first + band.shape[1]] for part in (self.below, self.share))
        index, width = below - below[0], below[-1] - below[0] + 2
        rows = [np.bincount(index, r - r * share, width) + np.bincount(index + 1, r * share, width) for r in band]
        return int(below[0]), np.array(rows)

    def escapement_laws(self, stock: Floats, harvest: Floats) -> Floats:
        """The distribution of max(x − h, 0) for each row, from independent ones of x and h."""
        stocks, harvests = np.flatnonzero(stock.any(axis=0)), np.flatnonzero(harvest.any(axis=0))
        first, band = self.split(harvests[0], harvest[:, harvests[0] : harvests[-1] + 1])
        shift = first + band.shape[1] - 1 - stocks[0]
        laws = convolve(band[:, ::-1], stock[:, stocks[0] : stocks[-1] + 1], shift, shift + self.stocks)
        laws[:, 0] = 1 - laws[:, 1:].sum(axis=1)
        return laws
