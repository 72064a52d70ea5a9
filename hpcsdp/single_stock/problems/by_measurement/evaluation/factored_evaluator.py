"""Policy evaluation by factored chains, whose harvest is multiplied out where that pays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.sparse import csr_array

from hpcsdp.mdp.anderson import Anderson
from hpcsdp.mdp.argmax import require_numbers
from hpcsdp.mdp.iteration import StoppingRule, iterate
from hpcsdp.mdp.krylov import krylov_solve
from hpcsdp.mdp.operator import Step
from hpcsdp.mdp.space import Replicated
from hpcsdp.mdp.state import SolverState
from hpcsdp.mdp.two_grid import TwoGrid
from hpcsdp.runtime.arrays import Floats, Indices, pieces, sup_norm
from hpcsdp.runtime.errors import HpcsdpError
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.problems.by_measurement.engines import refining_engine_for
from hpcsdp.single_stock.problems.by_measurement.evaluation.chain import ChainMatrices, FactoredChain
from hpcsdp.single_stock.problems.by_measurement.factored_engine import RefiningEngine
from hpcsdp.single_stock.problems.by_measurement.measurement_evaluator import Chain, MeasurementEvaluator
from hpcsdp.single_stock.problems.evaluator import TOLERANCE

_STORED_POINTS = 3001
"""Largest grid on which a chain may be multiplied out."""
_STORED_YEARS = 20
"""Number of years for which a chain must be applied to repay multiplying it out."""
_SIMILAR = 0.02
"""Mean relative difference under which two policies share one coarse correction."""
_ROUNDING = 1e-12
"""Allowance for the rounding of a year's products, as a share of the largest value."""
_WORTHLESS = 1e-13
"""Share of the largest expected value under which another is rounding error, and is set to 0."""
_MOST_STEPS = 5000
"""Largest number of iterations for a policy's value."""
_PATIENCE = 3
"""Number of slow steps before the coarse correction is refined. A step costs a tenth as much as refining it."""
_OCCUPANCY_TOLERANCE = 1e-6
"""Tolerance of the occupancy, which is loose because that only serves to propose a policy."""
_OCCUPANCY_STEPS = 300
"""Largest number of Krylov steps for the occupancy."""
_HARVESTS_AT_ONCE = 32
"""Number of harvests for which the chain is multiplied out at a time."""
_STOCKS_AT_ONCE = 256
"""Number of stocks in each piece of a product with a stored chain."""


class StoredChain:
    """`Chain` with a dense matrix from stock to escapement, which pays when it is applied for many years.

    F stays in factored form, so making one takes only O(n²).
    """

    def __init__(self, noise: NoiseMatrices, quota: Floats) -> None:
        world, count = noise.world, noise.world.stock.points
        self._growth = noise.growth
        distinct, which = np.unique(quota, return_inverse=True)
        harvests = noise.implementation_kernel.matrix(distinct)
        in_steps = csr_array(noise.harvest_in_steps.T)
        reach = min(int(noise.implementation_kernel.noise.support(distinct[-1:])[1][0] / world.stock.step) + 2, count)
        reach = min(reach + math.ceil(world.harvest.step / world.stock.step), count)
        # Row x is written backwards from column x, so that a harvest of k steps lands on the escapement x − k.
        spare = _HARVESTS_AT_ONCE
        padded = np.zeros((count, spare + count))
        for first, last in pieces(0, reach, _HARVESTS_AT_ONCE):
            by_quota = harvests.times(in_steps[first:last].toarray())
            strides = -padded.strides[1], sum(padded.strides)
            by_harvest = as_strided(padded[first:, spare:], (last - first, count - first), strides)
            # Smaller stocks are left with nothing.
            by_harvest[:] = noise.measurement.times(by_quota[:, which])[:, first:]
        self._escapement = padded[:, spare:]
        self._escapement[:, 0] = 1 - self._escapement[:, 1:].sum(axis=1)
        self._pieces = list(pieces(0, count, _STOCKS_AT_ONCE))
        """Ranges of stocks by which products skip the empty triangle, since no escapement is above its stock."""

    def back(self, next_year: Floats) -> Floats:
        """Return P v, by applying F and then the stored triangle."""
        by_escapement = self._growth.times(next_year)
        return np.concatenate([self._escapement[a:b, :b] @ by_escapement[:b] for a, b in self._pieces])

    def forward(self, stock: Floats) -> Floats:
        """Return Pᵀ v, by applying the transposes of the stored triangle and then of F."""
        escapement = np.zeros(len(stock))
        for a, b in self._pieces:
            escapement[:b] += stock[a:b] @ self._escapement[a:b, :b]
        return self._growth.transposed_times(escapement)


