"""This module says how a fitted stock's indices will go on."""

from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.assessment.fitting.schedule import Schedule
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Flags, Floats, rounded

CATCH_RATE = "catch per unit of effort"
"""The series of this name stands for an index where a fit has effort alone."""
_RECENT = 5
"""A future survey has the mean standard error and timing of this many of its latest values."""


def _schedules(past: Floats) -> tuple[Schedule, ...]:
    seen = [np.flatnonzero(np.isfinite(values)) for values in past]
    latest = max(past.shape[1] - 2, *(years[-1] for years in seen))
    return tuple(Schedule.of(years, latest) for years in seen)


class Surveys(NamedTuple):
    """These are a fit's J indices, with all that is needed to simulate their future values."""

    names: tuple[str, ...]
    past: Floats
    """These are the indices' past values, of shape (J, T + 1)."""
    q: Floats
    """This is the index of one unit of stock, of shape (draws, J)."""
    sd: Floats
    """This is the sd of the log of a future value, of shape (draws, J)."""
    error: Floats
    """A future value is given this standard error, of shape (J,)."""
    timing: Floats
    """It is taken when this share of its year has passed, of shape (J,)."""
    schedules: tuple[Schedule, ...]

    @classmethod
    def of(cls, fit: Fit) -> "Surveys":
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
        """Return the most precise of the indices that go on, or if none does, of those that ended last."""
        ends = np.array([own.last if own.has_ended else np.inf for own in self.schedules])
        return int(np.where(ends == ends.max(), np.median(self.sd, axis=0), np.inf).argmin())

    def only(self, index: int) -> "Surveys":
        """Keep one index alone, and take it to be made in every year from now on."""
        own = slice(index, index + 1)
        yearly = self.schedules[index]._replace(cycle=(True,), has_ended=False)
        q, sd = self.q[:, own], self.sd[:, own]
        return Surveys(self.names[own], self.past[own], q, sd, self.error[own], self.timing[own], (yearly,))

    def are_made(self, year: int) -> Flags:
        """Say which surveys are made in a year, (J,). Year 0 is the one after the last catch."""
        return np.array([own.is_made(np.array(self.past.shape[1] - 1 + year)) for own in self.schedules])

    def stock_met(self, stock: Floats, share: Floats, growth: PellaTomlinson) -> Floats:
        """Return what each index follows, (draws, J), in a year that starts with `stock` and in which a `share` is
        caught.
        """
        if not self.timing.any():
            return stock[:, None]
        later = np.maximum(growth(stock * (1 - share)), 1e-3 * stock)
        return stock[:, None] ** (1 - self.timing) * later[:, None] ** self.timing
