"""This module holds a stock's yearly catches, survey indices and effort."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.runtime.arrays import Floats, Indices

ZEROS_AS_GAPS = "and the fit takes a 0 for a year with no survey"
"""These words are in the warning about surveys of 0. The advice looks for them, to put that warning first."""
EXAMPLE = "simulated-stock"
EXAMPLE_FILE = Path(__file__).with_name(f"{EXAMPLE}.csv")


def _not_given() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, kw_only=True, eq=False)
class StockData:
    """This class holds catches in T consecutive years, and J indices in those years and the next."""

    name: str
    first_year: int
    catch: Floats
    """This is each year's catch, of shape (T,), and NaN where it is not known."""
    index_names: tuple[str, ...]
    index: Floats
    """These are the indices, of shape (J, T + 1), and NaN where there is no value."""
    standard_error: Floats = field(default_factory=_not_given)
    """This is the standard error of the log of each index value, of shape (J, T + 1), and 0 where none was given."""
    timing: Floats = field(default_factory=_not_given)
    """This is the share of its year that had passed when each index value was measured, of shape (J, T + 1). At 0 it is
    before any catch.
    """
    catch_error: Floats = field(default_factory=_not_given)
    """This is the standard error of the log of each catch, of shape (T,), and 0 where none was given."""
    effort: Floats = field(default_factory=_not_given)
    """This is each year's effort, of shape (T,), and NaN where there is no value."""
    notes: tuple[str, ...] = ()
    """These say which columns were taken as what, and what was left out."""
    warnings: tuple[str, ...] = ()
    """These say what may make the fit wrong, though the reading is not in doubt."""

    def __post_init__(self) -> None:
        defaults = dict.fromkeys(["standard_error", "timing"], np.zeros(self.index.shape))
        defaults |= {"catch_error": np.zeros(self.catch.shape), "effort": np.full(self.catch.shape, np.nan)}
        for name, default in defaults.items():
            if not getattr(self, name).size:
                object.__setattr__(self, name, default)

    @property
    def years(self) -> Indices:
        """Return the years, (T + 1,). The last is the year after the last catch, which the advice is for."""
        return np.arange(self.first_year, self.first_year + len(self.catch) + 1, dtype=np.int32)

    @property
    def has_effort(self) -> bool:
        return bool(np.isfinite(self.effort).any())

    @property
    def summary(self) -> dict[str, Any]:
        """Return the table as it was understood, with None for no value.

        The year after the catches is in it if surveyed.
        """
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
        """Return the table that was understood as rows of text under a header, without the columns that
        hold nothing.
        """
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
