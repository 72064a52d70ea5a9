"""Evaluation of a policy that also depends on last year's quota."""

from collections.abc import Callable, Sequence

import numpy as np

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.fishery.performance import YearlyMeans, probability
from hpcsdp.fishery.policy.table import in_year
from hpcsdp.fishery.simulator import Start
from hpcsdp.mdp.argmax import TIE
from hpcsdp.mdp.krylov import krylov_solve
from hpcsdp.runtime.arrays import Flags, Floats, Indices, sup_norm
from hpcsdp.runtime.errors import HpcsdpError
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.runtime.parallel.reporting import Counter
from hpcsdp.single_stock.problems.evaluator import Evaluator
from hpcsdp.single_stock.problems.last_quota.choice import QuotaChoice
from hpcsdp.single_stock.problems.last_quota.year import Year

_NEIGHBOURS = 1e-3
"""Weight of the two neighbouring rows in a row's prior, so that a rarely visited last quota borrows from them."""
_ALL_ROWS = 1e-6
"""Weight of the sum of all rows in a row's prior."""
_FLAT = 1e-9
"""Weight of the flat prior in a row's prior."""
_OCCUPANCY_TOLERANCE = 1e-4
"""Tolerance of the occupancy, which is loose because that only serves to propose a policy."""
_ROUNDING = 1e-14
"""Share of the value under which rounding keeps a residual from falling."""
_KRYLOV_STEPS = 400
"""Largest number of steps in one Krylov solve."""
_ATTEMPTS = 30
"""Largest number of Krylov solves for a policy's value."""


