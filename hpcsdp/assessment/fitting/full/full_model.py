"""The default state-space model of one stock's data.

With p the stock over K, u the share of it that is caught, and f the growth, it is:

    p' = z·f(p (1 − u)),  log z ~ N(−σ²/2, σ²)
    log u' ~ N(log u, σ_F²), with a rare jump
    log catch ~ N(log(K p u), τ_C² + se²)
    log index_j ~ N(log(q_j K p), τ_j² + se²), with a rare outlier
    log effort ~ N(log(q_E u), τ_E²), likewise

Fleets catch more when there are more fish, so through the random walk of u the catches inform the estimate of p.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsdp.assessment.fitting.full import kalman_filter as kalman
from hpcsdp.assessment.fitting.full import smoothing
from hpcsdp.assessment.fitting.parameters import Parameters, Units
from hpcsdp.assessment.fitting.priors import OF_ONE_INDEX, Prior
from hpcsdp.assessment.fitting.production_model import History, Model
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.model.growth import PellaTomlinson
from hpcsdp.runtime.arrays import Floats, rounded
from hpcsdp.runtime.parallel.communicator import Communicator

_INDEX_SCALE = Prior(2.0, 2.0, 1e-4, 1e5)
"""Prior of qK over its index's geometric mean. It is nearly flat, but can be drawn from."""
_EFFORT_SCALE = Prior(10.0, 3.0, 1e-4, 1e8)
"""Prior of q_E over the effort's geometric mean, likewise."""
_FIRST = Prior(1.0, 1.0, 1e-3, 1e3)
"""Prior of the parameter "first", which carries the spread of the initial depletion beyond `_FILTERED_SD`."""
_FILTERED_SD = 0.15
"""Largest sd of the first year's log p that the filter carries. Its normal approximation fails over a wide prior."""
_OWN = ("r", "msy", "sigma", "sigma_f", "tau_catch", "first", "shape")
"""Leading parameters, without the shape if that is fixed. Then come the q of each series, and then their τ."""


