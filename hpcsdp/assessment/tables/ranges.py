"""Ranges of cells in spreadsheet notation, such as B2:B31, Survey!C:C or catch.csv!22:22.

They are the user's last resort: a table whose layout is not recognised can still be given cell by cell.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hpcsdp.assessment.tables.cells import MOST_QUOTED, is_blank, is_number, letters, listed, text_of
from hpcsdp.assessment.tables.columns import Column, Entry
from hpcsdp.assessment.tables.headers import Heading
from hpcsdp.assessment.tables.layout import Row, Table
from hpcsdp.assessment.tables.sheets import MOST_CELLS, Grid, Sheet
from hpcsdp.assessment.tables.times import time_of
from hpcsdp.runtime.errors import ARG, InputError

YEAR = "year"
"""Name in --cells of the range that holds the years of the ranges after it."""
_CORNER = r"\$?([A-Za-z]{1,3})?\$?([0-9]{1,7})?"
_RANGE = re.compile(rf"(?:(.+)!)?{_CORNER}(?::{_CORNER})?")
_ALL = range(1 << 30)


class CellRange(NamedTuple):
    """Rectangle of one sheet. Its rows count from 1 and its columns from 0, as in a `Grid`."""

    sheet: Sheet
    rows: range
    columns: range


def is_range(text: str) -> bool:
    """Return whether the text is a range with a colon, which tells it from a column's name such as Q1."""
    return ":" in text and _RANGE.fullmatch(text.strip()) is not None


def parse_range(text: str, sheets: Sequence[Sheet], flag: str) -> CellRange:
    """Find the range among the `sheets`. Its sheet may go unnamed if there is only one."""
    found = _RANGE.fullmatch(text.strip())
    if not found or not (found[2] or found[3]):
        raise InputError(f'{flag} "{text}" is not a range of cells, such as B2:B31 or Survey!C2:C20.')
    label, left, top = (found[1] or "").strip("'").casefold(), found[2], found[3]
    right, bottom = (found[4], found[5]) if found[4] or found[5] else (left, top)
    chosen = [sheet for sheet in sheets if label in ("", sheet.label.casefold(), sheet.name.casefold())]
    if len(chosen) != 1:
        labels = listed((sheet.label or sheet.name for sheet in sheets), 8)
        raise InputError(f'{flag} "{text}": start it with the name of one sheet or file and a "!". They are {labels}.')
    rows = range(int(top), int(bottom) + 1) if top and bottom else _ALL
    columns = range(_column_number(left), _column_number(right) + 1) if left and right else _ALL
    if not rows or not columns or bool(top) != bool(bottom) or bool(left) != bool(right):
        raise InputError(f'{flag} "{text}" must run from its top left cell to its bottom right one.')
    return CellRange(chosen[0], rows, columns)


def _column_number(name: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(name.upper()[::-1])) - 1


def without_ranges(sheet: Sheet, ranges: Sequence[CellRange]) -> Sheet:
    """Return the sheet as it would be if the cells of these ranges were empty."""
    own = [each for each in ranges if each.sheet is sheet]

    def emptied(grid: Grid) -> Grid:
        kept = {
            row: {c: cell for c, cell in cells.items() if not any(row in r.rows and c in r.columns for r in own)}
            for row, cells in grid.items()
        }
        return {row: cells for row, cells in kept.items() if cells}

    return sheet._replace(readings=map(emptied, sheet.readings)) if own else sheet


def columns_in_ranges(tables: Sequence[Mapping[str, str]], sheets: Sequence[Sheet], mark: str | None) -> list[Column]:
    """Make a series of each range. Each of `tables` maps names to ranges, and `YEAR` to the range of their years.

    Ranges that are joined by commas run on from one another. `mark` is the decimal mark, if the user gave it.
    """
    grids = {sheet.name: max(sheet.readings, key=_count_numbers, default={}) for sheet in sheets}
    columns = []
    for ranges in tables:
        if YEAR not in ranges:
            raise InputError(f"{ARG.cells} needs the range of the years first, as in {YEAR}=A2:A31.")
        _, years = _cells_of(ranges[YEAR], sheets, grids)
        times = [time_of(cell) for *_, cell in years]
        for number, (name, text) in enumerate(item for item in ranges.items() if item[0] != YEAR):
            sheet, cells = _cells_of(text, sheets, grids)
            if len(cells) != len(years):
                raise InputError(
                    f'{ARG.cells} "{name}={text}" has {len(cells)} cells, and its years have {len(years)}.'
                )
            entries = []
            for time, (row, column, cell), (year_row, year_column, year) in zip(times, cells, years, strict=True):
                if time is None and not is_blank(cell):
                    where = f"{letters(year_column)}{year_row}"
                    quoted = text_of(year)[:MOST_QUOTED]
                    raise InputError(f'{ARG.cells}: "{quoted}" in the cell {where} is not a year.')
                entries += [Entry(row, column, time, cell)] if time else []
            if len({entry.time for entry in entries}) < len(entries):
                raise InputError(f'{ARG.cells} "{YEAR}={ranges[YEAR]}" repeats a year. Give each series its own range.')
            rows = [Row(entry.row, entry.time, {number: entry.cell}) for entry in entries]
            if number == 0:  # the series of one range of years share a table, so that each error finds its index
                table = Table(sheet._replace(label=""), "", {}, [])
            table.headings[number] = Heading(name)
            table.rows += rows
            columns.append(Column(table, number, name, (), "", entries, mark, name=name))
    return columns


def _count_numbers(grid: Grid) -> int:
    return sum(is_number(cell) for cells in grid.values() for cell in cells.values())


def _cells_of(
    text: str, sheets: Sequence[Sheet], grids: Mapping[str, Grid]
) -> tuple[Sheet, list[tuple[int, int, Any]]]:
    """Return the sheet of the first range, and the row, the column and the content of each cell in order."""
    parts = [parse_range(part, sheets, ARG.cells) for part in text.split(",")]
    if sum(len(part.rows) * len(part.columns) for part in parts) > MOST_CELLS:
        raise InputError(f'{ARG.cells} "{text}" must name its first and last cells, as in B2:B31.')
    return parts[0].sheet, [
        (row, column, grids[part.sheet.name].get(row, {}).get(column))
        for part in parts
        for row in part.rows
        for column in part.columns
    ]
