"""B by Bayes' rule from the flat prior, under uniform noise of 1 ± σ. Everything here is counted in grid steps."""

import numpy as np
from scipy.special import digamma

from hpcsdp.arrays import Floats, Indices, expand_ranges
from hpcsdp.problems.by_measurement.binned_correction import BINS, Binned, in_bins
from hpcsdp.problems.by_measurement.bisected.search import Beliefs

_SAMPLES = 8 * BINS
"""The stocks at which a row is sampled for the coarse correction."""


def _likelihood(stocks: Indices, measured: Indices | int, sigma: float, top: int) -> Floats:
    """2σx·M[x, y]: the integral over x (1 ± σ) of the hat function at y, which at the top stays 1 for ever."""

    def up_to(beyond: Floats) -> Floats:
        near = np.clip(beyond, -1, 1)
        past_the_peak = np.where(measured < top, 1 - (1 - near) ** 2 / 2, beyond + 0.5)
        return np.where(beyond < 0, (1 + near) ** 2 / 2, past_the_peak)

    shares = up_to(stocks * (1 + sigma) - measured) - up_to(stocks * (1 - sigma) - measured)
    return np.where(measured, shares, stocks == 0)  # 0 is taken at its word, or the extinct would revive


def band_of_beliefs(start: int, stop: int, sigma: float, top: int) -> Beliefs:
    """Rows `start:stop`. A stock is on a row's plateau if its noise covers the whole hat. The top row has none."""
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


def binned_belief(measured: int, sigma: float, top: int) -> Binned:
    reach = min(int((measured + 1) / (1 - sigma)), top)
    stocks = np.linspace(0, reach, min(reach, _SAMPLES) + 1)
    row = _likelihood(stocks, measured, sigma, top) / np.maximum(stocks, 1)
    stride, mass = in_bins(row / row.sum())
    return stride * stocks[1], mass
