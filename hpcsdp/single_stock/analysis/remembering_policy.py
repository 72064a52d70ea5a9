"""This module holds the manager who remembers every survey and every catch.

This manager carries the exact distribution b of the true stock by Bayes' rule, and each year takes the allowed quota
with the highest b·H[q] − cost(p, q). H[q, x] is the true value of quota q at stock x if a table is followed
afterwards, so in expectation the manager never earns less than that table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.fishery.model.world import World
from hpcsdp.fishery.policy.table import in_year
from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.operators.assembled import AssembledMatrices

_DOUBT = 1e-12
"""This is added to every stock's probability, so that a survey which the model thought impossible is still believed."""
_ODD_CATCH = 1e-3
"""A catch has at least this likelihood. One that the model cannot explain is taken as it stands, not as extinction."""


class RememberingPolicy:
    """This is the policy of the manager who remembers.

    `start` is the first year's distribution, (stocks,), and `quota_values` is H, (quota, stocks), for each year.
    """

    def __init__(self, world: World, start: Floats, quota_values: Sequence[Floats], change: ChangeRules | None) -> None:
        matrices = AssembledMatrices(world)
        self.start, self.quota_values, self.change = start, quota_values, change
        self.stock, self.measured, self.harvest, self.quotas = world.stock, world.measured, world.harvest, world.quota
        self.growth, self.implementation = matrices.growth.toarray(), matrices.harvest(self.quotas.values).toarray()
        self.likelihood = matrices.measurement.T.toarray()
        """This is Mᵀ, of shape (measured, stocks)."""

    def managers(self, last_quota: Floats) -> "RememberingManagers":
        return RememberingManagers(self, np.tile(self.start, (len(last_quota), 1)), last_quota)


@dataclass
class RememberingManagers:
    """Each of these managers carries a distribution of the stock from year to year."""

    policy: RememberingPolicy
    belief: Floats
    """This is each manager's distribution of the stock, of shape (replicates, stocks)."""
    last_quota: Floats
    year: int = 0

    def observe(self, measured: Floats) -> None:
        """Apply Bayes' rule for one survey in each replicate."""
        below, share = self.policy.measured.bracket(measured)
        likelihood = self.policy.likelihood
        posterior = (self.belief + _DOUBT) * (
            likelihood[below] + share[:, None] * (likelihood[below + 1] - likelihood[below])
        )
        total = posterior.sum(axis=1, keepdims=True)
        self.belief = np.where(total > 0, posterior / np.where(total > 0, total, 1.0), self.belief)

    def scores(self, measured: Floats) -> Floats:
        """Return b·H[q] − cost(p, q), (replicates, quota), and −inf where a quota is not allowed."""
        policy = self.policy
        scores = self.belief @ in_year(policy.quota_values, self.year).T
        if policy.change is not None:
            scores -= policy.change.charges(self.last_quota, policy.change.triggered(measured, policy.measured))
        return scores

    def best_quota(self, scores: Floats) -> Floats:
        best = scores.max(axis=1, keepdims=True)
        return self.policy.quotas.values[(scores >= best - 1e-11 * np.abs(best)).argmax(axis=1)]

    def decide(self, measured: Floats) -> Floats:
        self.observe(measured)
        return self.best_quota(self.scores(measured))

    def learn(self, quota: Floats, catch: Floats) -> None:
        """Update the belief by the catch.

        Either the harvest was the catch and the stock was larger, or the catch was the whole stock.
        """
        policy = self.policy
        harvests = policy.implementation[policy.quotas.nearest(quota)]
        as_attempted = np.maximum(_at(harvests, policy.harvest, catch), _ODD_CATCH)
        at_least = _at(np.cumsum(harvests[:, ::-1], axis=1)[:, ::-1], policy.harvest, catch)
        escapement = _less_the_catch(self.belief, policy.stock, catch) * as_attempted[:, None]
        escapement[:, 0] += _at(self.belief, policy.stock, catch) * at_least * policy.harvest.step / policy.stock.step
        belief = escapement @ policy.growth
        self.belief = belief / np.maximum(belief.sum(axis=1, keepdims=True), 1e-300)
        self.last_quota, self.year = quota, self.year + 1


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