class LastQuotaEvaluator(Evaluator):
    """Evaluator of tables by last quota and measurement.

    The true value u, (last quota, stocks), solves

        u[p, x] = Σ_y M[x, y]·(H[π(p, y), x] − cost(p, π(p, y))),
        H[q, x] = Σ_h I[q, h]·(profit(x, h) − penalty(x) + β (F u[q])(max(x − h, 0))).

    A table's quotas need not be on the grid: each is shared between its two neighbours, and charged its own cost.
    """

    def __init__(self, scenario: Scenario, start: Start, comm: Communicator) -> None:
        world, objective = scenario.world, scenario.objective
        assert objective.change
        mass = np.outer(world.quota.split(start.last_quota or 0.0), world.stock.split(start.stock))
        super().__init__(scenario, mass, comm)
        self._year, self._rules = Year(world, comm), objective.change
        self._payoff = self._year.profit - objective.penalty(world.stock)
        self._latest: QuotaChoice | None = None
        self._visits: Floats | None = None

    def first_passage(self, quota: Floats, targets: Sequence[Flags], years: int) -> list[float]:
        """Return the probability of reaching each target within `years`, by carrying forward the mass that has not."""
        safe, counter = [self._start * ~target for target in targets], Counter("risk: year", years, self.comm)
        for year in range(years):
            table = in_year(quota, year)
            safe = [self._year_after(table, mass) * ~target for mass, target in zip(safe, targets, strict=True)]
            counter.tick()
        return [probability(1 - float(mass.sum())) for mass in safe]

    def _yearly_means(self, quota: Floats, years: int, at_risk: Flags) -> YearlyMeans:
        means, mass = np.zeros((4, years)), self._start
        for year in range(years):
            if year < len(quota):
                figures = (quota[year], np.abs(quota[year] - self.quotas.values[:, None]), 1.0 * (quota[year] == 0))
                by_state = [figure @ self._year.likelihood for figure in figures]
            means[:, year] = *(np.vdot(mass, figure) for figure in by_state), mass.sum(axis=0) @ at_risk
            mass = self._year_after(in_year(quota, year), mass)
        return YearlyMeans._make(means)

    def _choice(self, table: Floats) -> QuotaChoice:
        if self._latest is None or not np.array_equal(self._latest.table, table):
            self._latest = QuotaChoice(self._year, table)
        return self._latest

    def _costs(self, table: Floats) -> Floats:
        """Return the cost of the table's change of quota, (last quota, measured)."""
        return self._rules.cost(table - self.quotas.values[:, None])

    def _quota_values(self, later: Floats) -> Floats:
        return self._payoff + self._discount * self._year.back(later)

    def _this_year(self, choice: QuotaChoice, *, charged: bool) -> Floats:
        if not charged:
            return choice.back(self._year.profit)
        return choice.back(self._payoff) - self._costs(choice.table) @ self._year.likelihood

    def _year_before(self, table: Floats, later: Floats, *, charged: bool = True) -> Floats:
        choice = self._choice(table)
        return self._this_year(choice, charged=charged) + self._discount * choice.back(self._year.back(later))

    def _year_after(self, table: Floats, mass: Floats) -> Floats:
        return self._year.forward(self._choice(table).forward(mass))

    def _for_ever(self, table: Floats, guess: Floats | None, *, charged: bool) -> Floats:
        choice = self._choice(table)
        payoff = self._this_year(choice, charged=charged)
        value = np.zeros(payoff.shape) if guess is None else guess

        def apply(values: Floats) -> Floats:
            return values - self._discount * choice.back(self._year.back(values))

        # The residual's sup norm bounds the error, so the Krylov solver is called until that is small enough.
        share = max(self.tolerance * (1 - self._discount), _ROUNDING)
        for _ in range(_ATTEMPTS):
            residual = payoff - apply(value)
            size, allowed = sup_norm(residual), share * max(sup_norm(value), sup_norm(payoff))
            if self.comm.bcast(lambda: size <= allowed):  # noqa: B023
                return value + residual
            gain = min(allowed / size / 4, 0.1)
            value = value + krylov_solve(apply, residual, self.comm, tolerance=gain, most_steps=_KRYLOV_STEPS)
        raise HpcsdpError(f"the true value did not converge: it is known only to {size / (1 - self._discount):.2g}.")

    def _accuracy(self, by_state: Floats) -> float:
        return self.tolerance * sup_norm(by_state)

    def _occupancy(self, quota: Floats) -> Floats:
        """Return the discounted occupancy.

        The previous one is the first guess, since a policy changes little between rounds.
        """
        choice = self._choice(quota[0])

        def system(mass: Floats) -> Floats:
            return mass - self._discount * self._year.forward(choice.forward(mass))

        self._visits = krylov_solve(
            system, self._start, self.comm, tolerance=_OCCUPANCY_TOLERANCE, most_steps=_KRYLOV_STEPS, guess=self._visits
        )
        return self._visits

    def _as_a_prior(self, mass: Floats) -> Floats:
        padded, flat = np.pad(mass, ((1, 1), (0, 0))), _FLAT / mass.shape[1]
        return mass + _NEIGHBOURS * (padded[:-2] + padded[2:]) + _ALL_ROWS * mass.sum(axis=0) + flat

    def _each_row(self, work: Callable[[int], Floats], dtype: type) -> Floats:
        """Return a row over the measurements for each last quota, worked out by the rank that holds it."""
        split = self._year.by_quota
        rows: Floats = np.array([work(row) for row in self.comm.tracked(range(split.start, split.stop))], dtype)
        return split.allgather(rows.reshape(-1, self.measured.points))

    def _best_quotas(self, prior: Floats, later: Floats) -> Indices:
        """Return the allowed q that maximises Σ_x prior[p, x] M[x, y] H[q, x]/P(y) − cost(p, q), for each p and y."""
        likelihood, quota_values = self._year.likelihood, self._quota_values(later)
        tie, triggered = TIE * sup_norm(quota_values), self._rules.triggered(self.measured.values, self.measured)
        evidence = np.maximum(prior @ likelihood.T, 1e-300)

        def best_in_row(row: int) -> Indices:
            charges = self._rules.charges(self.quotas.values[[row, row]], np.array([False, True]))
            allowed = np.flatnonzero(np.isfinite(charges[int(triggered.any())]))
            near = slice(allowed[0], allowed[-1] + 1)
            scores = likelihood @ (quota_values[near] * prior[row]).T / evidence[row, :, None]
            scores -= charges[triggered.astype(int), near]
            return near.start + (scores >= scores.max(axis=1, keepdims=True) - tie).argmax(axis=1)

        return self._each_row(best_in_row, np.intp)

    def _expected_value(self, table: Floats, prior: Floats, later: Floats) -> Floats:
        return self._given_the_measurement(table, prior, self._quota_values(later)) - self._costs(table)

    def _expected_escapement(self, table: Floats, prior: Floats) -> Floats:
        return self._given_the_measurement(table, prior, self._year.escapement())

    def _given_the_measurement(self, table: Floats, prior: Floats, by_quota: Floats) -> Floats:
        """Return E by_quota[π(p, y), x] under the posterior of the stock, (last quota, measured)."""
        policy = self.quotas.nearest(table)

        def in_row(row: int) -> Floats:
            joint = self._year.likelihood * prior[row]
            return np.einsum("yx,yx->y", joint, by_quota[policy[row]]) / np.maximum(joint.sum(axis=1), 1e-300)

        return self._each_row(in_row, float)
