"""Conversion of a sheet's blocks into tables with a row for each time, and the cells that are left over."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.blocks import Block, find_blocks, is_chosen, whole_block, years_across
from hpcsdp.assessment.tables.cells import (
    MOST_QUOTED,
    decimal_marks,
    is_blank,
    is_error,
    is_number,
    is_text,
    letters,
    text_of,
)
from hpcsdp.assessment.tables.headers import Header, Heading, name_in, read_header
from hpcsdp.assessment.tables.names import has, is_unit, names_a_time, role_of, unit_of, words_of
from hpcsdp.assessment.tables.sheets import Grid, Sheet
from hpcsdp.assessment.tables.times import Time, mark_of, time_of
from hpcsdp.runtime.errors import InputError

MOST_YEARS = 300
"""Most years that a table may span, which is more than any series of catches does."""
MOST_COLUMNS = 500
"""Most columns in a table."""
_STRAY_SEPARATOR = re.compile(r"\|(\d+\|\d+(\||$)|\d{1,3}\|\d{3}\.|\|)")
"""Cells, joined by bars, that a stray separator may have made: 1|5 from 1,5, or 2|336.5 from 2,336.5, or a blank."""
_SECTION = -1
"""Column for the heading over each group of rows, when a wide table is turned into a long one."""
_VALUE = 1 << 20
"""Column for the numbers of such a table."""


class Row(NamedTuple):
    """Cells that belong to one time."""

    number: int
    time: Time | None
    cells: dict[int, Any]
    fault: str = ""
    """Reason why the row cannot be read, which is raised only if its values are needed."""
    across: int | None = None
    """Column of a wide table from which the row was made."""
    mark: str = ""
    """Label that is in no column: a footnote on the year, or a repeated header above the row."""


@dataclass(eq=False)
class Table:
    """One table of a sheet, arranged with a row for each time."""

    sheet: Sheet
    title: str
    headings: dict[int, Heading]
    rows: list[Row]
    stock: str | None = None
    """Stock that a column of the table names."""
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    """Columns whose labels pick out the rows of each series in a long table."""
    first_row: int = 0
    """Number of the row at which the header ends."""
    year_column: int = -1
    """Column of the years, or -1 if they do not run down one."""
    has_chosen_years: bool = False
    """Whether its years are those of the column that the user named."""

    @property
    def name(self) -> str:
        """Name of its sheet in messages."""
        return self.sheet.name

    @property
    def caption(self) -> str:
        """Its title and its sheet's label, either of which may say what it holds."""
        return f"{self.title} {self.sheet.label}"

    @property
    def is_wide(self) -> bool:
        """Whether its years run along a row."""
        return self.rows[0].across is not None

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Decimal marks that its numbers prove to be in use."""
        numeric = [c for c, heading in self.headings.items() if role_of(heading.name) not in ("time", "stock")]
        return decimal_marks(row.cells.get(column) for row in self.rows for column in numeric)


def find_tables(sheet: Sheet, year: str | None = None) -> tuple[list[Table], Grid]:
    """Return the tables of the first reading that has any, and the cells that lie in none of them.

    `year` is the user's name for the column of years.
    """
    grid: Grid = {}
    for grid in sheet.readings:
        if sheet.kind == "text":
            _name_the_row_names(grid)
        only = whole_block(grid, year) if sheet.kind == "memory" else None
        wide = [] if only else _wide_tables(sheet, grid)
        tall, taken = [], set[tuple[int, int | None]]()
        for block in [only] if only else find_blocks(grid, year):
            if table := _table(sheet, grid, block, header := read_header(grid, block)):
                tall.append(table)
                table.has_chosen_years = is_chosen(grid, block, year)
                table.warnings += [] if table.has_chosen_years else _only_the_ends(sheet, grid, block)
                taken |= {(row.number, c) for row in table.rows for c in (*row.cells, block.column, block.ends)}
                taken |= {(row, c) for row in header.rows for c in grid[row] if block.left <= c < block.right}
        if tables := wide + _continued(tall):
            return tables, {r: own for r in grid if (own := {c: grid[r][c] for c in grid[r] if (r, c) not in taken})}
    return [], grid


def _only_the_ends(sheet: Sheet, grid: Grid, block: Block) -> list[str]:
    """Warn of years that are named as the ends of intervals, whose starts are not given."""
    name = text_of(grid[block.top].get(block.column))
    if not has(name, known.END) or has(name, known.START):
        return []
    return [
        f'"{name}" in {sheet.name} gives each row its year. If that is the end of an interval that starts a year '
        f'before, add a column of the starts. --year "{name}" confirms it as it is.'
    ]


def _name_the_row_names(grid: Grid) -> None:
    """Shift a header right if it is one short, as R's write.table leaves it by giving the row names no heading."""
    for number, cells in grid.items():
        below = grid.get(number + 1, {})
        if text_of(below.get(0)) == "1" and max(below) == max(cells) + 1 and all(map(is_text, cells.values())):
            if any(names_a_time(text_of(name)) and time_of(below.get(c + 1)) for c, name in cells.items()):
                grid[number] = {column + 1: name for column, name in cells.items()}
            return


