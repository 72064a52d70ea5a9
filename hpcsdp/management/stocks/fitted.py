"""Posterior draws of a production model as simulated stocks, whose past is the user's own data."""

from collections.abc import Callable

import numpy as np

from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.surveys import Surveys
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.fishery.simulator import Fished
from hpcsdp.management.stocks.simulated import Shocks, SimulatedStocks, YearlyShocks
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.simulation.interface import Batch, Transition, paths_in

_HIGHEST_SHARE = 0.9
"""Largest share of the stock that the fleet can catch in a year."""


class FittedStocks(SimulatedStocks):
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
        draws = fit.draws.take(which)
        self._shocks, self.stress, self._harvest, self._profit = shocks, stress, harvest, profit
        growth = draws.growth
        self._surveys = surveys._replace(q=surveys.q[which], sd=surveys.sd[which])
        self.f_msy, self.msy, self.b_msy = growth.f_msy, growth.msy, growth.b_msy
        self._unstressed, self._sigma = growth, draws.sigma
        self._catch_sd = np.nan_to_num(draws.tau_catch)
        stock = fit.depletion[which, -1] * growth.K if stock is None else stock
        self.state = {"stock": stock, "rate": fit.last_share[which]}
        self.impaired = self.shortfall = np.zeros(len(which))

    def _growth_at(self, productivity: float) -> PellaTomlinson:
        return self._unstressed._replace(r=self._unstressed.r * productivity)

    def f_msy_at(self, productivity: float) -> Floats:
        """Return F_MSY at a share of the stocks' productivity."""
        return self._growth_at(productivity).f_msy

    def observe(self, state: Batch, year: int, random: YearlyShocks) -> Batch:
        """Return this year's indices, (replicates, J).

        One that is taken late in the year meets the stock as last year's rate would leave it.
        """
        surveys, shocks = self._surveys, random(year, paths_in(state))
        stock = np.maximum(state["stock"], 1e-9 * self.b_msy)
        met = surveys.stock_met(stock, state["rate"], self._growth_at(self.stress.productivity))
        first = np.maximum(self.state["stock"], 1e-9 * self.b_msy)[:, None]
        shown = first * self.stress.shown(met / first, year, shocks.uniform)
        drawn = np.where(surveys.are_made(year), surveys.q * shown * np.exp(surveys.sd * shocks.survey), np.nan)
        return {"measured": drawn if year else np.where(np.isnan(surveys.past[:, -1]), drawn, surveys.past[:, -1])}

    def step(self, state: Batch, action: Batch, year: int, random: YearlyShocks) -> Transition:
        """Take the quota, and move on a year."""
        stock, shocks, overcatch = state["stock"], random(year, paths_in(state)), self.stress.overcatch
        catch = np.minimum(np.minimum(self._harvest(action["quota"]), stock) * overcatch, _HIGHEST_SHARE * stock)
        growth = self._growth_at(self.stress.productivity)
        grown = growth(stock - catch) * np.exp(self._sigma * (shocks.growth - self._sigma / 2))
        reported = catch / overcatch * np.exp(self._catch_sd * shocks.catch)
        state = {"stock": grown, "rate": catch / np.maximum(stock, 1e-300)}
        return Fished(stock, catch, grown).transition(state, self._profit(stock, catch), reported)
