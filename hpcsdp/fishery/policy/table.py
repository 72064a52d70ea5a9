"""This module holds a policy as a table with named axes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.fishery.simulation.loop import Managers
from hpcsdp.runtime.arrays import Floats


def in_year(by_year: Sequence[Floats] | Floats, year: int) -> Floats:
    """Return one year of a table. Its last year stands for all later ones."""
    return by_year[min(year, len(by_year) - 1)]


class Lookup(ABC):
    """This class represents a policy that remembers nothing but last year's quota."""

    @property
    def years(self) -> int:
        """Return the number of years in which the policy can differ. In later years it is as in the last of them."""
        return 1

    @abstractmethod
    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats: ...

    def tabulated(self, measured: Grid, last_quotas: Floats) -> Floats:
        """Return the quotas at these measurements and last quotas, with the shape (years, last quotas, measured)."""
        return np.array([self.look_up(*np.meshgrid(measured.values, last_quotas), year) for year in range(self.years)])

    def managers(self, last_quota: Floats) -> Managers:
        return _TableManagers(self, np.asarray(last_quota))


@dataclass(frozen=True, eq=False)
class QuotaTable(Lookup):
    """The table holds `quota[year, last quota, measured]`, in stock units.

    An axis of length 1 is one that the quota does not depend on. `change` is given if it depends on the last quota.
    """

    quota: Floats
    measured: Grid
    change: ChangeRules | None = None

    @property
    def years(self) -> int:
        return len(self.quota)

    def tabulated(self, measured: Grid, last_quotas: Floats) -> Floats:
        rows = np.zeros(1) if self.change is None else self.change.quotas.values
        is_own = measured == self.measured and np.array_equal(rows, last_quotas)
        return self.quota if is_own else super().tabulated(measured, last_quotas)

    def in_year(self, year: int) -> Floats:
        """Return the quotas of a year that is counted from 0, with the shape (last quota, measured)."""
        return in_year(self.quota, year)

    def look_up(self, measured: Floats, last_quota: Floats, year: int = 0) -> Floats:
        """Return the quota for measurements and last quotas that need not be on the grids.

        A table by measurement alone is interpolated. Any other is read at the nearest point and then held within the
        limits, because a quota between two points would pay a fixed cost every year.
        """
        table = self.in_year(year)
        if self.change is None:
            below, share = self.measured.bracket(measured)
            return table[0, below] + share * (table[0, below + 1] - table[0, below])
        quotas = self.change.quotas
        wanted = quotas.nearest(table[quotas.nearest(last_quota), self.measured.nearest(measured)])
        return quotas.values[self.change.clip(wanted, last_quota, self.change.triggered(measured, self.measured))]

    def resampled(self, measured: Grid, change: ChangeRules | None) -> Floats:
        """Return the table on another measured grid, and under these rules with their grid of last quotas."""
        rows = np.zeros(1) if change is None else change.quotas.values
        table, (seen, last_quota) = Lookup.tabulated(self, measured, rows), np.meshgrid(measured.values, rows)
        if change is None:
            return table
        return rows[change.clip(change.quotas.nearest(table), last_quota, change.triggered(seen, measured))]


@dataclass
class _TableManagers:
    """These managers look each quota up in a table."""

    table: Lookup
    last_quota: Floats
    year: int = 0

    def decide(self, measured: Floats) -> Floats:
        return self.table.look_up(measured, self.last_quota, self.year)

    def learn(self, quota: Floats, catch: Floats) -> None:
        self.last_quota, self.year = quota, self.year + 1
