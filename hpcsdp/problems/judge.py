"""What a policy truly earns in a world, and where it takes the stock, with no sampling."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hpcsdp.arrays import Flags, Floats, Indices
from hpcsdp.linalg.grid import Grid
from hpcsdp.model.objective import Objective
from hpcsdp.parallel.team import Team

TOLERANCE = 1e-9
"""True values are solved for to this share of the largest."""
NEGLIGIBLE = 1e-12
"""A probability under this is rounding, and is reported as 0."""


class Valuation(NamedTuple):
    """A policy table, (years, last quotas, measured) in stock units, with what it earns."""

    quota: Floats
    true_value: float
    """From the start."""
    by_state: Floats
    """From each true state, in the first year."""
    accuracy: float


@dataclass(frozen=True, kw_only=True)
class Performance:
    """A policy from one start. The last three figures are over the first years, and the first two over all of them."""

    true_value: float
    """Discounted profit, less costs of change and penalties."""
    true_profit: float
    """Discounted profit alone."""
    variability: float
    """Σ E|q_t − q_(t−1)| / Σ E q_t."""
    closed_share: float
    """The mean probability of a quota of 0."""
    worst_year_risk: float
    """The highest probability of starting a year under the limit."""


class YearlyMeans(NamedTuple):
    """Expectations in each of the first years, each (years,)."""

    quota: Floats
    change: Floats
    closed: Floats
    at_risk: Floats


def performance_of(true_value: float, true_profit: float, yearly: YearlyMeans) -> Performance:
    """A fishery that is closed from the first year on has no mean quota: its variability is 100% if it was open."""
    quota, change, years = float(yearly.quota.sum()), float(yearly.change.sum()), max(len(yearly.quota), 1)
    return Performance(
        true_value=true_value,
        true_profit=true_profit,
        variability=max(change, 0.0) / quota if quota > NEGLIGIBLE * change else float(change > 0),
        closed_share=probability(float(yearly.closed.sum()) / years),
        worst_year_risk=probability(float(yearly.at_risk.max(initial=0))),
    )


def probability(computed: float) -> float:
    return min(computed, 1.0) if computed > NEGLIGIBLE else 0.0


class Judge(ABC):
    """Follows the true stock under policy tables, from one start. All ranks of `team` must call each method.

    A table is `quota[year, last quota, measured]`, as in `QuotaTable`.
    """

    objective: Objective
    team: Team
    measured: Grid
    quotas: Grid

    @abstractmethod
    def value(self, quota: Floats, like: Valuation | None = None) -> Valuation:
        """The true value. That of a similar policy, `like`, makes it quicker to find."""

    @abstractmethod
    def true_profit(self, found: Valuation) -> float:
        """The true value with no costs of change and no penalties."""

    @abstractmethod
    def yearly_means(self, quota: Floats, years: int, limit: float | None) -> YearlyMeans:
        """With the risk taken of a stock under `limit`, or under the objective's own if that is None."""

    @abstractmethod
    def first_passage(self, quota: Floats, targets: Sequence[Flags], years: int) -> list[float]:
        """For each set of stocks, the probability of being in it at the start or after any of `years` years."""

    @abstractmethod
    def propose(self, found: Valuation) -> Indices:
        """The table of quota numbers that most raises the true value, to first order.

        It is one Bellman step with the policy's own distribution of stocks as the prior, and its true value as next
        year's.
        """

    @abstractmethod
    def expectations(self, found: Valuation) -> tuple[Floats, Floats]:
        """Given the measurement, for stocks as the policy meets them: the true value in each year, shaped as the
        table, and the first year's escapement."""

    @abstractmethod
    def quota_values(self, found: Valuation) -> list[Floats]:
        """H[q, x] for each year of the table: the true value of quota q at stock x, if the table is followed after."""

    def performance(self, found: Valuation, years: int, limit: float | None = None) -> Performance:
        yearly = self.yearly_means(found.quota, min(years, self.objective.years or years), limit)
        return performance_of(found.true_value, self.true_profit(found), yearly)
