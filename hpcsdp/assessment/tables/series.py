"""A stock's yearly catches, survey indices and effort."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.runtime.arrays import Floats, Indices

ZEROS_AS_GAPS = "and the fit takes a 0 for a year with no survey"
"""Part of the warning about surveys of 0, by which the advice finds that warning to put it first."""
EXAMPLE = "simulated-stock"
EXAMPLE_FILE = Path(__file__).with_name(f"{EXAMPLE}.csv")


def _not_given() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, kw_only=True, eq=False)
class StockData:
    """Catches in T consecutive years, and J indices in those years and the next."""

    name: str
    first_year: int
    catch: Floats
    """Catch in each year, (T,), with NaN where it is unknown."""
    index_names: tuple[str, ...]
    index: Floats
    """Indices, (J, T + 1), with NaN where there is no value."""
    standard_error: Floats = field(default_factory=_not_given)
    """Standard error of the log of each index value, (J, T + 1), with 0 where none was given."""
    timing: Floats = field(default_factory=_not_given)
    """Fraction of the year that had passed at each index value, (J, T + 1). A survey at 0 precedes any catch."""
    catch_error: Floats = field(default_factory=_not_given)
    """Standard error of the log of each catch, (T,), with 0 where none was given."""
    effort: Floats = field(default_factory=_not_given)
    """Effort in each year, (T,), with NaN where there is no value."""
    notes: tuple[str, ...] = ()
    """Account of which columns were taken as what, and what was left out."""
    warnings: tuple[str, ...] = ()
    """Things that may make the fit wrong, though they did not stop the reading."""

    def __post_init__(self) -> None:
        defaults = dict.fromkeys(["standard_error", "timing"], np.zeros(self.index.shape))
        defaults |= {"catch_error": np.zeros(self.catch.shape), "effort": np.full(self.catch.shape, np.nan)}
        for name, default in defaults.items():
            if not getattr(self, name).size:
                object.__setattr__(self, name, default)

    @property
    def years(self) -> Indices:
        """Years, (T + 1,). The last is the year after the last catch, which the advice is for."""
        return np.arange(self.first_year, self.first_year + len(self.catch) + 1, dtype=np.int32)

    @property
    def has_effort(self) -> bool:
        """Whether any year has an effort."""
        return bool(np.isfinite(self.effort).any())

    @property
    def summary(self) -> dict[str, Any]:
        """Data as JSON, with None for no value. The year after the last catch is included if it has a survey."""
        years = len(self.catch) + bool(np.isfinite(self.index[:, -1]).any())

        def by_year(values: Floats) -> list[float | None]:
            return [None if np.isnan(value) else value for value in np.append(values, np.nan)[:years].tolist()]

        def by_index(values: Floats) -> dict[str, list[float | None]]:
            rows = np.where(np.isnan(self.index), np.nan, values)
            return dict(zip(self.index_names, map(by_year, rows), strict=True))

        return {
            "stock": self.name,
            "year": self.years[:years].tolist(),
            "catch": by_year(self.catch),
            "indices": by_index(self.index),
            "standard_errors": by_index(np.where(self.standard_error > 0, self.standard_error, np.nan)),
            "timing": by_index(self.timing),
            "catch_errors": by_year(np.where(self.catch_error > 0, self.catch_error, np.nan)),
            "effort": by_year(self.effort),
            "columns": list(self.notes),
            "warnings": list(self.warnings),
        }

    @property
    def as_understood(self) -> list[list[str]]:
        """Data as rows of text under a header, without the columns that hold nothing."""
        found = self.summary
        columns = [("year", found["year"]), ("catch", found["catch"])]
        optional = [("catch: se of log", found["catch_errors"]), ("effort", found["effort"])]
        for name, values in found["indices"].items():
            optional += [(name, values), (f"{name}: se of log", found["standard_errors"][name])]
            optional += [(f"{name}: time in year", found["timing"][name])]
        columns += [(name, values) for name, values in optional if any(values)]
        texts = [
            [name, *("" if value is None else f"{value:.{3 if 'se of' in name else 10}g}" for value in values)]
            for name, values in columns
        ]
        return [list(row) for row in zip(*texts, strict=True)]
