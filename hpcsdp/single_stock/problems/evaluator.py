"""Exact policy evaluation: the true value of a policy, and the distribution of the stock under it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.model.objective import below
from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.performance import Performance, YearlyMeans, performance_of
from hpcsdp.fishery.policy.table import in_year
from hpcsdp.runtime.arrays import Flags, Floats, Indices
from hpcsdp.runtime.parallel.communicator import Communicator

TOLERANCE = 1e-9
"""Accuracy of true values, as a share of the largest."""


class Valuation(NamedTuple):
    """Policy table, (years, last quotas, measured) in stock units, with its true value."""

    quota: Floats
    true_value: float
    """Expected true value from the starting distribution."""
    by_state: Floats
    """True value from each true state, in the first year."""
    accuracy: float
    """Tolerance to which the values were solved, in their own units."""


class Evaluator(ABC):
    """Exact evaluator of policy tables, which follows the distribution of the true stock from one start.

    All ranks of `comm` must call each method.

    `quota` is a table, `quota[year, last quota, measured]`, as in `QuotaTable`, and `table` is one year of it. `later`
    is next year's true value, and `mass` a distribution: both are by true state. A value that is not `charged` counts
    the profit alone, with no penalties and no costs of change.
    """

    tolerance = TOLERANCE
    """Relative accuracy of the values. A rough search may loosen it, and dense solves ignore it."""

    def __init__(self, scenario: Scenario, start: Floats, comm: Communicator) -> None:
        """Set up the evaluation from `start`, the first year's distribution of the true state."""
        self._world, self.objective, self.comm, self._start = scenario.world, scenario.objective, comm, start
        self.measured, self.quotas, self._discount = self._world.measured, self._world.quota, self.objective.discount
        self._scrap = np.zeros(start.shape) + self.objective.scrap(self._world.stock)

    def value(self, quota: Floats, like: Valuation | None = None) -> Valuation:
        """Return the true value of a policy. That of a similar policy, `like`, makes it quicker to find."""
        by_state = self._by_state(quota, like.by_state if like else None, charged=True)
        return Valuation(quota, float(np.vdot(self._start, by_state)), by_state, self._accuracy(by_state))

    def performance(self, found: Valuation, years: int, limit: float | None = None) -> Performance:
        """Return a policy's performance statistics, with the yearly ones taken over at most `years` years."""
        objective, change, profit = self.objective, self.objective.change, found.true_value
        yearly = self.yearly_means(found.quota, min(years, objective.years or years), limit)
        if objective.risk_penalty or (change and (change.linear_cost or change.quadratic_cost or change.fixed_cost)):
            profit = float(np.vdot(self._start, self._by_state(found.quota, found.by_state, charged=False)))
        return performance_of(found.true_value, profit, yearly)

    def yearly_means(self, quota: Floats, years: int, limit: float | None) -> YearlyMeans:
        """Return each year's expected quota, change of quota, and probabilities of closure and of a low stock.

        A stock is low under `limit`, or under the objective's own limit if that is None.
        """
        level = (self.objective.risk_limit if limit is None else limit) or 0.0
        return self._yearly_means(quota, years, below(level, self._world.stock))

    def propose(self, found: Valuation) -> Indices:
        """Return the table of quota numbers that most raises the true value, to first order.

        It is one Bellman step with the policy's own distribution of stocks as the prior, and its true value as next
        year's.
        """
        policy: list[Indices] = []
        later = self._scrap if self.objective.years else found.by_state
        for prior in self._priors(found.quota)[::-1]:
            if policy:
                later = self._year_before(self.quotas.values[policy[-1]], later)
            policy.append(self._best_quotas(prior, later))
        return np.array(policy[::-1], np.intp)

    def expectations(self, found: Valuation) -> tuple[Floats, Floats]:
        """Return the expected true value and escapement given the measurement, under the policy's own prior.

        The value is for each year, shaped as the table. The escapement is for the first year.
        """
        priors = self._priors(found.quota)
        by_year = enumerate(zip(priors, self._later_values(found), strict=True))
        values = [self._expected_value(in_year(found.quota, year), *pair) for year, pair in by_year]
        return np.array(values), np.maximum(self._expected_escapement(found.quota[0], priors[0]), 0.0)

    def quota_values(self, found: Valuation) -> list[Floats]:
        """Return H[q, x] for each year: the true value of quota q at stock x, if the table is followed afterwards."""
        return [self._quota_values(later) for later in self._later_values(found)]

    def _by_state(self, quota: Floats, guess: Floats | None, *, charged: bool) -> Floats:
        if not self.objective.years:
            return self._for_ever(quota[0], guess, charged=charged)
        value = self._scrap
        for year in range(self.objective.years)[::-1]:
            value = self._year_before(in_year(quota, year), value, charged=charged)
        return value

    def _later_values(self, found: Valuation) -> list[Floats]:
        """Return next year's true value, for each year of the table."""
        values = [self._scrap if self.objective.years else found.by_state]
        for year in range(1, self.objective.years or 1)[::-1]:
            values.append(self._year_before(in_year(found.quota, year), values[-1]))
        return values[::-1]

    def _priors(self, quota: Floats) -> list[Floats]:
        """Return the distribution of the true state in each year of the table, as a positive prior."""
        masses = [self._start if self.objective.years else self._occupancy(quota)]
        for year in range((self.objective.years or 1) - 1):
            masses.append(self._year_after(in_year(quota, year), masses[-1]))
        return [self._as_a_prior(np.maximum(mass, 0.0) / mass.sum()) for mass in masses]

    @abstractmethod
    def first_passage(self, quota: Floats, targets: Sequence[Flags], years: int) -> list[float]:
        """Return, for each set of stocks, the probability of being in it at the start or after any of `years` years."""

    @abstractmethod
    def _yearly_means(self, quota: Floats, years: int, at_risk: Flags) -> YearlyMeans: ...

    @abstractmethod
    def _for_ever(self, table: Floats, guess: Floats | None, *, charged: bool) -> Floats:
        """Return (1 − βP)⁻¹ payoff, where P takes this year's true state to next year's."""

    @abstractmethod
    def _accuracy(self, by_state: Floats) -> float: ...

    @abstractmethod
    def _year_before(self, table: Floats, later: Floats, *, charged: bool = True) -> Floats:
        """Return payoff + βP later."""

    @abstractmethod
    def _year_after(self, table: Floats, mass: Floats) -> Floats:
        """Return Pᵀ mass."""

    @abstractmethod
    def _occupancy(self, quota: Floats) -> Floats:
        """Return the discounted occupancy, (1 − βPᵀ)⁻¹ start.

        It may be rough, since it only serves to propose a policy, which is then evaluated exactly.
        """

    @abstractmethod
    def _as_a_prior(self, mass: Floats) -> Floats:
        """Make the mass positive everywhere, so that measurements that the policy never meets get a sensible quota."""

    @abstractmethod
    def _best_quotas(self, prior: Floats, later: Floats) -> Indices: ...

    @abstractmethod
    def _quota_values(self, later: Floats) -> Floats: ...

    @abstractmethod
    def _expected_value(self, table: Floats, prior: Floats, later: Floats) -> Floats: ...

    @abstractmethod
    def _expected_escapement(self, table: Floats, prior: Floats) -> Floats: ...
