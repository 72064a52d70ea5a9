"""Simulator of age-structured stocks, whether their past is simulated or conditioned on data."""

from abc import abstractmethod
from typing import Any

import numpy as np

from hpcsdp.fishery.simulator import Fished
from hpcsdp.management.stocks.cohorts import Biology
from hpcsdp.management.stocks.simulated import Shocks, SimulatedStocks, YearlyShocks
from hpcsdp.runtime.arrays import Floats
from hpcsdp.simulation.interface import Batch, Transition, paths_in


def autoregressed(before: Floats, shocks: Floats, correlation: Any) -> Floats:
    """Return the next value of an AR(1) series of variance 1. Where the value `before` is NaN, the series starts."""
    return np.where(np.isnan(before), shocks, correlation * before + (1 - correlation**2) ** 0.5 * shocks)


class AgeStructured(SimulatedStocks):
    """Stocks whose state has "numbers", (paths, ages), and last year's standardised recruitment "deviation"."""

    biology: Biology
    _autocorrelation: Any
    _catch_sd: Any

    def f_msy_at(self, productivity: float) -> Floats:
        """Return F_MSY at a share of the stocks' productivity."""
        return self.biology.f_msy_at(productivity)

    def step(self, state: Batch, action: Batch, year: int, random: YearlyShocks) -> Transition:
        """Take the quota as far as the fleet can, and move on a year."""
        wanted = np.minimum(action["quota"], np.finfo(float).max / 10) * self.stress.overcatch
        return self.step_at(state, self.biology.rate_for(state["numbers"], wanted), year, random(year, paths_in(state)))

    def step_at(self, state: Batch, rate: Floats, year: int, shocks: Shocks) -> Transition:
        """Fish at a rate F, and move on a year. A stress acts on the stock from year 0."""
        productivity, overcatch = (self.stress.productivity, self.stress.overcatch) if year >= 0 else (1.0, 1.0)
        schedules = self.biology.schedules
        deviation = autoregressed(state["deviation"], shocks.growth, self._autocorrelation)
        catch = schedules.catch(state["numbers"], rate)
        ssb, numbers = self.biology.a_year_on(state["numbers"], rate, self._recruitment(deviation), productivity)
        state = state | {"numbers": numbers, "rate": rate, "deviation": deviation}
        reported = catch / overcatch * np.exp(self._catch_sd * shocks.catch)
        return Fished(ssb, catch, schedules.ssb(numbers, rate)).transition(state, catch, reported)

    @abstractmethod
    def _recruitment(self, deviation: Floats) -> Floats:
        """Return the lognormal factor of mean 1 on the expected recruitment."""
