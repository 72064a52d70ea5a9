"""Policy evaluation by dense algebra."""

from functools import cached_property

import numpy as np

from hpcsdp.mdp.argmax import TIE, require_numbers, statewise_argmax
from hpcsdp.mdp.policy_value import solve_by_factoring
from hpcsdp.runtime.arrays import Floats, Indices, sup_norm
from hpcsdp.single_stock.operators.dense_matrices import DenseMatrices
from hpcsdp.single_stock.operators.payoff import ordinary_profit
from hpcsdp.single_stock.problems.by_measurement.dense_engine import DenseEngine
from hpcsdp.single_stock.problems.by_measurement.measurement_evaluator import MeasurementEvaluator
from hpcsdp.single_stock.problems.evaluator import TOLERANCE


class DenseChain:
    """`Chain` held as a dense `matrix`, (stock, stock), with the year's expected `payoff` by stock."""

    def __init__(self, matrices: DenseMatrices, quota: Floats) -> None:
        self.quota = quota
        harvest = matrices.measurement @ matrices.harvests(quota)
        self.payoff = np.einsum("xh,xh->x", harvest, matrices.assembled.profit) - matrices.penalty
        steps = np.ascontiguousarray(harvest @ matrices.harvest_in_steps)
        escapement = steps.ravel()[matrices.harvest_that_leaves] * matrices.leaves_fish
        escapement[:, 0] = np.triu(steps).sum(axis=1)
        self.matrix = escapement @ matrices.growth

    def back(self, next_year: Floats) -> Floats:
        """Return P v, by one dense product."""
        return self.matrix @ next_year

    def forward(self, stock: Floats) -> Floats:
        """Return Pᵀ v, by one dense product."""
        return stock @ self.matrix


class DenseEvaluator(MeasurementEvaluator):
    """Evaluator that holds a policy's chain as a dense matrix, and solves for its value directly."""

    _latest: DenseChain | None = None

    def _chain(self, table: Floats) -> DenseChain:
        self.comm.poll()
        if self._latest is None or not np.array_equal(self._latest.quota, table[0]):
            self._latest = DenseChain(self._dense, table[0])
        return self._latest

    def _year_before(self, table: Floats, later: Floats, *, charged: bool = True) -> Floats:
        chain = self._chain(table)
        earned = chain.payoff + (0.0 if charged else self._penalty) + chain.back(self._discount * later)
        require_numbers(np.abs(earned))
        return earned

    def _system(self, table: Floats) -> Floats:
        """Return the matrix 1 − βP."""
        return np.eye(len(self._start)) - self._discount * self._chain(table).matrix

    def _for_ever(self, table: Floats, guess: Floats | None, *, charged: bool) -> Floats:
        return solve_by_factoring(self._system(table), self._year_before(table, 0 * self._start, charged=charged))

    def _occupancy(self, quota: Floats) -> Floats:
        return np.linalg.solve(self._system(quota[0]).T, self._start)

    def _accuracy(self, by_state: Floats) -> float:
        """Return the accuracy of a value. Beside a huge penalty, only the start's own value counts."""
        return TOLERANCE * sup_norm(self._start @ by_state if self._huge_penalty else by_state)

    @cached_property
    def _huge_penalty(self) -> bool:
        return DenseEngine.suits(self._scenario)

    def _believed(self, prior: Floats, by_quota: Floats) -> Floats:
        """Take expectations under the belief, from (quota, stock) to (quota, measured)."""
        return by_quota @ self._dense.assembled.posterior(prior).toarray().T

    def _best_quotas(self, prior: Floats, later: Floats) -> Indices:
        Q = self._believed(prior, self._quota_values(later))
        scale = np.full(Q.shape[1], ordinary_profit(self._world))
        return statewise_argmax(Q, np.arange(len(Q), dtype=np.int32), scale, TIE, self.comm).policy[None]

    def _expected_value(self, table: Floats, prior: Floats, later: Floats) -> Floats:
        return np.take_along_axis(self._believed(prior, self._quota_values(later)), self.quotas.nearest(table), 0)

    def _expected_escapement(self, table: Floats, prior: Floats) -> Floats:
        left = self._dense.implementation @ self._dense.after_harvest(self._world.stock.values).T
        return np.take_along_axis(self._believed(prior, left), self.quotas.nearest(table), 0)