def _table(sheet: Sheet, grid: Grid, block: Block, header: Header) -> Table | None:
    if not (headings := {column: heading for column, heading in header.headings.items() if column != block.ends}):
        return None
    if len(headings) >= MOST_COLUMNS:
        raise InputError(f"{sheet.name} has {len(headings) + 1:,} columns, and the limit is {MOST_COLUMNS}.")
    table, interrupted = Table(sheet, header.title, headings, [], first_row=block.top, year_column=block.column), False
    if block.ends is not None:
        table.left_out.append(
            f"column {letters(block.ends)} of {sheet.name}, which ends each interval. A row counts in the year in "
            "which its interval starts"
        )
    last_year = max(block.years)
    has_keys = any(has(heading.name, known.SEASON | known.FLEET) for heading in headings.values())
    has_keys |= any(is_text(grid[block.first].get(c)) and role_of(h.name) == "unknown" for c, h in headings.items())
    for number in (n for n in grid if block.top < n < block.bottom and n not in header.rows):
        whole = {column: cell for column, cell in grid[number].items() if block.left <= column < block.right}
        cells = {c: cell for c, cell in whole.items() if c in headings or (c < block.column and c != block.ends)}
        word, time = text_of(whole.get(block.column)), time_of(whole.get(block.column))
        before = next((row.time for row in reversed(table.rows) if row.time), None)
        has_numbers = any(is_number(cell) or is_error(cell) for c, cell in cells.items() if c in headings)
        first = text_of(next(iter(whole.values()), ""))
        says_forecast = not first.startswith("#") and known.FORECAST & {*re.findall(r"\w+", first.lower())}
        if says_forecast and before and number <= last_year:
            table.warnings.append(
                f'row {number} of {sheet.name} says "{first[:MOST_QUOTED]}". Every year is fitted as data, so delete '
                "any that is a forecast."
            )
        if first.startswith("#") and not (is_blank(first) or is_error(first)):
            if any(map(is_number, whole.values())):
                table.left_out.append(f"row {number} of {sheet.name}, which is a comment: {first[:20]}")
        elif time is not None:
            far = before is not None and abs(time.year - before.year) >= MOST_YEARS
            if interrupted and (far or (not has_numbers and any(map(is_text, cells.values())))):
                continue  # a note that starts with a number
            table.rows.append(Row(number, time, cells, mark=mark_of(word)))
            interrupted = False
        elif before and number < last_year and not has_numbers and (unit := _other_unit(cells, headings)):
            table.rows.append(Row(number, None, cells, f': "{unit}" changes a column\'s units. Give it only one.'))
        elif not has_numbers or _is_summary(word, cells):
            interrupted |= bool(table.rows and whole)
        elif not word and has_keys and before and table.rows[-1].number == number - 1:
            table.rows.append(Row(number, before, cells))  # the year's cell is merged over its rows
        elif _is_summary(word, grid[number]):  # its label is in the block beside this one
            interrupted = True
        elif number < last_year or not interrupted or sum(map(str.isdigit, word)) >= 3:
            table.rows.append(Row(number, None, cells, f': "{word[:MOST_QUOTED]}" is not a whole year.'))
    if sheet.kind == "text":
        _check_overflow(table, grid, block, header)
    return table if table.rows else None


def _check_overflow(table: Table, grid: Grid, block: Block, header: Header) -> None:
    """Tell a last column with no heading from rows that a stray separator has pushed beyond the header.

    A column needs two of three signs: the header ends in an empty cell, every row has a number there, and some such
    row cannot be explained by a stray separator. It draws a warning unless it has the first and the last.
    """
    is_open, dated = any(row in table.sheet.open_rows for row in header.rows), [row for row in table.rows if row.time]
    for column in range(max(*header.headings, block.column) + 1, block.right):
        if not (long := [row for row in dated if is_number(grid[row.number].get(column))]):
            return
        lines = ("|".join(text_of(grid[row.number].get(c)) for c in range(block.column, column + 1)) for row in long)
        signs = is_open, len(long) == len(dated), not all(map(_STRAY_SEPARATOR.search, lines))
        doubt = (
            " has more numbers than the header has names. Is a name missing, or is there a comma in a number? If the "
            f'last column just has no name, give --ignore "{table.sheet.range_text(letters(column))}".'
        )
        if sum(signs) < 2:
            table.rows[table.rows.index(long[0])] = long[0]._replace(fault=doubt)
        elif not (signs[0] and signs[2]):
            table.warnings.append(f"each row of {table.name}{doubt}")


