"""Judging a policy that looks at last year's quota too."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcsdp.arrays import Flags, Floats, Indices, sup_norm
from hpcsdp.errors import HpcsdpError
from hpcsdp.mdp.argmax import TIE
from hpcsdp.mdp.krylov import krylov_solve
from hpcsdp.model.objective import below
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.reporting import Counter
from hpcsdp.parallel.team import Team
from hpcsdp.policy.trajectories import Start
from hpcsdp.problems.judge import Judge, Valuation
from hpcsdp.problems.last_quota.choice import QuotaChoice
from hpcsdp.problems.last_quota.year import Year
from hpcsdp.simulation.scores import YearlyMeans, probability

_NEIGHBOURS, _ALL_ROWS, _FLAT = 1e-3, 1e-6, 1e-9
"""Rarely visited rows borrow a prior: these shares of the next rows', of all rows', and of the flat one."""
_OCCUPANCY_TOLERANCE = 1e-4
"""The occupancy only proposes a policy, which is then judged exactly."""
_ROUNDING = 1e-14
_KRYLOV_STEPS, _ATTEMPTS = 400, 30


class LastQuotaJudge(Judge):
    """The true value u, (last quota, stocks), solves

        u[p, x] = Σ_y M[x, y]·(H[π(p, y), x] − cost(p, π(p, y))),
        H[q, x] = Σ_h I[q, h]·(profit(x, h) − penalty(x) + β (F u[q])(max(x − h, 0))).

    A table's quotas need not be on the grid: each is shared between its two neighbours, and charged its own cost.
    """

    def __init__(self, scenario: Scenario, start: Start, team: Team) -> None:
        world, objective = scenario.world, scenario.objective
        assert objective.change
        self._year, self.objective, self._rules, self.team = Year(world, team), objective, objective.change, team
        self.measured, self.quotas, self._stock, self._discount = (
            world.measured,
            world.quota,
            world.stock,
            objective.discount,
        )
        self._start = np.outer(self.quotas.split(start.last_quota or 0.0), world.stock.split(start.stock))
        self._payoff = self._year.profit - objective.penalty(world.stock)
        self._scrap = np.tile(objective.scrap(world.stock), (self.quotas.points, 1))
        self._latest: QuotaChoice | None = None
        self._occupancy: Floats | None = None

    def value(self, quota: Floats, like: Valuation | None = None) -> Valuation:
        by_state = self._by_state(quota, charged=True, guess=like.by_state if like else None)
        return Valuation(quota, float(np.vdot(self._start, by_state)), by_state, self.tolerance * sup_norm(by_state))

    def true_profit(self, found: Valuation) -> float:
        rules = self._rules
        if not (self.objective.risk_penalty or rules.linear_cost or rules.quadratic_cost or rules.fixed_cost):
            return found.true_value
        return float(np.vdot(self._start, self._by_state(found.quota, charged=False, guess=found.by_state)))

    def yearly_means(self, quota: Floats, years: int, limit: float | None) -> YearlyMeans:
        at_risk, means, mass = (
            below((self.objective.risk_limit if limit is None else limit) or 0.0, self._stock),
            np.zeros((4, years)),
            self._start,
        )
        for year in range(years):
            if year < len(quota):
                figures = (quota[year], np.abs(quota[year] - self.quotas.values[:, None]), 1.0 * (quota[year] == 0))
                by_state = [figure @ self._year.likelihood for figure in figures]
            means[:, year] = *(np.vdot(mass, figure) for figure in by_state), mass.sum(axis=0) @ at_risk
            mass = self._next_mass(quota, year, mass)
        return YearlyMeans._make(means)

    def first_passage(self, quota: Floats, targets: Sequence[Flags], years: int) -> list[float]:
        safe, counter = [self._start * ~target for target in targets], Counter("risk: year", years, self.team)
        for year in range(years):
            safe = [self._next_mass(quota, year, mass) * ~target for mass, target in zip(safe, targets, strict=True)]
            counter.tick()
        return [probability(1 - float(mass.sum())) for mass in safe]

    def propose(self, found: Valuation) -> Indices:
        policy = np.empty((self.objective.years or 1, self.quotas.points, self.measured.points), np.intp)
        later = self._scrap if self.objective.years else found.by_state
        for year, prior in self._priors_last_year_first(found.quota):
            policy[year] = self._best_quotas(prior, self._quota_values(later))
            if year:
                later = self._year_before(self.quotas.values[policy[year : year + 1]], 0, later)
        return policy

    def expectations(self, found: Valuation) -> tuple[Floats, Floats]:
        values = np.empty((self.objective.years or 1, self.quotas.points, self.measured.points))
        by_year = self.quota_values(found)
        for year, prior in self._priors_last_year_first(found.quota):
            choice = self._choice(found.quota, year)
            policy = self.quotas.nearest(choice.table)
            values[year] = self._given_the_measurement(prior, by_year[year], policy) - self._costs(choice)
        return values, np.maximum(self._given_the_measurement(prior, self._year.escapement(), policy), 0.0)

    def quota_values(self, found: Valuation) -> list[Floats]:
        if not self.objective.years:
            return [self._quota_values(found.by_state)]
        values, later = [], self._scrap
        for year in range(self.objective.years)[::-1]:
            values.append(self._quota_values(later))
            later = self._year_before(found.quota, year, later)
        return values[::-1]

    def _choice(self, quota: Floats, year: int) -> QuotaChoice:
        table = quota[min(year, len(quota) - 1)]
        if self._latest is None or not np.array_equal(self._latest.table, table):
            self._latest = QuotaChoice(self._year, table)
        return self._latest

    def _costs(self, choice: QuotaChoice) -> Floats:
        """(last quota, measured)."""
        return self._rules.cost(choice.table - self.quotas.values[:, None])

    def _quota_values(self, later: Floats) -> Floats:
        return self._payoff + self._discount * self._year.back(later)

    def _this_year(self, choice: QuotaChoice, *, charged: bool) -> Floats:
        """The year's expected payoff by state; or its profit alone, unless `charged`."""
        if not charged:
            return choice.back(self._year.profit)
        return choice.back(self._payoff) - self._costs(choice) @ self._year.likelihood

    def _year_before(self, quota: Floats, year: int, later: Floats, *, charged: bool = True) -> Floats:
        choice = self._choice(quota, year)
        return self._this_year(choice, charged=charged) + self._discount * choice.back(self._year.back(later))

    def _next_mass(self, quota: Floats, year: int, mass: Floats) -> Floats:
        return self._year.forward(self._choice(quota, year).forward(mass))

    def _by_state(self, quota: Floats, *, charged: bool, guess: Floats | None) -> Floats:
        if self.objective.years:
            value = self._scrap
            for year in range(self.objective.years)[::-1]:
                value = self._year_before(quota, year, value, charged=charged)
            return value
        choice = self._choice(quota, 0)
        payoff, value = (
            self._this_year(choice, charged=charged),
            np.zeros(self._start.shape) if guess is None else guess,
        )

        def apply(values: Floats) -> Floats:
            return values - self._discount * choice.back(self._year.back(values))

        # The residual's sup norm bounds the error, so the Krylov solver is called until that is small enough.
        share = max(self.tolerance * (1 - self._discount), _ROUNDING)
        for _ in range(_ATTEMPTS):
            residual = payoff - apply(value)
            size, allowed = sup_norm(residual), share * max(sup_norm(value), sup_norm(payoff))
            if self.team.bcast(lambda: size <= allowed):  # noqa: B023
                return value + residual
            value = value + self._solve(apply, residual, min(allowed / size / 4, 0.1))
        raise HpcsdpError(f"the true value did not converge: it is known only to {size / (1 - self._discount):.2g}.")

    def _solve(self, apply: Callable[[Floats], Floats], right: Floats, tolerance: float) -> Floats:
        return krylov_solve(apply, right, self.team, tolerance=tolerance, most_steps=_KRYLOV_STEPS)

    def _priors_last_year_first(self, quota: Floats) -> Iterator[tuple[int, Floats]]:
        """The distribution of last quotas and stocks that each year of the table meets, with none of it 0."""
        masses = [self._start if self.objective.years else self._discounted_occupancy(quota)]
        for year in range((self.objective.years or 1) - 1):
            masses.append(self._next_mass(quota, year, masses[-1]))
        for year, mass in reversed(list(enumerate(masses))):
            mass = np.maximum(mass, 0.0) / mass.sum()
            neighbours = np.pad(mass, ((1, 1), (0, 0)))
            yield (
                year,
                mass
                + _NEIGHBOURS * (neighbours[:-2] + neighbours[2:])
                + _ALL_ROWS * mass.sum(axis=0)
                + _FLAT / mass.shape[1],
            )

    def _discounted_occupancy(self, quota: Floats) -> Floats:
        """(1 − βPᵀ)⁻¹ start. The last one found is the first guess, since a policy changes little between rounds."""
        choice = self._choice(quota, 0)
        self._occupancy = krylov_solve(
            lambda mass: mass - self._discount * self._year.forward(choice.forward(mass)),
            self._start,
            self.team,
            tolerance=_OCCUPANCY_TOLERANCE,
            most_steps=_KRYLOV_STEPS,
            guess=self._occupancy,
        )
        return self._occupancy

    def _each_row(self, work: Callable[[int], Floats], dtype: type) -> Floats:
        """A row over the measurements for each last quota, worked out by the rank that holds it."""
        split = self._year.by_quota
        rows: Floats = np.array([work(row) for row in self.team.tracked(range(split.start, split.stop))], dtype)
        return split.allgather(rows.reshape(-1, self.measured.points))

    def _best_quotas(self, prior: Floats, quota_values: Floats) -> Indices:
        """For each p and y, the allowed q with the highest Σ_x prior[p, x] M[x, y] H[q, x]/P(y) − cost(p, q)."""
        likelihood, tie = self._year.likelihood, TIE * sup_norm(quota_values)
        triggered = self._rules.triggered(self.measured.values, self.measured)
        evidence = np.maximum(prior @ likelihood.T, 1e-300)

        def best_in_row(row: int) -> Indices:
            charges = self._rules.charges(self.quotas.values[[row, row]], np.array([False, True]))
            allowed = np.flatnonzero(np.isfinite(charges[int(triggered.any())]))
            near = slice(allowed[0], allowed[-1] + 1)
            scores = likelihood @ (quota_values[near] * prior[row]).T / evidence[row, :, None]
            scores -= charges[triggered.astype(int), near]
            return near.start + (scores >= scores.max(axis=1, keepdims=True) - tie).argmax(axis=1)

        return self._each_row(best_in_row, np.intp)

    def _given_the_measurement(self, prior: Floats, by_quota: Floats, policy: Indices) -> Floats:
        """E by_quota[π(p, y), x] under the posterior of the stock, (last quota, measured)."""

        def in_row(row: int) -> Floats:
            joint = self._year.likelihood * prior[row]
            return np.einsum("yx,yx->y", joint, by_quota[policy[row]]) / np.maximum(joint.sum(axis=1), 1e-300)

        return self._each_row(in_row, float)