@dataclass
class _NoChoice:
    """Bellman `Operator` of a fixed policy: u → payoff + β P u."""

    year_before: Callable[[Any], Floats]
    discount: float

    def step(self, value: Floats | None) -> Step:
        return Step(earlier := self.year_before(value), np.zeros(len(earlier), np.int32), 0.0)


class FactoredEvaluator(MeasurementEvaluator):
    """Evaluator that applies a policy's chain by its factors, and iterates to its value."""

    _latest: FactoredChain | None = None
    _corrected: tuple[Floats, TwoGrid] | None = None

    @cached_property
    def _matrices(self) -> ChainMatrices:
        return ChainMatrices(self._noise, self._payoff, self.comm)

    @cached_property
    def _engine(self) -> RefiningEngine[Any]:
        return refining_engine_for(self._scenario)(self._scenario, self.comm, self._noise)

    def _chain(self, table: Floats) -> FactoredChain:
        self.comm.poll()
        if self._latest is None or not np.array_equal(self._latest.quota, table[0]):
            self._latest = FactoredChain(self._matrices, table[0], self._latest)
        return self._latest

    def _for_many_years(self, quota: Floats, years: float) -> Callable[[int], Chain]:
        if len(quota) > 1 or years < _STORED_YEARS or self._world.most_points > _STORED_POINTS:
            return super()._for_many_years(quota, years)
        stored = StoredChain(self._noise, quota[0, 0])
        return lambda year: stored

    def _year_before(self, table: Floats, later: Floats, *, charged: bool = True) -> Floats:
        chain, future = self._chain(table), self._discount * later
        earned = chain.payoff + (0.0 if charged else self._penalty) + chain.back(future)
        require_numbers(np.abs(earned))
        return np.where(np.abs(earned) > _ROUNDING * max(self._payoff.scale, sup_norm(future)), earned, 0.0)

    def _for_ever(self, table: Floats, guess: Floats | None, *, charged: bool) -> Floats:
        chain, discount, space = self._chain(table), self._discount, Replicated(len(self._start), self.comm)
        if not self._corrected or np.abs(self._corrected[0] - table).sum() > _SIMILAR * table.sum():
            self._corrected = table, TwoGrid(space, lambda rows, _: discount * chain.transition_rows(rows), _PATIENCE)
        operator = _NoChoice(partial(self._year_before, table, charged=charged), discount)
        rule = StoppingRule(max(TOLERANCE, _ROUNDING / (1 - discount)), _MOST_STEPS)
        outcome = iterate(Anderson(operator, space, rule, self._corrected[1]), SolverState(guess=guess), self.comm)
        if outcome.status != "converged":
            raise HpcsdpError(f"the true value did not converge: it is known only to {outcome.error_bound:.2g}.")
        return outcome.value

    def _accuracy(self, by_state: Floats) -> float:
        return TOLERANCE * sup_norm(by_state)

    def _occupancy(self, quota: Floats) -> Floats:
        chain = self._for_many_years(quota, np.inf)(0)

        def apply(mass: Floats) -> Floats:
            return mass - self._discount * chain.forward(mass)

        return krylov_solve(apply, self._start, self.comm, tolerance=_OCCUPANCY_TOLERANCE, most_steps=_OCCUPANCY_STEPS)

    def _best_quotas(self, prior: Floats, later: Floats) -> Indices:
        step = self._engine.step_from(later[self._engine.stocks.mine], self._engine.belief_under(prior))
        return self._engine.space.split.allgather(step.policy)[None]

    def _expected_value(self, table: Floats, prior: Floats, later: Floats) -> Floats:
        engine, belief = self._engine, self._engine.belief_under(prior)
        future, policy = engine.future(later[engine.stocks.mine]), self.quotas.nearest(table[0])
        row = engine.under_policy(engine.payoff.escapement_value(future), policy, belief, costs=True)
        row += belief.expect(engine.payoff.base(future))
        return np.where(np.abs(row) > _WORTHLESS * sup_norm(row), row, 0.0)[None]

    def _expected_escapement(self, table: Floats, prior: Floats) -> Floats:
        return self._engine.expected_escapement(self.quotas.nearest(table[0]), self._engine.belief_under(prior))[None]
