"""This module says what every model of a stock's data provides.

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
    """This is a stock's past under one or more draws of the parameters."""

    depletion: Floats
    """This is the stock over K, of shape (..., T + 1)."""
    rate: Floats
    """This is the share of the stock that was caught, of shape (..., T)."""


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """This class represents the data and the priors, in the model's `Units`."""

    catch: Floats
    """This is each year's catch, of shape (T,)."""
    log_index: Floats
    """This is the log of each index, of shape (series, T + 1), and NaN where it has no value."""
    standard_error: Floats
    """This is the standard error of each of those logs, in the same shape."""
    priors: dict[str, Prior]

    @abstractmethod
    def _all_priors(self) -> list[Prior]:
        """Return a prior for each parameter."""

    @abstractmethod
    def parameters(self, logs: Floats) -> Parameters: ...

    @abstractmethod
    def log_likelihood(self, logs: Floats, comm: Communicator) -> Floats: ...

    @abstractmethod
    def history(self, logs: Floats) -> History:
        """Return the exponential of the mean log path given all the data, for one set of parameters."""

    @abstractmethod
    def residuals(self, logs: Floats) -> Floats:
        """Return the residuals one step ahead, (series, T + 1), for one set of parameters.

        They are standard normal if the model is right.
        """

    @cached_property
    def _prior_table(self) -> Floats:
        """Return the fields of `Prior`, (4, parameters)."""
        return np.transpose(self._all_priors())

    @cached_property
    def prior_mean(self) -> Floats:
        return np.log(self._prior_table[0])

    @property
    def prior_sd(self) -> Floats:
        return self._prior_table[1]

    @cached_property
    def bounds(self) -> Floats:
        """Return the bounds of the logs of the parameters, (2, parameters)."""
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
        """Return the model as it would have been fitted that many years ago."""
        kept = len(self.catch) - years
        log_index = self.log_index[:, : kept + 1].copy()
        log_index[np.isnan(self.log_index[:, -1]), -1] = np.nan
        errors = self.standard_error[:, : kept + 1]
        return replace(self, catch=self.catch[:kept], log_index=log_index, standard_error=errors)

    def starting_near(self, depletion: float, sd: float) -> Self:
        return replace(self, priors=self.priors | {"initial": self.priors["initial"]._replace(median=depletion, sd=sd)})
