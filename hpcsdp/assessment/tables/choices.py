"""The user's instructions for reading tables whose headings are not enough."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from hpcsdp.assessment.tables.cells import listed
from hpcsdp.runtime.checks import check_number
from hpcsdp.runtime.errors import ARG, InputError

ERROR_KINDS = ("log", "cv", "percent", "units", "none")
"""Scales of an index's errors: its log, a fraction or a percentage of it, its own units, or left out."""
DECIMAL_MARKS = {"point": ".", "comma": ","}
BLANKS = ("zero", "unknown")
EVERY = ""
"""Stand-in for an index's name that means all indices."""
LARGEST_ERROR = 3.0
"""Largest standard error of a log. It is a factor of 400 either way, so larger ones must be in other units."""


class Choices(NamedTuple):
    """The user's instructions for reading the tables, all optional."""

    catch: Sequence[str] = ()
    """Columns whose sum is the catch."""
    indices: Sequence[str] = ()
    stock: str | None = None
    effort: str | None = None
    sheets: Sequence[str] = ()
    errors: Mapping[str, str] = MappingProxyType({})
    """One of `ERROR_KINDS`, by index."""
    timing: Mapping[str, float] = MappingProxyType({})
    """Fraction of the year that has passed at the survey, by index."""
    catch_errors: Mapping[str, float] = MappingProxyType({})
    """Standard error of the log catch, by year or by a span such as "1990-1999"."""
    blanks: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    year: str | None = None
    """Column of the years, in a table that has several columns of times."""
    split: Sequence[str] = ()
    """Columns whose labels tell one index from another."""
    ignore: Sequence[str] = ()
    """Columns and ranges of cells to treat as absent."""
    error_columns: Mapping[str, Sequence[str]] = MappingProxyType({})
    """Column of each index's errors, or the two columns of the lower and upper ends of its interval."""
    cells: Sequence[Mapping[str, str]] = ()
    """Tables given cell by cell. Each maps "year", and the name of each series, to a range."""

    @property
    def given(self) -> dict[str, Any]:
        """Choices that were made, by the name of their field."""
        return {name: own for name, own in self._asdict().items() if own}

    @property
    def decimal_mark(self) -> str | None:
        """Decimal mark, "." or ",", if the user gave it."""
        return DECIMAL_MARKS.get(self.decimal or "")

    def check(self) -> None:
        """Raise an `InputError` for an unknown word or a number out of range."""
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
