"""The belief B by Bayes' rule from the flat prior, under uniform noise of 1 ± σ.

Everything here is counted in grid steps.
"""

import numpy as np
from scipy.special import digamma

from hpcsdp.runtime.arrays import Floats, Indices, Range, expand_ranges
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.sharded import deal
from hpcsdp.single_stock.problems.by_measurement.binned_correction import BINS, Binned, in_bins
from hpcsdp.single_stock.problems.by_measurement.bisected.bisection import Beliefs, Future, Harvests, Loops

_BAND = 2048
"""Largest number of measurements in a band."""
_BANDS_AN_E_FOLD = 8
"""Number of bands to each factor of e near 0, where they must be short: a band's bound is that of its first row."""
_EDGES_A_MEASUREMENT = 16
"""Number of edge entries that cost as much as the search for one ordinary measurement. B's top row is all edges."""
_SAMPLES = 8 * BINS
"""Number of stocks at which a row is sampled for the coarse correction."""


def _likelihood(stocks: Indices, measured: Indices | int, sigma: float, top: int) -> Floats:
    """Return 2σx·M[x, y], which is the integral over x (1 ± σ) of the hat function at y.

    The top point's function stays 1 for all larger measurements.
    """

    def up_to(beyond: Floats) -> Floats:
        near = np.clip(beyond, -1, 1)
        past_the_peak = np.where(measured < top, 1 - (1 - near) ** 2 / 2, beyond + 0.5)
        return np.where(beyond < 0, (1 + near) ** 2 / 2, past_the_peak)

    shares = up_to(stocks * (1 + sigma) - measured) - up_to(stocks * (1 - sigma) - measured)
    return np.where(measured, shares, stocks == 0)  # 0 is taken as exact, or an extinct stock would revive


def _rows(start: int, stop: int, sigma: float, top: int) -> Beliefs:
    """Return the rows `start:stop` of B.

    A stock is on a row's plateau if its noise covers the whole hat. The top row has none.
    """
    measured, wider, narrower = np.arange(start, stop), 1 + sigma, 1 - sigma
    low = np.floor((measured - 1) / wider) + 1
    high = np.ceil((measured + 1) / narrower)
    first = np.where(measured < top, np.ceil((measured + 1) / wider), top + 1)
    after = np.maximum(np.floor((measured - 1) / narrower) + 1, first)
    ends = np.minimum(np.column_stack([low, first, after, high]), top + 1).astype(np.intp)
    side, stocks = expand_ranges(ends[:, ::2].ravel(), ends[:, 1::2].ravel())
    rows, first, after = side // 2, ends[:, 1].copy(), ends[:, 2].copy()
    edges = _likelihood(stocks, start + rows, sigma, top) / np.maximum(stocks, 1)
    totals = digamma(after) - digamma(first) + np.bincount(rows, edges)  # the first two are Σ 1/x over the plateau
    return Beliefs(np.searchsorted(rows, np.arange(len(measured) + 1)), stocks, edges, first, after, 1 / totals)


def _bands(states: int) -> list[Range]:
    """Cut the measurements into bands.

    The top measurement stands for all above it, so its row is wide and has a band of its own.
    """
    edges = [0]
    while edges[-1] < states - 1:
        edges.append(min(edges[-1] + min(max(edges[-1] // _BANDS_AN_E_FOLD, 1), _BAND), states - 1))
    return list(zip(edges, [*edges[1:], states], strict=True))


class BandedBelief:
    """The belief B, of which each rank holds some bands of rows."""

    def __init__(self, states: int, sigma: float, loops: Loops, comm: Communicator) -> None:
        self._top, self._sigma, self._loops, self._comm = states - 1, sigma, loops, comm
        bands = _bands(states)
        costs = np.diff(bands).ravel()
        costs[-1] = self._top * sigma / (1 + sigma) / _EDGES_A_MEASUREMENT
        mine = np.flatnonzero(deal(costs, comm.size) == comm.rank)
        self.bands = [(slice(*bands[number]), _rows(*bands[number], sigma, self._top)) for number in mine]

    def after_harvest(self, by_escapement: Floats, harvests: Harvests, policy: Indices) -> Floats:
        """Return the expectation of f(max(x − h, 0)) under each measurement's quota, for an f that is 0 at 0."""
        future, chosen = Future.of(by_escapement, self._loops), np.zeros(len(policy))
        for band, rows in self._comm.tracked(self.bands):
            self._loops.chosen(future, harvests, rows, policy[band].astype(np.intp), chosen[band])
        return self._comm.allreduce_sum(chosen)  # exact: one rank has each entry

    def expect(self, by_stock: Floats) -> Floats:
        """Return B v, from (stock,) to (measured,).

        A quota of 0 leaves the stock as it is, so v may be anything at 0.
        """
        return self.after_harvest(by_stock, Harvests(1, 0.0, 0.0), np.zeros(len(by_stock), np.int8))

    def binned(self, measured: int) -> Binned:
        """Return one row of B in bins, from samples of its likelihood."""
        reach = min(int((measured + 1) / (1 - self._sigma)), self._top)
        stocks = np.linspace(0, reach, min(reach, _SAMPLES) + 1)
        row = _likelihood(stocks, measured, self._sigma, self._top) / np.maximum(stocks, 1)
        stride, mass = in_bins(row / row.sum())
        return stride * stocks[1], mass
