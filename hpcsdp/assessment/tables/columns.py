"""One series of a table with its values by year, and the ledger of what was used and left out."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from hpcsdp.assessment.tables.cells import (
    MOST_QUOTED,
    UNSAVED,
    decimal_marks,
    is_blank,
    is_error,
    is_number,
    letters,
    listed,
    number_of,
    text_of,
)
from hpcsdp.assessment.tables.layout import Table
from hpcsdp.assessment.tables.names import Role, role_of_group, role_under
from hpcsdp.assessment.tables.sheets import Grid, Sheet
from hpcsdp.assessment.tables.times import Time
from hpcsdp.runtime.errors import ARG, InputError

_WITH_ITS_ERROR = re.compile(r"[\d.,]+ *(±|\+/?-|[(\[]) *[\d.]")
"""Pattern of a value with its error, such as "3.1 ± 0.4" or "3.1 (0.4)"."""
_MOST_OFFERED = 8
"""Most columns that a question names, so that it stays a few lines long."""
_JUMP = 30
"""Ratio beyond which two values come closer if the smaller is read as thousands (about the root of 1,000)."""


class Entry(NamedTuple):
    """One cell of a series, with its place in the sheet and its time."""

    row: int
    column: int
    time: Time
    cell: Any

    @property
    def address(self) -> str:
        """Name of the cell in a spreadsheet, such as B2."""
        return f"{letters(self.column)}{self.row}"


@dataclass(eq=False)
class Column:
    """One series of a table, whether it runs down a column or is picked out of a long table."""

    table: Table
    number: int
    """Number of the table's column. In a long table several series share one."""
    own_name: str
    groups: tuple[str, ...]
    """Headings above the series, or the keys that pick its rows out of a long table."""
    unit: str
    entries: list[Entry]
    mark: str | None
    """Decimal mark, if the user gave it."""
    fault: str = ""
    """Reason why the series cannot be read, which is raised only if its values are needed."""
    of_a_fleet: bool = False
    name: str = ""
    """Shortest name that tells it from the table's other series."""
    key: tuple[str, ...] = ()
    """Labels that pick its rows out of a long table. Series of one key lie side by side."""
    unique_name: str = ""
    """Shortest name that tells it from the series of all tables, which questions offer and flags accept."""
    caution: str = ""
    """Warning about its numbers, for a doubt that is too slight for a question."""

    @property
    def full_name(self) -> str:
        """Own name, preceded by the headings above it."""
        return " ".join((*self.groups, self.own_name)).strip()

    @property
    def origin(self) -> tuple[Table, int]:
        """Table and column that it was read from."""
        return self.table, self.number

    @property
    def long_name(self) -> str:
        """Name, preceded by the table's title or the sheet's label."""
        return f"{self.table.title or self.table.sheet.label} {self.name}"

    @cached_property
    def role(self) -> Role:
        """Role implied by its own name and headings, or failing those by its table."""
        own = role_under(self.groups, self.own_name)
        return own if own != "unknown" else self.role_of_table

    @property
    def role_of_table(self) -> Role:
        """Role implied by the table's title, or else by the name of the sheet or file."""
        roles = map(role_of_group, (self.table.title, self.table.sheet.label))
        return next((role for role in roles if role != "unknown"), "unknown")

    @property
    def is_named(self) -> bool:
        """Whether its own name or headings imply a role."""
        return role_under(self.groups, self.own_name) != "unknown"

    @cached_property
    def has_numbers(self) -> bool:
        """Whether any cell holds a number. #REF! and "90 ± 12" count, so that they are refused and not skipped."""
        return any(is_number(c) or is_error(c) or _WITH_ITS_ERROR.match(text_of(c)) for *_, c in self.filled)

    @cached_property
    def filled(self) -> list[Entry]:
        """Entries that are not blank, in the order of their years."""
        return sorted((entry for entry in self.entries if not is_blank(entry.cell)), key=lambda entry: entry.time.year)

    @property
    def is_one_number(self) -> bool:
        """Whether it has a single value, as a constant does in a wide table."""
        return len(self.filled) == 1

    @property
    def in_percent(self) -> bool:
        """Whether its cells carry a percent sign, which `values` drops."""
        return any(text_of(entry.cell).endswith("%") for entry in self.entries)

    def place(self, year: int) -> str:
        """Describe where a year's cell is, for a message."""
        entry = next((entry for entry in self.entries if entry.time.year == year), None)
        return self._place(entry) if entry else f'{self.table.name}, year {year}, column "{self.name}"'

    def _place(self, entry: Entry) -> str:
        row = f"{self.table.name}, row {entry.row} (year {entry.time.year})"
        return f'{row}, column "{self.name}" (cell {entry.address})'

    @cached_property
    def values(self) -> list[float]:
        """Number in each entry, with NaN for a blank. A cell that cannot be read raises an `InputError`."""
        if self.fault:
            raise InputError(self.fault)
        cells = [c.strip().removesuffix("%") if isinstance(c, str) else c for *_, c in self.entries]
        mark = self.mark or self._decimal_mark(cells)
        values = [number_of(cell, mark) for cell in cells]
        if bad := [entry for entry, value in zip(self.entries, values, strict=True) if value is None]:
            what = f'"{text_of(bad[0].cell)[:MOST_QUOTED]}" is not a number.'
            if bad[0].cell == UNSAVED:
                what = "its formula has no saved value. Open the workbook in a spreadsheet program, and save it."
            others = f" The cells {listed((entry.address for entry in bad[1:]), 20, '')} are not numbers either."
            raise InputError(f"{self._place(bad[0])}: {what}{others * (len(bad) > 1)}")
        numbers = [value for value in values if value is not None]
        if self.mark is None and mark == "." and self.role != "error":
            self._check_points(cells, numbers)
        return numbers

    def _decimal_mark(self, cells: list[Any]) -> str:
        marks = decimal_marks(cells) or self.table.decimal_marks
        for entry in self.entries if len(marks) != 1 else ():
            if "," in text_of(entry.cell) and is_number(entry.cell):
                raise self._which_mark(entry, "comma")
        return "," if marks == {","} else "."

    def _check_points(self, cells: list[Any], values: list[float]) -> None:
        """Ask about 1.336 beside 831, and about catches that are all like 1.336 where a comma may be the decimal mark.

        A spreadsheet that took 1.300 for a number holds 1.3, so the cells of a workbook are in doubt too. The numbers
        of an array or a frame never are.
        """
        sheet = self.table.sheet
        dotted = [n for n, value in enumerate(values) if 1 <= value < 1000 and "." in text_of(cells[n])]
        if not dotted or decimal_marks(cells) or any(round(value, 3) != value for value in values if value == value):
            return
        is_typed = isinstance(cells[dotted[0]], str)
        if (sheet.kind == "memory" and not is_typed) or any(0 < value < 1 for value in values):
            return
        whole = [value for n, value in enumerate(values) if value > 0 and n not in dotted]
        if whole and max(whole) < 1000:
            small = [values[n] for n in dotted]
            as_thousands = [1000 * value if n in dotted else value for n, value in enumerate(values)]
            doubt = median(whole) > max(_JUMP * min(small), 10 * median(small))
            doubt = doubt and _roughness(as_thousands) < _roughness(values)
            is_rounder = all(round(value, 1) == value for value in small) and any(value % 100 for value in whole)
            if doubt and is_rounder and not is_typed:  # thousands that all end in 00 would be a great coincidence
                self.caution = (
                    f"{self._place(self.entries[dotted[0]])}: {small[0]:g} is far below the other values, and is taken "
                    "as it stands. If its point marks thousands, correct the cell."
                )
                return
        else:
            is_foreign = sheet.has_semicolons or (sheet.kind == "worksheet" and is_typed)
            doubt = is_foreign and not whole and self.role == "catch" and not self.table.decimal_marks
        if doubt:
            raise self._which_mark(self.entries[dotted[0]], "point")

    def _which_mark(self, entry: Entry, mark: str) -> InputError:
        cure = f"Say which mark the decimals have, with {ARG.decimal} point or {ARG.decimal} comma."
        if not isinstance(entry.cell, str):
            cure = f"If it is thousands, correct the cells. If not, give {ARG.decimal} point."
        return InputError(
            f'{self._place(entry)}: the {mark} in "{text_of(entry.cell)}" could mark decimals or thousands. {cure}'
        )

    @cached_property
    def by_year(self) -> dict[int, float]:
        """Sum of each year's values, for the years that have any."""
        sums: dict[int, float] = {}
        for entry, value in zip(self.entries, self.values, strict=True):
            if not math.isnan(value):
                sums[entry.time.year] = sums.get(entry.time.year, 0.0) + value
        return sums

    @cached_property
    def readable(self) -> dict[int, float]:
        """Values by year for comparing series: `by_year`, or none if the series cannot be read."""
        try:
            return self.by_year
        except InputError:
            return {}

    @property
    def is_whole(self) -> bool:
        """Whether all its values are whole numbers, as counts are."""
        return all(value.is_integer() for value in self.readable.values())

    def check_range(self, what: str) -> None:
        """Refuse negative or absurd values. `what` names one in the message, as in "a catch"."""
        for entry, value in zip(self.entries, self.values, strict=True):
            if value < 0:
                raise InputError(f"{self._place(entry)}: {what} cannot be negative, and is {value:g}.")
            if value > 1e30 or 0 < value < 1e-30:
                raise InputError(f"{self._place(entry)}: {value:g} is too large or too small to be {what}.")


