"""Posterior draws of a production model as simulated stocks, whose past is the user's own data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.surveys import Surveys
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.fishery.simulation.loop import Fished
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.runtime.arrays import Floats, Indices

_HIGHEST_SHARE = 0.9
"""Largest share of the stock that the fleet can catch in a year."""


class Shocks(NamedTuple):
    """Random numbers of a simulation.

    Each is (years, replicates), and those of the indices (years, replicates, J). All but `uniform`, which
    decides the outliers, are standard normal.
    """

    growth: Floats
    catch: Floats
    survey: Floats
    uniform: Floats

    @classmethod
    def drawn(cls, years: int, replicates: int, indices: int, random: np.random.Generator) -> "Shocks":
        """Draw the shocks. The first years do not depend on how many follow."""
        shape, (noisy, outliers) = (years, replicates, indices), random.spawn(2)
        normal = noisy.standard_normal((years, replicates, indices + 2))
        return cls(normal[..., 0], normal[..., 1], normal[..., 2:], outliers.random(shape))


class FittedStocks:
    """Draws of a fit, numbered `which`, from the year after the data or from the given `stock`.

    `harvest` turns a quota into the catch that is attempted, and `profit` takes the stock and that catch.
    """

    def __init__(
        self,
        fit: Fit,
        surveys: Surveys,
        which: Indices,
        shocks: Shocks,
        stress: Stress,
        *,
        stock: Floats | None = None,
        harvest: Callable[[Floats], Floats] = lambda quota: quota,
        profit: Callable[[Floats, Floats], Floats] = np.minimum,
    ) -> None:
        draws, self._year = fit.draws.take(which), 0
        self._shocks, self.stress, self._harvest, self._profit = shocks, stress, harvest, profit
        growth = draws.growth
        self._surveys = surveys._replace(q=surveys.q[which], sd=surveys.sd[which])
        self.f_msy, self.msy, self.b_msy = growth.f_msy, growth.msy, growth.b_msy
        self._unstressed, self._sigma = growth, draws.sigma
        self._catch_sd = np.nan_to_num(draws.tau_catch)
        self._first = self._stock = fit.depletion[which, -1] * growth.K if stock is None else stock
        self.rate = fit.last_share[which]
        self.impaired = self.shortfall = np.zeros(len(which))

    def _growth_at(self, productivity: float) -> PellaTomlinson:
        return self._unstressed._replace(r=self._unstressed.r * productivity)

    def f_msy_at(self, productivity: float) -> Floats:
        """Return F_MSY at a share of the stocks' productivity."""
        return self._growth_at(productivity).f_msy

    def survey(self) -> Floats:
        """Return this year's indices, (replicates, J).

        One that is taken late in the year meets the stock as last year's rate would leave it.
        """
        surveys, year, stock = self._surveys, self._year, np.maximum(self._stock, 1e-9 * self.b_msy)
        met = surveys.stock_met(stock, self.rate, self._growth_at(self.stress.productivity))
        first = np.maximum(self._first, 1e-9 * self.b_msy)[:, None]
        shown = first * self.stress.shown(met / first, year, self._shocks.uniform[year])
        drawn = np.where(
            surveys.are_made(year), surveys.q * shown * np.exp(surveys.sd * self._shocks.survey[year]), np.nan
        )
        return drawn if year else np.where(np.isnan(surveys.past[:, -1]), drawn, surveys.past[:, -1])

    def fish(self, quota: Floats) -> Fished:
        """Take the quota, and move on a year."""
        stock, shocks, year, overcatch = self._stock, self._shocks, self._year, self.stress.overcatch
        catch = np.minimum(np.minimum(self._harvest(quota), stock) * overcatch, _HIGHEST_SHARE * stock)
        growth = self._growth_at(self.stress.productivity)
        self._stock = growth(stock - catch) * np.exp(self._sigma * (shocks.growth[year] - self._sigma / 2))
        self.rate, self._year = catch / np.maximum(stock, 1e-300), year + 1
        reported = catch / overcatch * np.exp(self._catch_sd * shocks.catch[year])
        return Fished(stock, catch, reported, self._profit(stock, catch), self._stock)
