"""Judging a policy that looks at this year's measurement alone."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcsdp.arrays import Flags, Floats, Indices, pieces, sup_norm
from hpcsdp.mdp.argmax import TIE
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.model.objective import below
from hpcsdp.model.scenario import Scenario
from hpcsdp.operators.chain import Chain, ChainMatrices
from hpcsdp.operators.dense_chain import DenseChain, DenseMatrices, StoredChain
from hpcsdp.operators.harvest_block import HarvestBlock
from hpcsdp.operators.noise_matrices import NoiseMatrices
from hpcsdp.operators.payoff import Payoff
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.by_measurement.dense import needs_dense_operator
from hpcsdp.problems.by_measurement.engines import refining_engine_for
from hpcsdp.problems.by_measurement.following import AnyChain, coarse_correction, for_ever, occupancy, one_year
from hpcsdp.problems.by_measurement.operator import RefiningOperator
from hpcsdp.problems.judge import TOLERANCE, Judge, Valuation
from hpcsdp.simulation.scores import YearlyMeans, probability

DENSE_POINTS = 401
"""Up to this many points a dense chain is the quicker, by ten times at 201."""
_STORED_POINTS, _STORED_YEARS = 3001, 20
"""Up to this many points, a chain that is applied for this many years is multiplied out first."""
_SIMILAR = 0.02
"""Policies that differ by less than this share, on average, can use one coarse correction."""
_FLAT_SHARE = 1e-5
"""The share of a prior left flat, so that measurements the policy never meets still get a sensible quota."""
_SETTLED = 1e-13
"""Probabilities that change by less than this in a year have reached their limit."""
_QUOTAS_AT_ONCE = 32


class MeasurementJudge(Judge):
    """The true value by stock, (stock,), solves

        u[x] = Σ_y M[x, y] Σ_h I[π(y), h]·(profit(x, h) − penalty(x) + β (F u)(max(x − h, 0))).

    Tables have one row for all last quotas.
    """

    def __init__(self, scenario: Scenario, start: Start, team: Team) -> None:
        self._scenario, self._world, self.objective, self.team = scenario, scenario.world, scenario.objective, team
        self.measured, self.quotas = self._world.measured, self._world.quota
        self._start, self._last_quota = self._world.stock.split(start.stock), start.last_quota or 0.0
        self._scrap, self._discount = self.objective.scrap(self._world.stock), self.objective.discount
        self._statewise = needs_dense_operator(scenario)
        self._matrices: DenseMatrices | ChainMatrices
        if self._world.most_points <= DENSE_POINTS or self._statewise:
            self._matrices = DenseMatrices(self._world, self.objective)
            self._noise = NoiseMatrices(self._world, team.poll)
        else:
            self._matrices = ChainMatrices(self._world, self.objective, team)
            self._noise = self._matrices.noise
        self._latest: AnyChain | None = None
        self._corrected: tuple[Floats, TwoGrid] | None = None

    def chain(self, table: Floats, year: int) -> AnyChain:
        """The chain of one year of a table. It is built anew only when the policy differs from the last one asked."""
        self.team.poll()
        quota, matrices = table[min(year, len(table) - 1), 0], self._matrices
        if self._latest is None or not np.array_equal(self._latest.quota, quota):
            like = self._latest if isinstance(self._latest, Chain) else None
            self._latest = (
                DenseChain(matrices, quota) if isinstance(matrices, DenseMatrices) else Chain(matrices, quota, like)
            )
        return self._latest

    def _for_many_years(self, table: Floats, years: float) -> Callable[[int], AnyChain | StoredChain]:
        """Each year's chain, for a caller who will step through this many years."""
        factored = isinstance(self._matrices, ChainMatrices)
        if factored and len(table) == 1 and years >= _STORED_YEARS and self._world.most_points <= _STORED_POINTS:
            stored = StoredChain(self._noise, table[0, 0])
            return lambda year: stored
        return lambda year: self.chain(table, year)

    def _corrector(self, chain: AnyChain) -> TwoGrid | None:
        if isinstance(chain, DenseChain):
            return None
        if not self._corrected or np.abs(self._corrected[0] - chain.quota).sum() > _SIMILAR * chain.quota.sum():
            self._corrected = chain.quota, coarse_correction(chain, self._discount)
        return self._corrected[1]

    def value(self, quota: Floats, like: Valuation | None = None) -> Valuation:
        by_stock = self._by_stock(quota, 0.0, like.by_state if like else None)
        true_value = float(self._start @ by_stock)
        return Valuation(
            quota, true_value, by_stock, TOLERANCE * (abs(true_value) if self._statewise else sup_norm(by_stock))
        )

    def true_profit(self, found: Valuation) -> float:
        if not self.objective.risk_penalty:
            return found.true_value
        return float(self._start @ self._by_stock(found.quota, self.objective.penalty(self._world.stock), None))

    def _by_stock(self, quota: Floats, refund: Floats | float, guess: Floats | None) -> Floats:
        if not self.objective.years:
            chain = self.chain(quota, 0)
            return for_ever(chain, chain.payoff + refund, self._discount, guess, self._corrector(chain))
        value = self._scrap
        for year in range(self.objective.years)[::-1]:
            value = self._year_before(quota, year, value, refund)
        return value

    def _year_before(self, quota: Floats, year: int, later: Floats, refund: Floats | float = 0.0) -> Floats:
        chain = self.chain(quota, year)
        return one_year(chain, chain.payoff + refund, self._discount * later)

    def first_passage(self, quota: Floats, targets: Sequence[Flags], years: int) -> list[float]:
        chances = 1.0 * np.array(targets)
        counter = Counter("risk: year", years, self.team)
        chain_of = self._for_many_years(quota, years)
        for year in range(years)[::-1]:
            self.team.poll()
            earlier = np.where(targets, 1.0, [chain_of(year).back(each) for each in chances])
            settled = len(quota) == 1 and sup_norm(earlier - chances) < _SETTLED
            chances = earlier
            counter.tick()
            if settled:
                break
        return [probability(float(self._start @ chance)) for chance in chances]

    def yearly_means(self, quota: Floats, years: int, limit: float | None) -> YearlyMeans:
        at_risk = below((self.objective.risk_limit if limit is None else limit) or 0.0, self._world.stock)
        means, stock = np.zeros((4, years)), self._start
        earlier_stock, next_change, chain_of = stock, None, self._for_many_years(quota, years)
        for year in range(years):
            now, before = (quota[min(max(t, 0), len(quota) - 1), 0] for t in (year, year - 1))
            seen = self._noise.measurement.transposed_times(stock)
            if year and (next_change is None or len(quota) > 1):
                next_change = self._next_change(before, now)
            change = seen @ np.abs(now - self._last_quota) if next_change is None else earlier_stock @ next_change
            means[:, year] = seen @ now, change, seen @ (now == 0), stock @ at_risk
            earlier_stock, stock = stock, chain_of(year).forward(stock)
        return YearlyMeans._make(means)

    def _next_change(self, now: Floats, next_year: Floats) -> Floats:
        """E|next year's quota − this year's|, by this year's stock. This year's quota also shapes next year's stock."""
        noise, distinct = self._noise, np.unique(now)

        def of_some_quotas(some: tuple[int, int]) -> Floats:
            quotas = distinct[some[0] : some[1], None]
            change = noise.growth.times(noise.measurement.times(np.abs(next_year - quotas)))
            block = HarvestBlock(noise, self._payoff, quotas[:, 0], keep_spectrum=False)
            return (noise.measurement.times(1.0 * (now == quotas)) * block.expect(change)).sum(axis=0)

        tiles, total = list(pieces(0, len(distinct), _QUOTAS_AT_ONCE)), np.zeros(len(self._start))
        for first in range(0, len(tiles), self.team.size):
            for term in self.team.map(of_some_quotas, tiles[first : first + self.team.size]):
                total += term
        return total

    def propose(self, found: Valuation) -> Indices:
        policy = self.quotas.nearest(np.broadcast_to(found.quota, (self.objective.years or 1, *found.quota.shape[1:])))
        later = self._scrap if self.objective.years else found.by_state
        for year, prior in self._priors_last_year_first(found.quota):
            policy[year, 0] = self._best_quotas(prior, later)
            if year:
                later = self._year_before(self.quotas.values[policy[year : year + 1]], 0, later)
        return policy

    def _best_quotas(self, prior: Floats, later: Floats) -> Indices:
        if not self._statewise:
            return self._operator.step_from(later, self._operator.belief_under(prior)).policy
        Q = self._dense_belief(prior) @ self._dense_quota_values(later).T
        best = Q.max(axis=1, keepdims=True)
        return (best - TIE * np.abs(best) <= Q).argmax(axis=1)

    def expectations(self, found: Valuation) -> tuple[Floats, Floats]:
        operator, policy = self._operator, self.quotas.nearest(found.quota)
        values = np.empty((self.objective.years or 1, 1, self.measured.points))
        later = self._scrap if self.objective.years else found.by_state
        for year, prior in self._priors_last_year_first(found.quota):
            belief, chosen = operator.belief_under(prior), policy[min(year, len(policy) - 1), 0]
            if self._statewise:
                values[year] = np.einsum("yx,yx->y", self._dense_belief(prior), self._dense_quota_values(later)[chosen])
            else:
                base, escapement_value = operator.payoff.split(self._discount * operator.growth.times(later))
                row = belief.expect(base) + operator.under_policy(escapement_value, chosen, belief, costs=True)
                values[year] = np.where(np.abs(row) > _SETTLED * sup_norm(row), row, 0.0)
            if year:
                later = self._year_before(found.quota, year, later)
        return values, operator.expected_escapement(chosen, belief)[None]

    def quota_values(self, found: Valuation) -> list[Floats]:
        if not self.objective.years:
            return [self._dense_quota_values(found.by_state)]
        values, later = [], self._scrap
        for year in range(self.objective.years)[::-1]:
            values.append(self._dense_quota_values(later))
            later = self._year_before(found.quota, year, later)
        return values[::-1]

    def _dense_quota_values(self, later: Floats) -> Floats:
        """H, (quota, stock), from next year's value by stock."""
        return self._dense.quota_values(self._discount * (self._dense.growth @ later))

    def _priors_last_year_first(self, quota: Floats) -> Iterator[tuple[int, Floats]]:
        """The distribution of true stocks that each year of the table meets, with a little of the flat prior."""
        priors = [self._start]
        if not self.objective.years:
            priors = [occupancy(self._for_many_years(quota, np.inf)(0), self._start, self._discount, self.team)]
        for year in range((self.objective.years or 1) - 1):
            priors.append(np.maximum(self.chain(quota, year).forward(priors[-1]), 0.0))
        for year, prior in reversed(list(enumerate(priors))):
            yield year, prior / prior.sum() + _FLAT_SHARE / len(prior)

    def _dense_belief(self, prior: Floats) -> Floats:
        joint = self._dense.measurement.T * prior
        return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def _dense(self) -> DenseMatrices:
        return (
            self._matrices if isinstance(self._matrices, DenseMatrices) else DenseMatrices(self._world, self.objective)
        )

    @cached_property
    def _payoff(self) -> Payoff:
        return Payoff(self._noise, self.objective, self.team.poll)

    @cached_property
    def _operator(self) -> RefiningOperator[Any]:
        return refining_engine_for(self._scenario)(self._scenario, self._noise, self.team)
