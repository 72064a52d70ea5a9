"""Improving what a policy truly earns from one starting stock.

The solved policy assumes that every stock is equally likely before each survey. Under the policy itself some
are far likelier than others. Taking those as the prior, and the policy's true value as next year's, one Bellman
step gives the quota that most raises the true value, to first order, for each measurement. Changing them all at
once can overshoot, so a change is kept only if its exact true value is higher, and is halved until it is.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from hpcsdp.analysis.evaluate import make_world
from hpcsdp.analysis.setting import check_stock
from hpcsdp.arrays import Floats, Indices, sup_norm
from hpcsdp.diagnostics import policy_warnings, setting_warnings
from hpcsdp.job import solve_quietly
from hpcsdp.model.fishery import Fishery
from hpcsdp.operators.belief import bayes_belief
from hpcsdp.operators.chain import Chain, WorldMatrices
from hpcsdp.parallel.reporting import report
from hpcsdp.parallel.team import Team
from hpcsdp.problems.by_measurement.earnings import TOLERANCE, chains, occupancy, one_year, true_value
from hpcsdp.problems.by_measurement.factored import FactoredOperator
from hpcsdp.result import Refinement, Result, policy_table
from hpcsdp.version import __version__

_MAX_ROUNDS = 60
_HALVINGS = 5
_WORTHWHILE = 1e-6
"""The relative gain below which the rounds end."""
_FLAT_SHARE = 1e-5
"""The share of the prior left flat, so that measurements the policy never meets still get a sensible quota."""


@dataclass(frozen=True)
class _Candidate:
    policy: Indices
    """Quota indices, with a row for each year."""
    by_stock: Floats
    earned: float


class _Refiner:
    def __init__(self, world: WorldMatrices, start: float) -> None:
        self.world, self.fishery = world, world.fishery
        self.operator = FactoredOperator(world.fishery, world.team)
        self.start, self.quotas = world.fishery.stock.split(start), world.fishery.quota.values

    def judge(self, policy: Indices, guess: Floats | None = None) -> _Candidate:
        by_stock = true_value(self.world, self.quotas[policy], guess)
        return _Candidate(policy, by_stock, float(self.start @ by_stock))

    def priors(self, policy: Indices) -> list[Floats]:
        """The distribution of true stocks that each row of the policy meets."""
        if not self.fishery.years:
            return [occupancy(Chain(self.world, self.quotas[policy[0]]), self.start)]
        priors = [self.start]
        for chain in chains(self.world, self.quotas[policy], range(len(policy) - 1)):
            priors.append(np.maximum(chain.forward(priors[-1]), 0.0))
        return priors

    def believe(self, prior: Floats) -> None:
        mixed = prior / prior.sum() + _FLAT_SHARE / len(prior)
        self.operator.believe(bayes_belief(self.fishery, self.world.measurement, mixed))

    def _next_year(self, later: Floats | None) -> Floats:
        return self.fishery.scrap(self.fishery.stock.values) if later is None else later

    def propose(self, current: _Candidate) -> Indices:
        """One Bellman step for each row of the policy, last year first."""
        finite = bool(self.fishery.years)
        policy, later = current.policy.copy(), None if finite else current.by_stock
        for year, prior in reversed(list(enumerate(self.priors(current.policy)))):
            self.believe(prior)
            policy[year] = self.operator.step_from(self._next_year(later)).policy
            if finite and year:
                later = one_year(Chain(self.world, self.quotas[policy[year]]), later)
        return policy

    def improve(self, current: _Candidate) -> _Candidate:
        change = self.propose(current) - current.policy
        for _ in range(_HALVINGS):
            if not change.any():
                break
            trial = self.judge(current.policy + change, current.by_stock)
            if trial.earned > current.earned + 4 * TOLERANCE * sup_norm(current.by_stock):
                return trial
            change = np.trunc(change / 2).astype(change.dtype)
        return current

    def by_measurement(self, final: _Candidate) -> Floats:
        """The true value to expect from each measurement, in each year. Leaves the first year's belief set."""
        operator, finite = self.operator, bool(self.fishery.years)
        values, later = np.empty(final.policy.shape), None if finite else final.by_stock
        for year, prior in reversed(list(enumerate(self.priors(final.policy)))):
            self.believe(prior)
            base, escapement_value = operator.payoff.split(
                operator.discount * operator.growth.times(self._next_year(later))
            )
            values[year] = operator.expect(base) + operator.under_policy(
                operator.payoff.parts(escapement_value), final.policy[year]
            )
            if finite and year:
                later = one_year(Chain(self.world, self.quotas[final.policy[year]]), later)
        return np.where(np.abs(values) > 1e-13 * sup_norm(values), values, 0.0)


def ceiling(fishery: Fishery, start: float, team: Team) -> float:
    """The value of the same problem with perfect measurement."""
    stock = fishery.stock
    perfect = {
        "noise.measurement.sigma": 0,
        "grid.measured.max": stock.top,
        "grid.measured.points": stock.points,
    }
    solution = solve_quietly(
        fishery.changed(perfect | {"solver.max_iterations": 10_000, "solver.tolerance": 1e-8}), team
    )
    return float(stock.split(start) @ solution.value) + solution.error_bound


def refine_policy(result: Result, fishery: Fishery, start: float, team: Team) -> Result:
    check_stock("--start", start, fishery)
    refiner = _Refiner(make_world(fishery, team), start)
    first = best = refiner.judge(fishery.quota.nearest(policy_table(result)))
    gains: list[float] = []
    seconds: list[float] = []
    settled = False
    while not settled and len(gains) < _MAX_ROUNDS:
        began, previous = time.perf_counter(), best
        best = refiner.improve(previous)
        gains.append(best.earned - previous.earned)
        seconds.append(time.perf_counter() - began)
        settled = gains[-1] <= _WORTHWHILE * abs(best.earned)
        if team.is_root:
            report(f"round {len(gains)}: true value {best.earned:.7g}", None)
    values, quotas = refiner.by_measurement(best), refiner.quotas[best.policy]
    refined = replace(
        result,
        value=values[0],
        quota=quotas[0],
        expected_escapement=refiner.operator.expected_escapement(best.policy[0]),
        value_by_year=values if fishery.years else None,
        quota_by_year=quotas if fishery.years else None,
        status="converged" if settled else "not-converged",
        error_bound=TOLERANCE * sup_norm(best.by_stock),
        residuals=np.array(gains),
        seconds=np.array(seconds),
        ranks=team.size,
        mpi_library=team.library,
        version=__version__,
        refinement=Refinement(
            start=start,
            true_value=best.earned,
            previous_true_value=first.earned,
            ceiling=ceiling(refiner.fishery, start, team),
        ),
    )
    return replace(refined, warnings=(*setting_warnings(fishery), *policy_warnings(fishery, refined)))