def _other_unit(cells: dict[int, Any], headings: dict[int, Heading]) -> str:
    """Find a cell that names its column again, or gives only a unit, where the heading has another unit."""
    for column in cells.keys() & headings.keys():
        name, heading = text_of(cells[column]), headings[column]
        names_it = is_unit(name) or role_of(name) == role_of(heading.name) != "unknown"
        if names_it and unit_of(name) not in ("", unit_of(heading.name), unit_of(f"({heading.unit})")):
            return name[:MOST_QUOTED]
    return ""


def _is_summary(word: str, cells: dict[int, Any]) -> bool:
    """Return whether a row with no year holds totals or means."""
    labels = [word] if word else [text_of(cell) for cell in cells.values() if is_text(cell)][:1]
    return any(words and words[0] in known.SUMMARY | {"grand"} for words in map(words_of, labels))


def _continued(tables: list[Table]) -> list[Table]:
    """Join the parts of a table that goes on under a repeated header, with other years or other stocks."""
    joined: list[Table] = []
    for table in tables:
        earlier = next((t for t in joined if [*t.headings.values()] == [*table.headings.values()]), None)
        if earlier is None or table.title not in ("", earlier.title) or _keys(table) & _keys(earlier):
            joined.append(table)
            continue
        moved = dict(zip(table.headings, earlier.headings, strict=True))
        for row in table.rows:
            cells = row.cells | {moved[column]: row.cells.get(column) for column in moved}
            earlier.rows.append(row._replace(cells=cells, mark=f"under the header in row {table.first_row}"))
        earlier.left_out += table.left_out
        earlier.warnings += table.warnings
    return joined


def _keys(table: Table) -> set[Any]:
    named = [column for column, heading in table.headings.items() if role_of(heading.name) == "stock"]
    return {(row.time, *(row.cells.get(column) for column in named)) for row in table.rows}


def _wide_tables(sheet: Sheet, grid: Grid) -> list[Table]:
    """Turn each table that has its years along a row into a long one. Their cells are taken out of the grid."""
    tables, years, header = list[Table](), dict[int, Time](), dict[int, Any]()
    section, keys, previous = "", dict[int, Any](), 0
    for number, cells in list(grid.items()):
        if columns := years_across(cells):
            years, header, section, keys = {c: time for c in columns if (time := time_of(cells[c]))}, cells, "", {}
            names = {column: name_in(cells.get(column)) for column in range(columns[0]) or [columns[-1] + 1]}
            headings = {c: Heading("series" if not name or names_a_time(name) else name) for c, name in names.items()}
            above = list(grid.get(number - 1, grid.get(number - 2, {})).values())
            title = " ".join(map(name_in, above)) if all(map(is_text, above)) else ""
            headings = {_SECTION: Heading("series"), **headings, _VALUE: Heading("value")}
            tables.append(Table(sheet, title, headings, [], first_row=number))
            grid[number] = {c: cell for c, cell in cells.items() if c not in years}
        elif years and any(is_number(cells.get(c)) or is_error(cells.get(c)) for c in years):
            own = {column: cell for column, cell in cells.items() if column in tables[-1].headings}
            keys = {c: cell for c, cell in keys.items() if own and c < min(own)} | own  # cells merged downwards
            section *= number == previous + 1
            between = (c for c in cells if min(years) < c < max(years) and c not in years)
            odd = [column for column in between if not _is_summary(text_of(header.get(column)), {})]
            fault = f': "{text_of(header.get(odd[0]))[:MOST_QUOTED]}" above it is not a whole year.' if odd else ""
            for column, time in years.items():
                values = {_SECTION: section, **keys, _VALUE: cells.get(column)}
                tables[-1].rows.append(Row(number, time, values, fault, column, mark_of(header[column])))
            grid[number] = {c: cell for c, cell in cells.items() if c > max(years) and c not in own}
        elif years and len(cells) > 1 and any(names_a_time(text_of(cell)) for cell in cells.values()):
            years = {}  # a table with its years down a column follows
        elif years:
            label = name_in(next(iter(cells.values())))
            blank_series = any(column in cells for column in years) or is_unit(label)
            section = section if blank_series else label
        previous = number
    return [table for table in tables if table.rows]
