"""Interface of the state-space surplus production models.

A model is fitted in the logs of its parameters, (draws, parameters).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hpcsdp.assessment.fitting.parameters import Parameters
from hpcsdp.assessment.fitting.priors import Prior
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.parallel.communicator import Communicator


class History(NamedTuple):
    """A stock's past under one or more draws of the parameters."""

    depletion: Floats
    """Stock over K, (..., T + 1)."""
    rate: Floats
    """Share of the stock that was caught, (..., T)."""


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A surplus production model with its data and priors, in the model's `Units`."""

    catch: Floats
    """Catch of each year, (T,)."""
    log_index: Floats
    """Log of each index, (series, T + 1), and NaN where it has no value."""
    standard_error: Floats
    """Standard error of each log index, (series, T + 1)."""
    priors: dict[str, Prior]

    @abstractmethod
    def _all_priors(self) -> list[Prior]:
        """Return a prior for each parameter."""

    @abstractmethod
    def parameters(self, logs: Floats) -> Parameters:
        """Return the named parameters for their logs, which are (parameters,) or (draws, parameters)."""

    @abstractmethod
    def log_likelihood(self, logs: Floats, comm: Communicator) -> Floats:
        """Return the log-likelihood of each draw, from (draws, parameters) to (draws,)."""

    @abstractmethod
    def history(self, logs: Floats) -> History:
        """Return the exponential of the mean log path given all the data, for one set of parameters."""

    @abstractmethod
    def residuals(self, logs: Floats) -> Floats:
        """Return the one-step-ahead residuals, (series, T + 1), for one set of parameters.

        They are standard normal if the model is right.
        """

    @cached_property
    def _prior_table(self) -> Floats:
        """The fields of each parameter's `Prior`, (4, parameters)."""
        return np.transpose(self._all_priors())

    @cached_property
    def prior_mean(self) -> Floats:
        """Prior mean of each parameter's log, before truncation."""
        return np.log(self._prior_table[0])

    @property
    def prior_sd(self) -> Floats:
        """Prior standard deviation of each parameter's log, before truncation."""
        return self._prior_table[1]

    @cached_property
    def bounds(self) -> Floats:
        """Lower and upper bounds of the logs of the parameters, (2, parameters)."""
        return np.log(self._prior_table[2:])

    def log_prior(self, logs: Floats) -> Floats:
        """Return the log prior density, up to a constant and ignoring the bounds."""
        return -0.5 * np.square((logs - self.prior_mean) / self.prior_sd).sum(axis=-1)

    def log_posterior(self, logs: Floats, comm: Communicator) -> Floats:
        """Return the log posterior density up to a constant, and −inf outside the bounds."""
        inside = ((logs >= self.bounds[0]) & (logs <= self.bounds[1])).all(axis=1)
        density = np.full(len(logs), -np.inf)
        density[inside] = self.log_likelihood(logs[inside], comm) + self.log_prior(logs[inside])
        return density

    def peeled(self, years: int) -> Self:
        """Return the model as it would have been fitted `years` years ago, for a retrospective analysis."""
        kept = len(self.catch) - years
        log_index = self.log_index[:, : kept + 1].copy()
        log_index[np.isnan(self.log_index[:, -1]), -1] = np.nan
        errors = self.standard_error[:, : kept + 1]
        return replace(self, catch=self.catch[:kept], log_index=log_index, standard_error=errors)

    def starting_near(self, depletion: float, sd: float) -> Self:
        """Return the model with another prior of the initial depletion, of this median and `sd` of the log."""
        return replace(self, priors=self.priors | {"initial": self.priors["initial"]._replace(median=depletion, sd=sd)})