def _roughness(values: list[float]) -> float:
    """Sum the absolute changes in the log from one positive value to the next."""
    return sum(abs(math.log(b / a)) for a, b in pairwise(value for value in values if value > 0))


def give_unique_names(columns: list[Column]) -> None:
    """Name each series by itself, or failing that with its sheet, or failing that with its first cell too."""
    short = Counter(column.name.casefold() for column in columns)
    long = Counter(column.long_name.casefold() for column in columns)
    for column in columns:
        column.unique_name = column.name if short[column.name.casefold()] == 1 else column.long_name.strip()
        if short[column.name.casefold()] > 1 and long[column.long_name.casefold()] > 1 and column.entries:
            column.unique_name += f" from {column.entries[0].address}"


def offered(columns: list[Column]) -> str:
    """List a few columns for a question, by names that the flags accept."""
    return listed((column.unique_name for column in columns), most=_MOST_OFFERED)


def names_of(columns: list[Column]) -> str:
    """List the columns' names for a message. Those that share a name are shown with their tables'."""
    counts = Counter(column.name for column in columns)
    return listed((column.name if counts[column.name] == 1 else column.long_name for column in columns), most=40)


@dataclass
class Ledger:
    """Record of what was used, left out and doubted while the tables were read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Things that may make the fit wrong, though they do not stop the reading."""
    reasons: dict[Column, str] = field(default_factory=dict)
    """Reason why each unused column was left out."""
    ignored: list[str] = field(default_factory=list)
    """Arguments of --ignore that have been applied."""
    loose: list[tuple[Sheet, Grid]] = field(default_factory=list)
    """Each sheet that was read, with its cells that lie in no table."""

    def leave_out(self, columns: list[Column], reason: str) -> None:
        """Record why columns are unused. A column keeps the first reason that it was given."""
        self.reasons = self.reasons | {column: reason for column in columns if column not in self.reasons}