@dataclass(frozen=True, eq=False)
class FullModel(Model):
    """The default model, with process error, a random walk in the harvest rate, and outliers.

    The arrays by series are (S, T + 1). The series are the indices, and then the effort if there is any.
    """

    catch_error: Floats
    timing: Floats
    weight: Floats
    series_priors: tuple[Prior, ...]
    """Prior of each series' τ."""
    has_effort: bool

    @classmethod
    def of(cls, data: StockData, priors: dict[str, Prior], units: Units, *, relative_errors: bool) -> "FullModel":
        """Build the model, with the data scaled and ordered by `units`."""
        order, effort = units.order, [np.append(data.effort / units.effort, np.nan)] * data.has_effort
        padding = [np.zeros(len(data.catch) + 1)] * data.has_effort
        errors = rounded(np.vstack([data.standard_error[order], *padding]))
        weight = np.ones(errors.shape)
        if relative_errors:
            mean = errors.sum(axis=1, keepdims=True) / np.maximum((errors > 0).sum(axis=1, keepdims=True), 1)
            weight, errors = np.square(np.divide(errors, mean, out=weight, where=errors > 0)), 0 * errors
        own = [priors.get(OF_ONE_INDEX + data.index_names[index], priors["tau"]) for index in order]
        return cls(
            catch=rounded(data.catch / units.catch),
            log_index=np.log(rounded(np.vstack([(data.index / units.indices[:, None])[order], *effort]))),
            standard_error=errors,
            priors=priors | {"msy": priors["msy"].in_units_of(units.catch)},
            catch_error=rounded(data.catch_error),
            timing=np.vstack([data.timing[order], *padding]),
            weight=weight,
            series_priors=(*own, *([priors["tau_effort"]] if data.has_effort else [])),
            has_effort=data.has_effort,
        )

    @property
    def _own(self) -> tuple[str, ...]:
        return _OWN if self.priors["shape"].sd else _OWN[:-1]

    def _all_priors(self) -> list[Prior]:
        scales = [_INDEX_SCALE] * (len(self.log_index) - self.has_effort) + [_EFFORT_SCALE] * self.has_effort
        return [*(self.priors.get(name, _FIRST) for name in self._own), *scales, *self.series_priors]

    @cached_property
    def observations(self) -> kalman.Observations:
        """The data as the filter reads them.

        A peeled model has fewer catches than its other arrays have years.
        """
        years = len(self.catch)
        year, series = np.nonzero(np.isfinite(self.log_index.T))
        log_catch = np.log(np.where(self.catch > 0, self.catch, np.nan))
        first = next(iter(log_catch[np.isfinite(log_catch)]), 0.0)
        return kalman.Observations(
            log_catch=np.append(log_catch, np.nan),
            catch_variance=np.append(self.catch_error[:years] ** 2, 0.0),
            fished=1.0 * (np.append(self.catch, self.catch[-1]) != 0),
            ends=np.searchsorted(year, np.arange(years + 1), side="right"),
            series=np.ascontiguousarray(series),
            value=self.log_index[series, year],
            given_variance=self.standard_error[series, year] ** 2,
            weight=self.weight[series, year],
            timing=self.timing[series, year],
            is_effort=1.0 * (self.has_effort & (series == len(self.log_index) - 1)),
            start=np.array([min(self.priors["initial"].sd, _FILTERED_SD) ** 2, first]),
        )

    def parameters(self, logs: Floats) -> Parameters:
        """Return the named parameters, with any fixed shape filled in and the effort's split from the indices'."""
        values, indices = np.exp(np.atleast_2d(logs)), len(self.log_index) - self.has_effort
        q, tau = np.split(values[:, len(self._own) :], 2, axis=1)
        own = {"shape": np.full(len(values), self.priors["shape"].median)}
        own |= dict(zip(self._own, values.T, strict=False))
        effort = {"q_effort": q[:, -1], "tau_effort": tau[:, -1]} if self.has_effort else {}
        del own["first"]
        return Parameters.of(**own, qK=q[:, :indices], tau=tau[:, :indices], **effort)

    def table(self, logs: Floats) -> Floats:
        """Return the parameters as the filter reads them, (rows, draws)."""
        logs, own, count = np.atleast_2d(logs).T, len(self._own), len(self.log_index)
        shape = np.exp(logs[own - 1]) if self.priors["shape"].sd else self.priors["shape"].median
        table = np.empty((kalman.FIRST_SERIES + 2 * count, logs.shape[1]))
        growth = PellaTomlinson(np.exp(logs[0]), 1.0, shape)
        table[kalman.R] = growth.r
        table[kalman.EXPONENT] = growth.exponent
        table[kalman.LOG_K] = logs[1] - np.log(growth.msy)
        table[kalman.SIGMA2 : kalman.FIRST_X], initial = np.exp(2 * logs[2:5]), self.priors["initial"]
        table[kalman.FIRST_X] = np.log(initial.median) + logs[5] * np.sqrt(initial.sd**2 - self.observations.start[0])
        table[kalman.FIRST_SERIES :: 2] = logs[own : own + count]
        table[kalman.FIRST_SERIES + 1 :: 2] = np.exp(2 * logs[own + count :])
        return table

    def filtered(self, logs: Floats) -> Floats:
        """Return the log-likelihood, and the mean and variance of log p in the year after the catches: (3, draws)."""
        found = kalman.run_filter(self.table(logs), self.observations)
        found[0] = np.where(np.isfinite(found).all(axis=0), found[0], -np.inf)
        return found

    def log_likelihood(self, logs: Floats, comm: Communicator) -> Floats:
        """Return the Kalman filter's log-likelihood of each draw, on this rank alone."""
        comm.poll()
        return self.filtered(logs)[0]

    def history(self, logs: Floats) -> History:
        """Return the smoothed paths of p and u, for one set of parameters."""
        table = self.table(logs)
        depletion, rate = smoothing.paths(kalman.trace(table, self.observations), table, None)
        return History(depletion[0], rate[0, :-1] * self.observations.fished[:-1])

    def residuals(self, logs: Floats) -> Floats:
        """Return the filter's innovations, (series, T + 1), each over the sd that it has if it is no outlier."""
        return self.by_series(np.ravel(kalman.trace(self.table(logs), self.observations).residuals))

    def by_series(self, values: Floats) -> Floats:
        """Rearrange one number for each of the observations' values as (S, T + 1), with NaN where a series has none."""
        table = np.full(self.log_index.T.shape, np.nan)
        table[np.isfinite(self.log_index.T)] = values
        return table.T
