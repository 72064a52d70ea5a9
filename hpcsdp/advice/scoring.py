"""Scoring policies by simulation, with a path for each posterior draw.

The paths use the continuous model and no grid, and every policy meets the same shocks. So differences between policies
are far more precise than their levels.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from hpcsdp.advice.draws import Draws
from hpcsdp.advice.setting import Setting
from hpcsdp.analysis.judging import DEFAULT_YEARS
from hpcsdp.arrays import Floats
from hpcsdp.fitting.model import grow
from hpcsdp.model.objective import Objective, endless_weights
from hpcsdp.parallel.team import Team
from hpcsdp.policy.table import Policy
from hpcsdp.problems.judge import Performance, YearlyMeans, performance_of

_YEARS, _LAST_YEARS = 130, 30
"""Paths run for the first. All later years count as like the mean of the last few."""


class Score(NamedTuple):
    """One policy's paths. The arrays but `profit` are (years, paths)."""

    profit: Floats
    """Each path's discounted sum."""
    measured: Floats
    quota: Floats
    change: Floats
    status: Floats
    """B/B_MSY."""
    at_risk: Floats

    @property
    def risk(self) -> Floats:
        """In each of the years that the targets cover."""
        return self.at_risk[:DEFAULT_YEARS].mean(axis=1)

    @property
    def figures(self) -> Performance:
        """With no costs of change and no penalties, so its true value is its profit."""
        quota, change = self.quota[:DEFAULT_YEARS], self.change[:DEFAULT_YEARS]
        yearly = YearlyMeans(quota.mean(axis=1), np.abs(change).mean(axis=1), (quota == 0).mean(axis=1), self.risk)
        return performance_of(float(self.profit.mean()), float(self.profit.mean()), yearly)

    def values(self, objective: Objective) -> Floats:
        """Each path's true value under these prices."""
        assert objective.change
        charges = objective.change.cost(self.change) + objective.risk_penalty * self.at_risk
        return self.profit - _weights(objective.discount) @ charges


def _weights(discount: float) -> Floats:
    return endless_weights(discount, _YEARS, _LAST_YEARS)


class Scorer:
    """`survey` is the first year's measurement, if it is known."""

    def __init__(
        self, draws: Draws, setting: Setting, survey: float | None, random: np.random.Generator, team: Team
    ) -> None:
        self.draws, self.setting, self._survey, self._team = draws, setting, survey, team
        shape = (_YEARS, len(draws.r))
        self._seen = draws.bias * np.exp(draws.survey_sd * random.standard_normal(shape))
        self._grown = draws.K * np.exp(draws.sigma * random.standard_normal(shape) - draws.sigma**2 / 2)
        self._seed = int(random.integers(2**62))

    def first(self, paths: int) -> "Scorer":
        """The same shocks for the first few draws."""
        fewer = copy.copy(self)
        fewer.draws, fewer._seen, fewer._grown = (
            self.draws.take(slice(paths)),
            self._seen[:, :paths],
            self._grown[:, :paths],
        )
        return fewer

    def __call__(self, policy: Policy) -> Score:
        draws, dynamics, random = self.draws, self.setting.dynamics, np.random.default_rng(self._seed)
        stock, last = draws.stock, np.full(len(draws.r), self.setting.last_quota)
        managers = policy.managers(last)
        stocks, surveys, quotas, harvests = np.empty((4, *self._seen.shape))
        for year, (seen, grown) in enumerate(zip(self._seen, self._grown, strict=True)):
            self._team.poll()
            measured = stock * seen if year or self._survey is None else np.full(len(stock), self._survey)
            stocks[year], surveys[year], quotas[year] = stock, measured, managers.decide(measured)
            harvests[year] = dynamics.implementation_noise.sample(quotas[year], random)
            managers.learn(quotas[year], np.minimum(harvests[year], stock))
            stock = grown * grow((stock - harvests[year]) / draws.K, draws.r)
        profit = _weights(self.setting.objective.discount) @ dynamics.profit(stocks, harvests)
        change = np.diff(quotas, axis=0, prepend=last[None])
        return Score(profit, surveys, quotas, change, stocks / draws.b_msy, stocks < self.setting.risk_limit(draws))


def standard_error(by_path: Floats) -> float:
    return float(by_path.std(ddof=1)) / math.sqrt(len(by_path))
