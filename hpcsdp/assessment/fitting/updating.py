"""A fit that is updated from year to year, at the cost of about one pass of the filter for each."""

import numpy as np

from hpcsdp.assessment.fitting.belief import Belief
from hpcsdp.assessment.fitting.full.full_model import FullModel
from hpcsdp.assessment.fitting.full.population import Population
from hpcsdp.assessment.fitting.parameters import Units
from hpcsdp.assessment.fitting.priors import Assumptions, Prior, make_priors
from hpcsdp.assessment.tables.series import StockData

SIZE = 512
"""Number of draws in a running fit.

In trials, three times as many give the same performance statistics, and fewer make quotas unsteady.
"""
_MIXING = 2.0
"""The population's `mixing`. Half as much again gives the same performance statistics."""


class RunningFit:
    """Fit of the default model, with no checks, that takes in each new year by sequential Monte Carlo.

    Its units, and the default prior of MSY, are those of the first data it saw.
    """

    def __init__(self, assumptions: Assumptions, seed: int) -> None:
        self._assumptions, self._seed = assumptions, seed
        self._begun: tuple[StockData, Units, dict[str, Prior], Population] | None = None
        self._normal = np.random.default_rng([seed, 0]).standard_normal(SIZE)
        """Standard normals that place each draw within its own distribution of the stock.

        They are kept, so that they add no noise from year to year.
        """

    def belief(self, data: StockData) -> Belief:
        """Return the belief given `data`.

        If they do not extend the data with which the fit began, it starts again.
        """
        if self._begun and _goes_on(data, self._begun[0]):
            _, units, priors, population = self._begun
            population.update(self._model(data, priors, units))
        else:
            units, priors = Units.of(data), make_priors(data, self._assumptions)
            random = np.random.default_rng([self._seed, 1])
            population = Population(self._model(data, priors, units), SIZE, random, mixing=_MIXING)
            population.renew()
            self._begun = data, units, priors, population
        found, (_, mean, variance) = population.model.parameters(population.logs), population.filtered
        depletion = np.exp(np.nan_to_num(mean + np.sqrt(np.maximum(variance, 0.0)) * self._normal))
        growth = found._replace(msy=found.msy * units.catch).growth
        # These draws are never shuffled, so any stream will do. Stream 0 keeps every trial that was run repeatable.
        return Belief.of(population.weights, depletion, growth, found.sigma)._replace(stream=0)

    def _model(self, data: StockData, priors: dict[str, Prior], units: Units) -> FullModel:
        return FullModel.of(data, priors, units, relative_errors=self._assumptions.relative_errors)


def _goes_on(data: StockData, first: StockData) -> bool:
    years = len(first.catch)
    if (data.first_year, data.index_names, data.has_effort) != (first.first_year, first.index_names, first.has_effort):
        return False
    same_catches = np.array_equal(data.catch[:years], first.catch, equal_nan=True)
    return same_catches and np.array_equal(data.index[:, :years], first.index[:, :years], equal_nan=True)
