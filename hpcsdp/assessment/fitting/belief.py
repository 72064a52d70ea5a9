"""Posterior of the current stock and its growth, which is all that a harvest control rule needs to set a quota."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, Indices

_OWN_STREAM = 2**31 - 1
"""Number of the random stream that shuffles the shocks.

No other part of a fit or a trial uses it, since draws and shocks that were shuffled alike would be correlated.
"""
ENOUGH_EFFECTIVE = 400
"""Effective sample size that a fit needs, which puts ten draws beyond each end of a 95% interval."""


class Belief(NamedTuple):
    """Weighted posterior draws of the current stock and its growth.

    Each array is (draws,). Stocks and yields are in the units of the catch.

    Attributes
    ----------
    weights : ndarray
        Weights of the draws, which sum to 1.
    stock : ndarray
        Stock at the start of the year that the quota is for.
    r, K, shape : ndarray
        Growth rate, carrying capacity and shape of the Pella-Tomlinson curve.
    sigma : ndarray
        Standard deviation of the log of the process error in growth.
    msy, b_msy : ndarray
        Maximum sustainable yield, and the stock before the catch that gives it.
    years_on : int
        Number of years by which the belief has been projected beyond the year after the data.
    stream : int
        Number of the random stream that shuffles the shocks of later years among the draws.
    """

    weights: Floats
    stock: Floats
    r: Floats
    K: Floats
    shape: Floats
    sigma: Floats
    msy: Floats
    b_msy: Floats
    years_on: int = 0
    stream: int = _OWN_STREAM

    @classmethod
    def of(cls, weights: Floats, depletion: Floats, growth: PellaTomlinson, sigma: Floats) -> "Belief":
        """Build a belief from draws of the depletion and the growth.

        Parameters
        ----------
        weights : ndarray, shape (draws,)
            Weights that sum to 1.
        depletion : ndarray, shape (draws,)
            Stock over K.
        growth : PellaTomlinson
            Growth curve of each draw.
        sigma : ndarray, shape (draws,)
            Standard deviation of the log of the process error.

        Returns
        -------
        Belief
            The draws, with their stocks and reference points.
        """
        return cls(weights, depletion * growth.K, *growth, sigma, growth.msy, growth.b_msy)

    @property
    def growth(self) -> PellaTomlinson:
        """Growth curve of each draw."""
        return PellaTomlinson(self.r, self.K, self.shape)

    @property
    def status(self) -> Floats:
        """B/B_MSY of each draw."""
        return self.stock / self.b_msy

    def given(self, likelihood: Floats) -> "Belief":
        """Update the weights by Bayes' rule.

        Parameters
        ----------
        likelihood : ndarray, shape (draws,)
            Likelihood of a new observation under each draw, up to a constant factor.

        Returns
        -------
        Belief
            The same draws, with new weights.
        """
        weights = self.weights * likelihood
        return self._replace(weights=weights / weights.sum())

    def quantile(self, values: Floats, share: float) -> float:
        """Return a weighted quantile of some quantity.

        Parameters
        ----------
        values : ndarray, shape (draws,)
            The quantity in each draw.
        share : float
            Probability below the quantile, from 0 to 1.

        Returns
        -------
        float
            The quantile. With equal weights it is numpy's, which interpolates between the draws.
        """
        order = np.argsort(values)
        weights = self.weights[order]
        middles = np.cumsum(weights) - weights / 2
        return float(np.interp(middles[0] + share * (middles[-1] - middles[0]), middles, values[order]))

    def median(self, values: Floats) -> float:
        """Return the weighted median of some quantity.

        Parameters
        ----------
        values : ndarray, shape (draws,)
            The quantity in each draw.

        Returns
        -------
        float
            The `quantile` at 0.5.
        """
        return self.quantile(values, 0.5)

    @property
    def catch_at_f_msy(self) -> Floats:
        """Catch that fishing at F_MSY would take from each draw's stock."""
        return self.status * self.msy

    def after(self, catch: float, years: int) -> "Belief":
        """Project the belief through some years of a constant catch.

        Parameters
        ----------
        catch : float
            Catch in each year.
        years : int
            Number of years, which may be 0.

        Returns
        -------
        Belief
            The belief at the start of the year after those.
        """
        return self.a_year_on(catch).after(catch, years - 1) if years else self

    def a_year_on(self, catch: Any) -> "Belief":
        """Project the belief through one year's catch, growth and process error.

        The shocks are fixed for each year of the projection, and differ between years.

        Parameters
        ----------
        catch : float or ndarray, shape (..., 1)
            The catch, or several catches to project at once.

        Returns
        -------
        Belief
            Next year's belief, whose `stock` is (..., draws).
        """
        noise = np.exp(self.sigma * (even_normals(len(self.r), self.years_on, self.stream) - self.sigma / 2))
        return self._replace(stock=self.growth(self.stock - catch) * noise, years_on=self.years_on + 1)


@cache
def even_normals(count: int, year: int, stream: int = _OWN_STREAM) -> Floats:
    """Return `count` evenly spaced quantiles of the standard normal, shuffled by `year` and `stream`.

    They are the same on every call, so they add no Monte Carlo noise to a quota.
    """
    return np.random.default_rng([year, stream]).permutation(ndtri((np.arange(count) + 0.5) / count))


def effective_draws(weights: Floats) -> float:
    """Return the effective sample size of weighted draws, (Σw)²/Σw²."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def resample(weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Choose `count` draws by systematic resampling, which adds little noise, and return their ascending indices."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums / sums[-1], (np.arange(count) + random.random()) / count)
