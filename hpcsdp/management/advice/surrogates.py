"""Cheap stand-ins for the advice, which read each year's own survey and never refit the stock.

They make thousands of paths affordable. Two stand in for the advice: a table by last quota and survey, and a
belief-state policy that carries a few draws from year to year. The third is a standard harvest control rule with a
limit on its changes.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from hpcsdp.assessment.fitting.belief import Belief, even_normals
from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.policy.standard_rules import FORMULAS, Rule
from hpcsdp.fishery.simulator import QuotaRule
from hpcsdp.management.advice.situation import Situation
from hpcsdp.management.procedures.adviser import Adviser, Limits
from hpcsdp.runtime.arrays import Floats, Indices
from hpcsdp.simulation.interface import Batch, Policy, paths_in

_USUAL_STATUS = 1.2
"""Median of the table's lognormal prior on any year's B/B_MSY, before that year's survey."""
_STATUS_SD = 0.4
"""Standard deviation of the log of that prior."""
_CANDIDATES = 13
"""Quotas whose values are worked out. A spline gives those between them."""
_LEAST_ROOM = 0.04
"""Share of MSY by which a limited rule may always move, so that a closed fishery can reopen."""


class FewDraws(NamedTuple):
    """Subsample of the posterior, with each draw's log catchability, variance of a log survey, and unit of catch."""

    belief: Belief
    log_q: Floats
    variance: Floats
    unit: Floats

    @classmethod
    def of(cls, situation: Situation, adviser: Adviser, which: Indices) -> "FewDraws":
        """Take the draws whose numbers are in `which`, with equal weights."""
        belief, surveys = situation.belief, situation.surveys
        weights, growth = np.full(len(which), 1 / len(which)), situation.fit.draws.take(which).growth
        few = Belief.of(weights, (belief.stock / belief.K)[which], growth, belief.sigma[which])
        return cls(few, np.log(surveys.q[which, 0]), surveys.sd[which, 0] ** 2, adviser.unit(belief)[which])

    def surveyed(self, mean: Floats, variance: Any, survey: Floats) -> tuple[Floats, Floats, Floats]:
        """Update each draw's normal log stock by surveys, (n,), with Kalman's formulas.

        Return the new mean, the new variance and the log-likelihood.
        """
        error, total = np.log(np.maximum(survey, 1e-300))[:, None] - self.log_q - mean, variance + self.variance
        log_likelihood = -(error**2 / total + np.log(total)) / 2
        return mean + variance / total * error, variance * self.variance / total, log_likelihood

    def choose(
        self, adviser: Adviser, mean: Floats, variance: Floats, weights: Floats, last: Floats, seen: Floats
    ) -> Floats:
        """Return the adviser's quota for each of n beliefs, (n, draws), and each of their last quotas, (n, m)."""
        belief = self.belief._replace(stock=np.exp(mean + np.sqrt(variance) * even_normals(len(self.unit), 0))[:, None])
        catches = belief.catch_at_f_msy[:, 0]
        order = np.argsort(catches)
        middle = (np.cumsum(np.take_along_axis(weights, order, 1), axis=1) < 0.5).sum(axis=1, keepdims=True)
        cap = adviser.limits.max_f * np.take_along_axis(catches, np.take_along_axis(order, middle, 1), 1)
        quotas = cap * np.linspace(0, 1, _CANDIDATES)
        values = np.einsum("nqd,nd->nq", adviser.values(belief, quotas[..., None], self.unit), weights)
        values, quotas = _finer(values), _finer(quotas)
        change = (quotas[:, None] - last[..., None]).reshape(len(last), -1)
        scores = values[:, None] - adviser.cost(change, weights, self.unit).reshape(*last.shape, -1)
        best = np.take_along_axis(quotas, scores.argmax(axis=2), 1)
        best = np.where((np.abs(best - last) < quotas[:, 1:2] / 2) & (last <= cap), last, best)
        return np.clip(best, *adviser.limits.allowed(last, seen[:, None], float(np.median(self.belief.msy))))


