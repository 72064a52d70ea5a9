"""A stock's yearly catches and survey indices."""

from dataclasses import dataclass

import numpy as np

from hpcsdp.arrays import Floats, Indices


@dataclass(frozen=True, kw_only=True, eq=False)
class StockData:
    """Catches in T consecutive years, and J indices in those years and the next. A survey comes before the catch."""

    name: str
    first_year: int
    catch: Floats
    """(T,)."""
    index_names: tuple[str, ...]
    index: Floats
    """(J, T + 1), and NaN where there is no value."""
    standard_error: Floats
    """Of the log of each index value, (J, T + 1), and 0 where none was given."""
    notes: tuple[str, ...] = ()
    """Which columns were taken as what, and what was left out."""

    @property
    def years(self) -> Indices:
        """(T + 1,). The last is the year after the last catch, which the advice is for."""
        return np.arange(self.first_year, self.first_year + len(self.catch) + 1, dtype=np.int32)
