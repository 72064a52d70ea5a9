"""Policy of one stock as a table with named axes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsdp.fishery.grid import Grid
from hpcsdp.fishery.model.quota_change import ChangeRules
from hpcsdp.fishery.simulator import QuotaRule
from hpcsdp.runtime.arrays import Floats


def in_year(by_year: Sequence[Floats] | Floats, year: int) -> Floats:
    """Return one year of a table. Its last year stands for all later ones."""
    return by_year[min(year, len(by_year) - 1)]


class Lookup(QuotaRule):
    """Policy that can be written as a table, and so evaluated exactly."""

    @property
    def years(self) -> int:
        """Number of years in which the policy can differ. In later years it is as in the last of them."""
        return 1

    def tabulated(self, measured: Grid, last_quotas: Floats) -> Floats:
        """Return the quotas at these measurements and last quotas, with the shape (years, last quotas, measured)."""
        return np.array([self.look_up(*np.meshgrid(measured.values, last_quotas), year) for year in range(self.years)])

    def resampled(self, measured: Grid, change: ChangeRules | None) -> Floats:
        """Return the policy as a table on a measured grid, and under these rules with their grid of last quotas."""
        rows = np.zeros(1) if change is None else change.quotas.values
        table, (seen, last_quota) = Lookup.tabulated(self, measured, rows), np.meshgrid(measured.values, rows)
        if change is None:
            return table
        return rows[change.clip(change.quotas.nearest(table), last_quota, change.triggered(seen, measured))]


@dataclass(frozen=True, eq=False)
class QuotaTable(Lookup):
    """Table of `quota[year, last quota, measured]`, in stock units.

    An axis of length 1 is one that the quota does not depend on. `change` is given if it depends on the last quota.
    """

    quota: Floats
    measured: Grid
    change: ChangeRules | None = None

    @property
    def years(self) -> int:
        """Number of years in the table."""
        return len(self.quota)

    def tabulated(self, measured: Grid, last_quotas: Floats) -> Floats:
        """Return the table itself if these are its axes, and else its look-ups on them."""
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
