"""What a policy truly earns in a world, and where it takes the stock, with no sampling."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from hpcsdp.arrays import Flags, Floats, Indices
from hpcsdp.linalg.grid import Grid
from hpcsdp.model.objective import Objective
from hpcsdp.parallel.team import Team
from hpcsdp.simulation.scores import Performance, YearlyMeans, performance_of

TOLERANCE = 1e-9
"""True values are solved for to this share of the largest."""


class Valuation(NamedTuple):
    """A policy table, (years, last quotas, measured) in stock units, with what it earns."""

    quota: Floats
    true_value: float
    """From the start."""
    by_state: Floats
    """From each true state, in the first year."""
    accuracy: float


class Judge(ABC):
    """Follows the true stock under policy tables, from one start. All ranks of `team` must call each method.

    A table is `quota[year, last quota, measured]`, as in `QuotaTable`.
    """

    objective: Objective
    team: Team
    measured: Grid
    quotas: Grid
    tolerance = TOLERANCE
    """A rough search may raise this. Dense solves ignore it."""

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
