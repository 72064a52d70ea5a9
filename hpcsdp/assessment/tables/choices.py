"""This module holds what the user says about the tables, where their names do not."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from hpcsdp.assessment.tables.cells import listed
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import ARG, InputError

ERROR_KINDS = ("log", "cv", "percent", "units", "none")
"""An error may be that of the index's log, a share or a percentage of the index, or in its units; or be left out."""
DECIMAL_MARKS = {"point": ".", "comma": ","}
BLANKS = ("zero", "unknown")
EVERY = ""
"""In place of an index's name, this stands for all of them."""
LARGEST_ERROR = 3.0
"""A standard error of a log above this is a factor of 400 either way, so it must be in other units."""


class Choices(NamedTuple):
    """These are the user's instructions on how to read the tables. All are optional."""

    catch: Sequence[str] = ()
    """These columns are added up to give the catch."""
    indices: Sequence[str] = ()
    stock: str | None = None
    effort: str | None = None
    sheets: Sequence[str] = ()
    errors: Mapping[str, str] = MappingProxyType({})
    """This holds one of `ERROR_KINDS` for each index that it names."""
    timing: Mapping[str, float] = MappingProxyType({})
    """This is the share of its year that has passed when each index is measured."""
    catch_errors: Mapping[str, float] = MappingProxyType({})
    """This is the standard error of the log catch, for a year or for years such as "1990-1999"."""
    blanks: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    year: str | None = None
    """This column holds the years, in a table that has several columns of times."""
    split: Sequence[str] = ()
    """The labels in these columns tell one index from another."""
    ignore: Sequence[str] = ()
    """The table is read as if these columns, and ranges of cells, were not there."""
    error_columns: Mapping[str, Sequence[str]] = MappingProxyType({})
    """For each index, this names the column of its errors, or the two that hold the lower and the upper end of its
    interval.
    """
    cells: Sequence[Mapping[str, str]] = ()
    """These tables are named cell by cell. Each maps "year", and the name of each series, to a range."""

    @property
    def given(self) -> dict[str, Any]:
        """Return the choices that were made, by the name of their field."""
        return {name: own for name, own in self._asdict().items() if own}

    @property
    def decimal_mark(self) -> str | None:
        """Decimal mark, "." or ",", if the user gave it."""
        return DECIMAL_MARKS.get(self.decimal or "")

    def check(self) -> None:
        words = [(ARG.errors, kind, [*ERROR_KINDS]) for kind in self.errors.values()]
        words.append((ARG.blanks, self.blanks or "zero", [*BLANKS]))
        words.append((ARG.decimal, self.decimal or "point", [*DECIMAL_MARKS]))
        for flag, word, allowed in words:
            if word not in allowed:
                raise InputError(f'{flag} "{word}" is not allowed: it must be one of {listed(allowed)}.')
        for fraction in self.timing.values():
            check_number(ARG.timing, fraction, 0, 1, ", the share of the year that has passed")
        for error in self.catch_errors.values():
            check_number(ARG.catch_errors, error, 0, LARGEST_ERROR, ", so about 30% is 0.3")
