"""Evaluation of a policy of this year's measurement alone: the part that dense and factored chains share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.performance import YearlyMeans, probability
from hpcsdp.fishery.policy.table import in_year
from hpcsdp.fishery.simulator import Start
from hpcsdp.runtime.arrays import Flags, Floats, pieces, sup_norm
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter
from hpcsdp.single_stock.operators.dense_matrices import DenseMatrices
from hpcsdp.single_stock.operators.harvest_block import HarvestBlock
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff
from hpcsdp.single_stock.problems.evaluator import Evaluator

_FLAT_SHARE = 1e-5
"""Weight of the flat prior that is added to a prior, to make it positive."""
_SETTLED = 1e-13
"""Yearly change under which probabilities have converged."""
_QUOTAS_AT_ONCE = 32
"""Number of a table's distinct quotas that are taken at a time."""


class Chain(Protocol):
    """Transition matrix P, (stock, stock), from this year's true stock to next year's under one policy."""

    def back(self, next_year: Floats) -> Floats:
        """Return P v, the expectation by this year's stock of a function of next year's."""

    def forward(self, stock: Floats) -> Floats:
        """Return Pᵀ v, next year's distribution of the stock, from this year's."""


class MeasurementEvaluator(Evaluator):
    """Evaluator of tables that have one row for all last quotas.

    The true value by stock, (stock,), solves

        u[x] = Σ_y M[x, y] Σ_h I[π(y), h]·(profit(x, h) − penalty(x) + β (F u)(max(x − h, 0))).
    """

    def __init__(self, scenario: Scenario, start: Start, comm: Communicator) -> None:
        super().__init__(scenario, scenario.world.stock.split(start.stock), comm)
        self._scenario, self._last_quota = scenario, start.last_quota or 0.0
        self._noise, self._penalty = NoiseMatrices(self._world, comm.poll), self.objective.penalty(self._world.stock)

    @abstractmethod
    def _chain(self, table: Floats) -> Chain:
        """Return the policy's chain, which is built anew only when the policy differs from the last one asked."""

    def _for_many_years(self, quota: Floats, years: float) -> Callable[[int], Chain]:
        """Return each year's chain, for a caller who will step through this many years."""
        return lambda year: self._chain(in_year(quota, year))

    def _year_after(self, table: Floats, mass: Floats) -> Floats:
        return self._chain(table).forward(mass)

    def _as_a_prior(self, mass: Floats) -> Floats:
        return mass + _FLAT_SHARE / len(mass)

    def _quota_values(self, later: Floats) -> Floats:
        return self._dense.quota_values(self._discount * (self._dense.growth @ later))

    def first_passage(self, quota: Floats, targets: Sequence[Flags], years: int) -> list[float]:
        """Return the probability of reaching each target within `years`, by backward recursion.

        Under a stationary policy the recursion stops once it has converged.
        """
        chances, chain_of = 1.0 * np.array(targets), self._for_many_years(quota, years)
        counter = Counter("risk: year", years, self.comm)
        for year in range(years)[::-1]:
            self.comm.poll()
            later, chances = chances, np.where(targets, 1.0, [chain_of(year).back(each) for each in chances])
            counter.tick()
            if len(quota) == 1 and sup_norm(chances - later) < _SETTLED:
                break
        return [probability(float(self._start @ chance)) for chance in chances]

    def _yearly_means(self, quota: Floats, years: int, at_risk: Flags) -> YearlyMeans:
        means, stock = np.zeros((4, years)), self._start
        earlier_stock, next_change, chain_of = stock, None, self._for_many_years(quota, years)
        for year in range(years):
            (now,), seen = in_year(quota, year), self._noise.measurement.transposed_times(stock)
            if year and (next_change is None or len(quota) > 1):
                next_change = self._next_change(in_year(quota, year - 1)[0], now)
            change = seen @ np.abs(now - self._last_quota) if next_change is None else earlier_stock @ next_change
            means[:, year] = seen @ now, change, seen @ (now == 0), stock @ at_risk
            earlier_stock, stock = stock, chain_of(year).forward(stock)
        return YearlyMeans._make(means)

    def _next_change(self, now: Floats, next_year: Floats) -> Floats:
        """Return E|next year's quota − this year's|, by this year's stock.

        This year's quota also shapes next year's stock.
        """
        noise, distinct = self._noise, np.unique(now)

        def of_some_quotas(some: tuple[int, int]) -> Floats:
            quotas = distinct[some[0] : some[1], None]
            change = noise.growth.times(noise.measurement.times(np.abs(next_year - quotas)))
            block = HarvestBlock(noise, self._payoff, quotas[:, 0], keep_spectrum=False)
            return (noise.measurement.times(1.0 * (now == quotas)) * block.expect(change)).sum(axis=0)

        tiles, total = list(pieces(0, len(distinct), _QUOTAS_AT_ONCE)), np.zeros(len(self._start))
        for first in range(0, len(tiles), self.comm.size):
            for term in self.comm.map(of_some_quotas, tiles[first : first + self.comm.size]):
                total += term
        return total

    @cached_property
    def _dense(self) -> DenseMatrices:
        return DenseMatrices(self._world, self.objective)

    @cached_property
    def _payoff(self) -> Payoff:
        return Payoff(self._noise, self.objective, self.comm.poll)
