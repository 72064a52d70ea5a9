"""Observation model for the future values of a fitted stock's indices."""

from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.estimates import Estimates
from hpcsdp.assessment.fitting.schedule import Schedule
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Flags, Floats, rounded

CATCH_RATE = "catch per unit of effort"
"""Name of the series that stands for an index where a fit has effort alone."""
_RECENT = 5
"""Number of a survey's latest values whose mean standard error and timing its future values get."""


def _schedules(past: Floats) -> tuple[Schedule, ...]:
    seen = [np.flatnonzero(np.isfinite(values)) for values in past]
    latest = max(past.shape[1] - 2, *(years[-1] for years in seen))
    return tuple(Schedule.of(years, latest) for years in seen)


class Surveys(NamedTuple):
    """A fit's J indices, with all that is needed to simulate their future values."""

    names: tuple[str, ...]
    past: Floats
    """Past values, (J, T + 1)."""
    q: Floats
    """Catchability: the index of one unit of stock, (draws, J)."""
    sd: Floats
    """Standard deviation of the log of a future value, (draws, J)."""
    error: Floats
    """Standard error that is reported with a future value, (J,)."""
    timing: Floats
    """Share of its year that has passed when a future value is taken, (J,)."""
    schedules: tuple[Schedule, ...]

    @classmethod
    def of(cls, fit: Estimates) -> "Surveys":
        """Build the surveys of a fit. With effort and no index, the catch per unit of effort is the survey."""
        data, draws = fit.data, fit.draws
        if not data.index_names:
            past = np.append(np.where(data.catch > 0, data.catch, np.nan) / data.effort, np.nan)[None]
            sd, none = np.hypot(draws.tau_effort, draws.tau_catch)[:, None], np.zeros(1)
            return cls((CATCH_RATE,), past, 1 / draws.q_effort[:, None], sd, none, none, _schedules(past))
        seen = [np.flatnonzero(np.isfinite(values)) for values in data.index]
        error, timing = (
            rounded([row[years[-_RECENT:]].mean() for row, years in zip(table, seen, strict=True)])
            for table in (data.standard_error, data.timing)
        )
        sd = np.hypot(draws.tau, error)
        if fit.relative_errors:
            usual = data.standard_error.sum(axis=1) / np.maximum((data.standard_error > 0).sum(axis=1), 1)
            sd = draws.tau * np.divide(error, usual, out=np.ones(len(error)), where=error > 0)
        return cls(data.index_names, data.index, draws.qK / draws.K[:, None], sd, error, timing, _schedules(data.index))

    @property
    def best(self) -> int:
        """Number of the most precise index that continues or, if none does, of those that ended last."""
        ends = np.array([own.last if own.has_ended else np.inf for own in self.schedules])
        return int(np.where(ends == ends.max(), np.median(self.sd, axis=0), np.inf).argmin())

    def only(self, index: int) -> "Surveys":
        """Keep one index alone, and take it to be made in every year from now on."""
        own = slice(index, index + 1)
        yearly = self.schedules[index]._replace(cycle=(True,), has_ended=False)
        q, sd = self.q[:, own], self.sd[:, own]
        return Surveys(self.names[own], self.past[own], q, sd, self.error[own], self.timing[own], (yearly,))

    def are_made(self, year: int) -> Flags:
        """Return which surveys are made in a year, (J,). Year 0 is the one after the last catch."""
        return np.array([own.is_made(np.array(self.past.shape[1] - 1 + year)) for own in self.schedules])

    def stock_met(self, stock: Floats, share: Floats, growth: PellaTomlinson) -> Floats:
        """Return the stock at the time of each survey, (draws, J), or (draws, 1) if all are at the year's start.

        The year starts with `stock`, of which a `share` is caught. The log of the stock is interpolated between this
        year's and next year's, before process error.
        """
        if not self.timing.any():
            return stock[:, None]
        later = np.maximum(growth(stock * (1 - share)), 1e-3 * stock)
        return stock[:, None] ** (1 - self.timing) * later[:, None] ** self.timing
