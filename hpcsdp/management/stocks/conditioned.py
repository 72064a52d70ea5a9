"""Projection of conditioned age-structured stocks from the end of their data."""

from collections.abc import Sequence

import numpy as np

from hpcsdp.assessment.fitting.schedule import Schedule
from hpcsdp.management.stocks.age_structured import AgeStructured, autoregressed
from hpcsdp.management.stocks.life_history import recruitment_limit
from hpcsdp.management.stocks.posterior_sampler import LEAST_NOISE, PosteriorSampler, Replicate
from hpcsdp.management.stocks.simulated import Shocks, YearlyShocks
from hpcsdp.management.stocks.stresses import Stress
from hpcsdp.runtime.arrays import Floats
from hpcsdp.simulation.interface import Batch, Transition, paths_in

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


class ConditionedStocks(AgeStructured):
    """Conditioned `replicates`, from the year after the data. Each index keeps its own schedule and timing.

    An index's future errors have the sd and the autocorrelation of that stock's own residuals. Last year's,
    standardised, are the state's "index_error".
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
        pairs = [(each.history, each.steepness) for each in replicates]
        self.biology, self.stress, self._shocks = sampler.biology(pairs).scaled(np.asarray(own.scale)), stress, shocks
        self.f_msy, self.msy, self.b_msy = self.biology.points
        self.impaired = own.scale * recruitment_limit(own.steepness) / self.b_msy
        self.shortfall = np.asarray(own.shortfall, float)
        self._data, self._schedules, self._timing = sampler.data, schedules, timing
        self._autocorrelation, self._catch_sd = sampler.kind.autocorrelation, sampler.kind.catch_sd
        self._index_sd, correlation, last = noise_of(own.residuals)
        self._correlation = np.clip(correlation, 0, _MOST_AUTOCORRELATION)
        self._log_q, self._sigma = own.log_q, own.sigma
        self.state = {"numbers": own.numbers, "rate": np.asarray(own.rate), "deviation": own.deviations[:, -1]}
        self.state["index_error"] = last / self._index_sd
        self._first = self.biology.selected_biomass(own.numbers)[:, None]

    def observe(self, state: Batch, year: int, random: YearlyShocks) -> Batch:
        """Return this year's indices, (stocks, J). One that is late in the year meets the stock at last year's F."""
        shocks, met = random(year, paths_in(state)), self.biology.selected_biomass(state["numbers"])[:, None]
        if self._timing.any():
            later = self.biology.selected_biomass(self.step_at(state, state["rate"], year, shocks).state["numbers"])
            met = met ** (1 - self._timing) * later[:, None] ** self._timing
        relative = self.stress.shown(np.maximum(met / self._first, 1e-9), year, shocks.uniform)
        errors = autoregressed(state["index_error"], shocks.survey, self._correlation)
        are_made = [own.is_made(np.array(len(self._data.catch) + year)) for own in self._schedules]
        drawn = np.where(are_made, self._first * relative * np.exp(self._log_q + self._index_sd * errors), np.nan)
        past = self._data.index[:, -1]
        return {"measured": drawn if year else np.where(np.isnan(past), drawn, past)}

    def step_at(self, state: Batch, rate: Floats, year: int, shocks: Shocks) -> Transition:
        """Fish at a rate F, and move on a year, with the indices' errors."""
        errors = autoregressed(state["index_error"], shocks.survey, self._correlation)
        return super().step_at(state | {"index_error": errors}, rate, year, shocks)

    def _recruitment(self, deviation: Floats) -> Floats:
        return np.exp(self._sigma * (deviation - self._sigma / 2))
