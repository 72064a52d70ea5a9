"""Finding the table in a sheet: its header under any preamble, its years, and one stock's rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hpcsdp.errors import InputError
from hpcsdp.stockdata.cells import decimal_marks, is_blank, is_number, number_of, text_of, year_of
from hpcsdp.stockdata.names import Role, role_of
from hpcsdp.stockdata.sheets import Sheet

MOST_YEARS, MOST_COLUMNS = 300, 500
_LONGEST_PREAMBLE, _ROWS_OF_UNITS = 500, 3
_CALENDAR = range(1500, 2500)
"""A column of years that is not named as one must lie in this range."""
_LONGEST_NAME = 120


class Row(NamedTuple):
    number: int
    year: int
    cells: list[Any]


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    label: str
    header: list[str]
    year_column: int
    rows: list[Row]
    stock: str | None
    """The stock that a column of the table names."""

    @property
    def columns(self) -> list["Column"]:
        return [Column(self, number) for number in range(len(self.header)) if number != self.year_column]

    @cached_property
    def decimal_marks(self) -> set[str]:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


class Column(NamedTuple):
    table: Table
    number: int

    @property
    def name(self) -> str:
        return self.table.header[self.number]

    @property
    def role(self) -> Role:
        return role_of(self.name)

    @property
    def has_numbers(self) -> bool:
        return any(is_number(row.cells[self.number]) for row in self.table.rows)

    def place(self, year: int) -> str:
        """Where a year's cell is, for a message."""
        row = next(row for row in self.table.rows if row.year == year)
        return f'{self.table.name}, row {row.number} (year {year}), column "{self.name}"'

    def by_year(self) -> dict[int, float]:
        """NaN where a value is missing."""
        cells = {row.year: row.cells[self.number] for row in self.table.rows}
        marks = decimal_marks(cells.values()) or self.table.decimal_marks
        values = {}
        for year, cell in cells.items():
            if len(marks) != 1 and "," in text_of(cell) and is_number(cell):
                raise InputError(
                    f'{self.place(year)}: the comma in "{text_of(cell)}" could mark decimals or thousands. '
                    "Save the numbers with one decimal mark and no separator of thousands."
                )
            if (value := number_of(cell, "," if marks == {","} else ".")) is None:
                raise InputError(f'{self.place(year)}: "{text_of(cell)[:40]}" is not a number.')
            values[year] = value
        return values


def find_table(sheet: Sheet, stock: str | None) -> Table | None:
    """The first reading of the sheet in which a header stands over a column of years."""
    for rows in sheet.readings:
        filled = [(number, cells) for number, cells in enumerate(rows, 1) if any(map(text_of, cells))]
        for by_name in (True, False):
            for at, (_, cells) in enumerate(filled[:_LONGEST_PREAMBLE]):
                if found := _header(cells, [row for _, row in filled[at + 1 : at + 2 + _ROWS_OF_UNITS]], by_name):
                    return _table(sheet, *found, filled[at + 1 :], stock)
    return None


def _header(cells: list[Any], following: list[list[Any]], by_name: bool) -> tuple[list[str], int] | None:
    """The names in this row and the number of the years' column, if it is a header."""
    names = [text_of(cell).removeprefix("#").strip()[:_LONGEST_NAME] for cell in cells]
    if len(names) < 2 or not any(names[1:]) or any(map(is_number, names)) or not following:
        return None
    if len(following[0]) == len(names) + 1 and text_of(following[0][0]) == "1" and is_number(following[0][-1]):
        names = ["", *names]  # R's write.table gives its row names no heading
    for column, name in enumerate(names):
        if by_name and role_of(name) != "year":
            continue
        for row in following if by_name else following[:1]:
            year = year_of(row[column]) if column < len(row) else None
            if year is not None and (by_name or year in _CALENDAR) and len(row) > 1:
                return names, column
            if any(map(is_number, row)) or "year" in [role_of(text_of(cell)) for cell in row]:
                break
    return None


