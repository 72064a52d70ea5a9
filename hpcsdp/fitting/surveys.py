"""How a fitted stock's indices will go on."""

from typing import NamedTuple

import numpy as np

from hpcsdp.arrays import Flags, Floats, rounded
from hpcsdp.fitting.record import Fit
from hpcsdp.model.growth import PellaTomlinson

CATCH_RATE = "catch per unit of effort"
"""What stands for an index where a fit has effort alone."""
_RECENT = 5
"""A future survey has the mean standard error and timing of this many of its latest values."""


class Surveys(NamedTuple):
    names: tuple[str, ...]
    past: Floats
    """(J, T + 1)."""
    q: Floats
    """The index of one unit of stock, (draws, J)."""
    sd: Floats
    """Of the log of a future value, (draws, J)."""
    error: Floats
    timing: Floats
    """The standard error that a future value is given, and when in its year it is taken. Each is (J,)."""
    current: Flags
    """Whether it runs to the latest year that any index reaches, or to the year before."""

    @classmethod
    def of(cls, fit: Fit) -> "Surveys":
        data, draws = fit.data, fit.draws
        if not data.index_names:
            past = np.append(np.where(data.catch > 0, data.catch, np.nan) / data.effort, np.nan)[None]
            sd, none = np.hypot(draws.tau_effort, draws.tau_catch)[:, None], np.zeros(1)
            return cls((CATCH_RATE,), past, 1 / draws.q_effort[:, None], sd, none, none, np.ones(1, bool))
        seen = [np.flatnonzero(np.isfinite(values)) for values in data.index]
        error, timing = (
            rounded([row[years[-_RECENT:]].mean() for row, years in zip(table, seen, strict=True)])
            for table in (data.standard_error, data.timing)
        )
        sd = np.hypot(draws.tau, error)
        if fit.relative_errors:
            usual = data.standard_error.sum(axis=1) / np.maximum((data.standard_error > 0).sum(axis=1), 1)
            sd = draws.tau * np.divide(error, usual, out=np.ones(len(error)), where=error > 0)
        ends = np.array([years[-1] for years in seen])
        return cls(data.index_names, data.index, draws.qK / draws.K[:, None], sd, error, timing, ends >= ends.max() - 1)

    @property
    def best(self) -> int:
        """The most precise of the current ones."""
        return int(np.where(self.current, np.median(self.sd, axis=0), np.inf).argmin())

    def only(self, index: int) -> "Surveys":
        """That one, which is taken to go on."""
        own = slice(index, index + 1)
        return Surveys(
            self.names[own],
            self.past[own],
            self.q[:, own],
            self.sd[:, own],
            self.error[own],
            self.timing[own],
            np.ones(1, bool),
        )

    def stock_met(self, stock: Floats, share: Floats, growth: PellaTomlinson) -> Floats:
        """What each index follows, (draws, J), in a year that starts with `stock` and in which a `share` is caught."""
        if not self.timing.any():
            return stock[:, None]
        later = np.maximum(growth(stock * (1 - share)), 1e-3 * stock)
        return stock[:, None] ** (1 - self.timing) * later[:, None] ** self.timing