def _finer(values: Floats) -> Floats:
    """Interpolate along the last axis, at a quarter of the step."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(_CANDIDATES), values, axis=1)(np.arange(4 * _CANDIDATES - 3) / 4)


@dataclass(frozen=True, eq=False)
class Table(QuotaRule):
    """Advice as a table by last quota and survey."""

    quota: Floats
    """Quotas, (last quotas, surveys)."""
    last_quotas: Grid
    surveys: Grid

    @classmethod
    def of(cls, few: FewDraws, adviser: Adviser, last_quotas: Grid, surveys: Grid, index_per_stock: float) -> "Table":
        """Work out the adviser's quota in each cell, from a fixed prior on the stock and that one survey."""
        seen = np.maximum(surveys.values, surveys.step / 4)
        mean, variance, _ = few.surveyed(np.log(_USUAL_STATUS * few.belief.b_msy), _STATUS_SD**2, seen)
        weights, last = np.tile(few.belief.weights, (len(seen), 1)), np.tile(last_quotas.values, (len(seen), 1))
        quota = few.choose(adviser, mean, variance, weights, last, surveys.values / index_per_stock)
        return cls(np.minimum(quota.T, last_quotas.top), last_quotas, surveys)

    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats:
        """Return the quota, interpolated between rows and columns."""
        (row, down), (column, across) = self.last_quotas.bracket(last_quota), self.surveys.bracket(measured[:, 0])
        upper, lower = (
            (1 - across) * self.quota[r, column] + across * self.quota[r, column + 1] for r in (row, row + 1)
        )
        return (1 - down) * upper + down * lower


class _Kalman(NamedTuple):
    """Each path's last quota, and for each draw the mean and variance of its log stock, and its log weight."""

    last_quota: Floats
    mean: Floats
    variance: Any = 0.0
    log_weights: Any = 0.0


@dataclass(frozen=True)
class KalmanPolicy(Policy):
    """Belief-state policy that keeps the advised quota for its `years`, and then chooses as the adviser does.

    It weights its draws by each survey, and follows the stock of each with a Kalman filter.
    """

    few: FewDraws
    adviser: Adviser
    first_quota: float
    years: int
    index_per_stock: float
    survey_is_in: bool
    """Whether the draws are already weighted by the first year's survey."""

    def start(self, start: Batch, seed: int | None) -> _Kalman:
        """Give each path the draws' own stocks."""
        logs = np.log(np.maximum(self.few.belief.stock, 1e-9 * self.few.belief.b_msy))
        return _Kalman(start["last_quota"], np.tile(logs, (paths_in(start), 1)))

    def act(self, memory: _Kalman, observation: Batch, year: int) -> tuple[Batch, _Kalman]:
        """Update the beliefs by this year's surveys, and return the quotas."""
        (last, mean, variance, log_weights), survey = memory, observation["measured"][:, 0]
        if year or not self.survey_is_in:
            mean, variance, fit = self.few.surveyed(mean, variance, survey)
            memory = _Kalman(last, mean, variance, log_weights + fit)
        if year < self.years:
            return {"quota": np.full(len(survey), self.first_quota)}, memory
        weights, seen = softmax(memory.log_weights, axis=1), survey / self.index_per_stock
        return {"quota": self.few.choose(self.adviser, mean, variance, weights, last[:, None], seen)[:, 0]}, memory

    def learn(self, memory: _Kalman, action: Batch, report: Floats, year: int) -> _Kalman:
        """End the year. The log stock goes through the growth at its mean plus and minus one sd."""
        belief, ends = self.few.belief, memory.mean + np.sqrt(memory.variance) * np.array([-1.0, 1.0])[:, None, None]
        low, high = np.log(np.maximum(belief.growth(np.exp(ends) - report[:, None]), 1e-2 * belief.b_msy))
        mean, variance = (low + high - belief.sigma**2) / 2, ((high - low) / 2) ** 2 + belief.sigma**2
        return _Kalman(action["quota"], mean, variance, memory.log_weights)


@dataclass(frozen=True)
class LimitedRule(QuotaRule):
    """Harvest control rule whose quota moves by at most a share `limit` a year, within the user's own limits.

    Any cut is allowed while the survey, counted as stock, is under `waiver`, as in ICES's management plans.
    """

    rule: Rule
    limit: float
    waiver: float
    limits: Limits
    msy: float
    index_per_stock: float

    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats:
        """Return the quota for each survey and last quota."""
        measured, last = measured[:, 0] / self.index_per_stock, last_quota
        room = np.maximum(self.limit * last, _LEAST_ROOM * self.msy)
        wanted = np.minimum(FORMULAS[self.rule.name](measured, **self.rule.parameters), last + room)
        lowest, highest = self.limits.allowed(last, measured, self.msy)
        return np.minimum(np.maximum(np.maximum(wanted, (last - room) * (measured >= self.waiver)), lowest), highest)
