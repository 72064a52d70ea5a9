"""This module says what a fit believes about the stock now. It is all that a rule needs in order to set a quota."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, Indices

_OWN_STREAM = 2**31 - 1
"""No other part of a fit or a trial seeds a stream with this. Draws and shocks that were shuffled alike would be
correlated."""
ENOUGH_EFFECTIVE = 400
"""A fit needs this many effective draws, which puts ten beyond each end of a 95% interval."""


class Belief(NamedTuple):
    """A belief is a set of possible stocks. Its arrays are (draws,), in the units of the catch."""

    weights: Floats
    """The draws' weights sum to 1."""
    stock: Floats
    """This is each draw's stock at the start of the year that the quota is for."""
    r: Floats
    K: Floats
    shape: Floats
    sigma: Floats
    msy: Floats
    b_msy: Floats
    years_on: int = 0
    """This many years have passed since the year after the data."""
    stream: int = _OWN_STREAM
    """The random stream of this number shuffles the shocks of later years among the draws."""

    @classmethod
    def of(cls, weights: Floats, depletion: Floats, growth: PellaTomlinson, sigma: Floats) -> "Belief":
        return cls(weights, depletion * growth.K, *growth, sigma, growth.msy, growth.b_msy)

    @property
    def growth(self) -> PellaTomlinson:
        return PellaTomlinson(self.r, self.K, self.shape)

    @property
    def status(self) -> Floats:
        """Return B/B_MSY for each draw."""
        return self.stock / self.b_msy

    def given(self, likelihood: Floats) -> "Belief":
        weights = self.weights * likelihood
        return self._replace(weights=weights / weights.sum())

    def quantile(self, values: Floats, share: float) -> float:
        """Return the weighted quantile of `values` at `share`.

        With equal weights it is numpy's, which interpolates between the draws.
        """
        order = np.argsort(values)
        weights = self.weights[order]
        middles = np.cumsum(weights) - weights / 2
        return float(np.interp(middles[0] + share * (middles[-1] - middles[0]), middles, values[order]))

    def median(self, values: Floats) -> float:
        return self.quantile(values, 0.5)

    @property
    def catch_at_f_msy(self) -> Floats:
        return self.status * self.msy

    def after(self, catch: float, years: int) -> "Belief":
        """Return the belief after so many `years`, in each of which `catch` is taken."""
        return self.a_year_on(catch).after(catch, years - 1) if years else self

    def a_year_on(self, catch: Any) -> "Belief":
        """Return the belief a year after a catch, which may be (..., 1) for several at once.

        Each further year meets other shocks.
        """
        noise = np.exp(self.sigma * (even_normals(len(self.r), self.years_on, self.stream) - self.sigma / 2))
        return self._replace(stock=self.growth(self.stock - catch) * noise, years_on=self.years_on + 1)


@cache
def even_normals(count: int, year: int, stream: int = _OWN_STREAM) -> Floats:
    """Return standard normal numbers that are evenly spread and always the same, so that they add no noise
    to a quota.
    """
    return np.random.default_rng([year, stream]).permutation(ndtri((np.arange(count) + 0.5) / count))


def effective_draws(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def resample(weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Choose `count` draws by systematic resampling, which adds the least noise. Their numbers come in order."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums / sums[-1], (np.arange(count) + random.random()) / count)