def _table(
    sheet: Sheet, header: list[str], year_column: int, body: list[tuple[int, list[Any]]], stock: str | None
) -> Table:
    while header and not header[-1]:
        header.pop()
    if len(header) > MOST_COLUMNS:
        raise InputError(f"{sheet.name} has {len(header):,} columns, and the limit is {MOST_COLUMNS}.")
    rows, stock = _one_stock(sheet.name, header, _rows(sheet.name, header, year_column, body), stock)
    seen: dict[int, int] = {}
    for row in rows:
        if seen.setdefault(row.year, row.number) != row.number:
            raise InputError(
                f"{sheet.name}: the year {row.year} is repeated, in rows {seen[row.year]} and {row.number}. A table "
                "has one row a year, with a column for each index. If it holds several stocks, choose one with --stock."
            )
    if seen and max(seen) - min(seen) >= MOST_YEARS:
        raise InputError(
            f"{sheet.name} runs from the year {min(seen)} (row {seen[min(seen)]}) to {max(seen)} "
            f"(row {seen[max(seen)]}), and the limit is {MOST_YEARS} years."
        )
    return Table(sheet.name, sheet.label, header, year_column, rows, stock)


def _rows(name: str, header: list[str], year_column: int, body: list[tuple[int, list[Any]]]) -> list[Row]:
    """The rows that have a year. Comments, units, totals and whatever follows the table are passed over."""
    rows: list[Row] = []
    interrupted = False
    for number, cells in body:
        cells = cells + [""] * (len(header) - len(cells))
        year, word = year_of(cells[year_column]), text_of(cells[year_column])
        if text_of(cells[0]).startswith("#") and not is_blank(cells[0]):
            continue
        if year is None:
            has_numbers = any(is_number(cell) for column, cell in enumerate(cells) if column != year_column)
            labelled = any(re.match(r"(?i)total|sum|mean|average", text_of(cell)) for cell in cells)
            if has_numbers and not labelled and not (interrupted and not re.search(r"\d{3}", word)):
                raise InputError(f'{name}, row {number}: "{word[:40]}" is not a whole year.')
            interrupted = bool(rows) and not word.isdigit()
        elif not interrupted or abs(year - rows[-1].year) < MOST_YEARS:
            if any(map(is_number, cells[len(header) :])):
                raise InputError(
                    f"{name}, row {number} (year {year}) has more numbers than the header has names. "
                    "Is there a comma inside a number?"
                )
            rows.append(Row(number, year, cells[: len(header)]))
            interrupted = False
    return rows


def _one_stock(name: str, header: list[str], rows: list[Row], stock: str | None) -> tuple[list[Row], str | None]:
    """Those of the stock that was asked for. It may be named in any column of text."""
    named = [column for column, title in enumerate(header) if role_of(title) == "stock"]
    if len(rows) == len({row.year for row in rows}):  # so a column of numbers named "stock" holds no names
        named = [column for column in named if len({text_of(row.cells[column]) for row in rows}) == 1]
    texts = [column for column in range(len(header)) if rows and not is_number(rows[0].cells[column])]
    for column in named + texts if stock is not None else ():
        if chosen := [row for row in rows if text_of(row.cells[column]).casefold() == text_of(stock).casefold()]:
            return chosen, text_of(chosen[0].cells[column])
    for column in named:
        stocks = list(dict.fromkeys(text_of(row.cells[column]) for row in rows))
        if stock is not None:
            raise InputError(f'{name} has no stock "{stock}". It holds {listed(stocks)}.')
        if len(stocks) > 1:
            raise InputError(f"{name} holds {len(stocks):,} stocks: {listed(stocks)}. Choose one with --stock.")
    return rows, text_of(rows[0].cells[named[0]]) if named and rows else None


def listed(names: Iterable[str], most: int = 12) -> str:
    quoted = [f'"{name}"' for name in names]
    return ", ".join(quoted[:most]) + f" and {len(quoted) - most:,} more" * (len(quoted) > most)
