"""Projection of conditioned age-structured stocks from the end of their data."""

from collections.abc import Sequence

import numpy as np

from hpcsdp.assessment.fitting.schedule import Schedule
from hpcsdp.fishery.simulation.loop import Fished
from hpcsdp.management.stocks.aged import autocorrelated
from hpcsdp.management.stocks.fitted import Shocks
from hpcsdp.management.stocks.life_history import recruitment_limit
from hpcsdp.management.stocks.posterior_sampler import LEAST_NOISE, PosteriorSampler, Replicate
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.runtime.arrays import Floats

_MOST_AUTOCORRELATION = 0.9
"""Limit on the correlation of a future index's errors from one year to the next."""


def noise_of(residuals: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the sd of each series along a last axis with gaps, its autocorrelation, and its last value."""
    is_seen, filled = np.isfinite(residuals), np.nan_to_num(residuals)
    variance = np.maximum((filled**2).sum(axis=-1) / np.maximum(is_seen.sum(axis=-1) - 1, 1), LEAST_NOISE**2)
    pairs = (is_seen[..., 1:] & is_seen[..., :-1]).sum(axis=-1)
    correlation = (filled[..., 1:] * filled[..., :-1]).sum(axis=-1) / np.maximum(pairs, 1) / variance
    latest = residuals.shape[-1] - 1 - is_seen[..., ::-1].argmax(axis=-1)
    return np.sqrt(variance), correlation, np.take_along_axis(filled, latest[..., None], axis=-1)[..., 0]


class ConditionedStocks:
    """Conditioned `replicates`, from the year after the data. Each index keeps its own schedule and timing.

    An index's future errors have the sd and the autocorrelation of that stock's own residuals.
    """

    def __init__(
        self,
        sampler: PosteriorSampler,
        replicates: Sequence[Replicate],
        schedules: Sequence[Schedule],
        timing: Floats,
        shocks: Shocks,
        stress: Stress,
    ) -> None:
        own = Replicate._make([None, *map(np.array, list(zip(*replicates, strict=True))[1:])])
        kind = sampler.kind
        pairs = [(each.history, each.steepness) for each in replicates]
        self._biology = sampler.biology(pairs).scaled(np.asarray(own.scale))
        self.f_msy, self.msy, self.b_msy = self._biology.points
        self.impaired = own.scale * recruitment_limit(own.steepness) / self.b_msy
        self.stress = stress
        self.rate = np.asarray(own.rate)
        self.shortfall = np.asarray(own.shortfall, float)
        self._numbers = own.numbers
        self._first = self._biology.selected_biomass(own.numbers)
        self._year = 0
        self._data, self._schedules, self._timing, self._uniform = sampler.data, schedules, timing, shocks.uniform
        sd, correlation, last = noise_of(own.residuals)
        errors = autocorrelated(shocks.survey, np.clip(correlation, 0, _MOST_AUTOCORRELATION), last / sd)
        self._index_factors = np.exp(own.log_q + sd * errors)
        deviations = autocorrelated(shocks.growth, kind.autocorrelation, own.deviations[:, -1])
        self._recruitment = np.exp(own.sigma * (deviations - own.sigma / 2))
        self._catch_factors = np.exp(kind.catch_sd * shocks.catch)

    def f_msy_at(self, productivity: float) -> Floats:
        """Return F_MSY at a share of the stocks' productivity."""
        return self._biology.f_msy_at(productivity)

    def survey(self) -> Floats:
        """Return this year's indices, (stocks, J). One that is late in the year meets the stock at last year's F."""
        year, met = self._year, self._biology.selected_biomass(self._numbers)[:, None]
        if self._timing.any():
            later = self._biology.selected_biomass(self._a_year_on()[1])[:, None]
            met = met ** (1 - self._timing) * later**self._timing
        first, past = self._first[:, None], self._data.index[:, -1]
        relative = self.stress.shown(np.maximum(met / first, 1e-9), year, self._uniform[year])
        shown = first * relative * self._index_factors[year]
        are_made = [own.is_made(np.array(len(self._data.catch) + year)) for own in self._schedules]
        drawn = np.where(are_made, shown, np.nan)
        return drawn if year else np.where(np.isnan(past), drawn, past)

    def _a_year_on(self) -> tuple[Floats, Floats]:
        """Return this year's spawning biomass at the latest F, and next year's numbers."""
        noise = self._recruitment[self._year]
        return self._biology.a_year_on(self._numbers, self.rate, noise, self.stress.productivity)

    def fish(self, quota: Floats) -> Fished:
        """Take the quota, and move on a year."""
        schedules, overcatch = self._biology.schedules, self.stress.overcatch
        self.rate = self._biology.rate_for(self._numbers, np.minimum(quota, np.finfo(float).max / 10) * overcatch)
        catch = schedules.catch(self._numbers, self.rate)
        reported = catch / overcatch * self._catch_factors[self._year]
        ssb, self._numbers = self._a_year_on()
        self._year += 1
        return Fished(ssb, catch, reported, catch, schedules.ssb(self._numbers, self.rate))
