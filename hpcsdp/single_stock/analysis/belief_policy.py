"""Belief-state policy of one stock, which uses every past survey and catch.

It carries the exact distribution b of the true stock by Bayes' rule, and each year takes the allowed quota with the
highest b·H[q] − cost(p, q). H[q, x] is the true value of quota q at stock x if a table is followed afterwards, so in
expectation this policy never earns less than that table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.fishery.model.world import World
from hpcsdp.fishery.policy.table import in_year
from hpcsdp.runtime.arrays import Floats
from hpcsdp.simulation.interface import Batch, Policy, paths_in
from hpcsdp.single_stock.operators.assembled import AssembledMatrices

_DOUBT = 1e-12
"""Probability added to every stock's, so that a survey which the model thought impossible is still believed."""
_ODD_CATCH = 1e-3
"""Least likelihood of a catch. One that the model cannot explain is taken as it stands, not as extinction."""


class Beliefs(NamedTuple):
    """Each path's distribution of the stock, (paths, stocks), and its last quota."""

    belief: Floats
    last_quota: Floats


class BeliefPolicy(Policy):
    """Belief-state policy, given the `first` year's distribution, (stocks,), and each year's H, (quota, stocks)."""

    def __init__(self, world: World, first: Floats, quota_values: Sequence[Floats], change: ChangeRules | None) -> None:
        matrices = AssembledMatrices(world)
        self.first, self.quota_values, self.change = first, quota_values, change
        self.stock, self.measured, self.harvest, self.quotas = world.stock, world.measured, world.harvest, world.quota
        self.growth, self.implementation = matrices.growth.toarray(), matrices.harvest(self.quotas.values).toarray()
        self.likelihood = matrices.measurement.T.toarray()
        """Mᵀ, of shape (measured, stocks)."""

    def start(self, start: Batch, seed: int | None) -> Beliefs:
        """Give every path the first year's distribution."""
        return Beliefs(np.tile(self.first, (paths_in(start), 1)), start["last_quota"])

    def act(self, memory: Beliefs, observation: Batch, year: int) -> tuple[Batch, Beliefs]:
        """Update the beliefs by the survey, and take the best quotas."""
        memory = self.observed(memory, observation["measured"])
        return {"quota": self.best_quota(self.scores(memory, observation["measured"], year))}, memory

    def observed(self, memory: Beliefs, measured: Floats) -> Beliefs:
        """Apply Bayes' rule for one survey on each path."""
        (below, share), rows = self.measured.bracket(measured), self.likelihood
        posterior = (memory.belief + _DOUBT) * (rows[below] + share[:, None] * (rows[below + 1] - rows[below]))
        total = posterior.sum(axis=1, keepdims=True)
        return memory._replace(belief=np.where(total > 0, posterior / np.where(total > 0, total, 1.0), memory.belief))

    def scores(self, memory: Beliefs, measured: Floats, year: int) -> Floats:
        """Return b·H[q] − cost(p, q), (paths, quota), and −inf where a quota is not allowed."""
        scores = memory.belief @ in_year(self.quota_values, year).T
        if self.change is not None:
            scores -= self.change.charges(memory.last_quota, self.change.triggered(measured, self.measured))
        return scores

    def best_quota(self, scores: Floats) -> Floats:
        """Return the least quota that ties with the best."""
        best = scores.max(axis=1, keepdims=True)
        return self.quotas.values[(scores >= best - 1e-11 * np.abs(best)).argmax(axis=1)]

    def learn(self, memory: Beliefs, action: Batch, report: Floats, year: int) -> Beliefs:
        """Update the beliefs by the reported catch, and let the stock grow.

        Either the harvest was the catch and the stock was larger, or the catch was the whole stock.
        """
        harvests = self.implementation[self.quotas.nearest(action["quota"])]
        as_attempted = np.maximum(_at(harvests, self.harvest, report), _ODD_CATCH)
        at_least = _at(np.cumsum(harvests[:, ::-1], axis=1)[:, ::-1], self.harvest, report)
        escapement = _less_the_catch(memory.belief, self.stock, report) * as_attempted[:, None]
        escapement[:, 0] += _at(memory.belief, self.stock, report) * at_least * self.harvest.step / self.stock.step
        belief = escapement @ self.growth
        return Beliefs(belief / np.maximum(belief.sum(axis=1, keepdims=True), 1e-300), action["quota"])


def _at(rows: Floats, grid: Grid, values: Floats) -> Floats:
    """Return each row interpolated at its own value."""
    (below, share), which = grid.bracket(values), np.arange(len(rows))
    return (1 - share) * rows[which, below] + share * rows[which, below + 1]


def _less_the_catch(belief: Floats, stock: Grid, catch: Floats) -> Floats:
    """Return the mass at each escapement, from the stocks that are larger than the catch."""
    steps, share = stock.bracket(catch)
    shifted = np.lib.stride_tricks.sliding_window_view(np.hstack([belief, 0 * belief]), stock.points + 1, axis=1)
    window = shifted[np.arange(len(belief)), steps]
    window[:, 0] = 0.0
    return (1 - share[:, None]) * window[:, :-1] + share[:, None] * window[:, 1:]
