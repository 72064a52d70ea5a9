"""Search for the blocks of a sheet: each run of years, with the columns and the header that belong to it."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, permutations
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import is_blank, is_number, is_text, text_of
from hpcsdp.assessment.tables.names import has, names_a_time, role_of, words_of
from hpcsdp.assessment.tables.sheets import Grid
from hpcsdp.assessment.tables.times import is_calendar, time_of

LEAST_RUN = 5
"""Fewest closely spaced numbers that are taken for years without a heading that says so."""
_MOST_HEADER_ROWS = 5
"""Number of rows above the first year in which the years' heading is sought."""
_FAR = 1 << 30
"""Edge beyond any row or column."""


@dataclass
class Block:
    """Rectangle around a run of years, with the rows [`top`, `bottom`) and the columns [`left`, `right`)."""

    column: int
    """Column of the years."""
    top: int
    """Row of the years' heading, or else the last row of the header."""
    first: int
    """Row of the first year."""
    named: bool
    bottom: int = _FAR
    left: int = 0
    right: int = _FAR
    years: dict[int, int] = field(default_factory=dict)
    """Year of each row."""
    ends: int | None = None
    """Column of the end of each interval, if the block's years are the starts."""


class _Run(NamedTuple):
    """Rows of one column that may hold years."""

    column: int
    rows: list[int]


def whole_block(grid: Grid, year: str | None) -> Block | None:
    """Return a frame as one block if its first row names exactly one column of times, or else None."""
    (top, header), *rows = grid.items() or [(0, {})]
    named = [c for c, name in header.items() if (_is_named(name, year) if year else role_of(text_of(name)) == "time")]
    if len(named) != 1 or len(rows) < 2:
        return None
    years = {row: time.year for row, cells in rows if (time := time_of(cells.get(named[0])))}
    return Block(named[0], top, rows[0][0], named=True, years=years) if len(years) == len(rows) else None


def _is_named(name: Any, year: str | None) -> bool:
    return year is not None and text_of(name).casefold() == text_of(year).casefold()


def is_chosen(grid: Grid, block: Block, year: str | None) -> bool:
    """Return whether the block's years are in the column that the user calls `year`."""
    return _is_named(grid[block.top].get(block.column), year)


def find_blocks(grid: Grid, year: str | None = None) -> list[Block]:
    """Find the blocks, which may stand side by side or one under another. `year` is the user's name for the years."""
    numbers, blocks = list(grid), list[Block]()
    for run in _runs(grid):
        above = numbers[max((at := bisect_left(numbers, run.rows[0])) - _MOST_HEADER_ROWS, 0) : at][::-1]
        earlier = next((block for block in reversed(blocks) if block.column == run.column), None)
        years = {row: time.year for row in run.rows if (time := time_of(grid[row][run.column]))}
        if block := _named(grid, run, above, year) or _unnamed(grid, run, above, earlier):
            blocks.append(earlier := block)
        if earlier:
            earlier.years |= years
    chosen = [block for block in blocks if is_chosen(grid, block, year)]
    blocks = [block for block in blocks if block in chosen or not any(_overlap(block, each) for each in chosen)]
    for start, end in permutations(blocks.copy(), 2):
        if start in blocks and end in blocks and _are_intervals(grid, start, end):
            start.ends = end.column
            blocks.remove(end)
    blocks = [block for block in blocks if _leads_a_block(grid, block, blocks)]
    for block in blocks:
        below = [other.top for other in blocks if other.top > block.first and not _goes_on(block, grid[other.top])]
        block.bottom = min(below, default=_FAR)
        block.years = {row: year for row, year in block.years.items() if row < block.bottom}
    for block in blocks:
        if beside := [other for other in blocks if other.column > block.column and _overlap(block, other)]:
            for other in beside:
                edge = _edge(grid, block, other)
                block.right, other.left = min(block.right, edge), max(other.left, edge)
    return sorted(blocks, key=lambda block: (block.top, block.column))


def _runs(grid: Grid) -> list[_Run]:
    """Find in each column the stretches of cells that could be times, with nothing else between them."""
    runs, open_runs = [], defaultdict[int, list[int]](list)
    for row, cells in grid.items():
        for column, cell in cells.items():
            if time_of(cell) is None:
                if not is_number(cell):
                    open_runs.pop(column, None)
                continue
            if column not in open_runs:
                runs.append(_Run(column, open_runs[column]))
            open_runs[column].append(row)
    return runs


def _named(grid: Grid, run: _Run, above: list[int], year: str | None) -> Block | None:
    """Look for a name such as "year" above the run, perhaps with rows of units or of further names between."""
    found, first = None, grid[run.rows[0]][run.column]
    for row in above:
        name = text_of(grid[row].get(run.column))
        is_time = names_a_time(name) and len(words_of(name)) <= _MOST_HEADER_ROWS
        is_an_end = len(words_of(name)) == 1 and has(name, known.START | known.END) and is_calendar(first)
        if (is_time or is_an_end or _is_named(name, year)) and len(grid[row]) > 1:
            found = Block(run.column, row, run.rows[0], named=True)
            if name.lower() != "yyyy":
                break
        elif found or time_of(name) is not None:
            break
    return found


def _unnamed(grid: Grid, run: _Run, above: list[int], earlier: Block | None) -> Block | None:
    cells = [grid[row][run.column] for row in run.rows]
    if not above or not all(map(is_calendar, cells)):
        return None
    header, first_row = grid[above[0]], grid[run.rows[0]]
    names = [cell for column, cell in header.items() if column != run.column and column in first_row]
    leftmost = not any(is_number(cell) for column, cell in first_row.items() if column < run.column)
    if not any(map(is_text, names)) or (leftmost and any(map(is_number, names))):
        return None
    if role_of(text_of(header.get(run.column))) in ("catch", "index", "effort", "discards"):
        return None
    years = [time.year for cell in cells if (time := time_of(cell))]
    if earlier and years[0] not in earlier.years.values() and not any(role_of(text_of(n)) == "index" for n in names):
        return None  # the same table goes on after a note
    return Block(run.column, above[0], run.rows[0], named=False) if are_years(years) or leftmost else None


def are_years(years: list[int]) -> bool:
    """Return whether there are enough distinct numbers, typically at most 2 apart, to be years."""
    distinct = np.unique(years)
    return len(distinct) >= LEAST_RUN and np.median(np.diff(distinct)) <= 2


def _goes_on(block: Block, cells: dict[int, Any]) -> bool:
    """Return whether a block continues through the row of another's header. A merged year leaves its cell blank."""
    year = cells.get(block.column)
    return time_of(year) is not None if year is not None else is_number(cells.get(block.column + 1))


def _overlap(first: Block, second: Block) -> bool:
    return first.top <= max(second.years, default=0) and second.top <= max(first.years, default=0)


def _are_intervals(grid: Grid, start: Block, end: Block) -> bool:
    """Return whether the times in `end` close the intervals that those in `start` open, up to a year later."""
    if not end.years.keys() <= start.years.keys():
        return False
    lengths = {year - start.years[row] for row, year in end.years.items()}
    first, second = (text_of(grid[block.top].get(block.column)) for block in (start, end))
    if has(first, known.START) or has(second, known.END):
        return 1 in lengths and lengths <= {0, 1}
    has_no_series = not any(is_number(cell) for column, cell in grid[start.first].items() if column < start.column)
    return end.column == start.column + 1 and has_no_series and 1 in lengths and lengths <= {0, 1}


def _leads_a_block(grid: Grid, block: Block, blocks: list[Block]) -> bool:
    """Return whether a block's years start a table, and are not seasons, dates or assessment years within another."""

    def merit(each: Block) -> tuple[Any, ...]:
        years = list(each.years.values())
        calendar = is_calendar(grid[each.first][each.column])
        return calendar, len(set(years)) > 1, each.named, -each.column

    name = text_of(grid[block.top].get(block.column))
    for other in blocks:
        if other is block or not _overlap(block, other) or merit(other) < merit(block):
            continue
        years = list(block.years.values())
        if not all(merit(block)[:2]) or not (are_years(years) or has(name, known.TIME - {"time", "season"})):
            return False
        same = block.first == other.first and block.years.items() <= other.years.items()
        between = range(min(block.column, other.column), max(block.column, other.column))
        joined = all(column in grid[block.top] or column in grid[block.first] for column in between)
        if same and joined and name != text_of(grid[other.top].get(other.column)):
            return False
    return len(block.years) > 1


def _edge(grid: Grid, left: Block, right: Block) -> int:
    """Return the first column of the right-hand block: at a gap if there is one, or else next to a column of years."""
    rows = [grid[row] for block in (left, right) for row in (block.top, *block.years)]
    used = {column for cells in rows for column, cell in cells.items() if not is_blank(cell)}
    if gaps := [column for column in range(left.column, right.column) if column not in used]:
        return gaps[-1]
    years_last = right.column + 1 not in used and left.column - 1 in used
    return left.column + 1 if years_last else right.column


def years_across(cells: dict[int, Any]) -> list[int]:
    """Return the columns of a row that hold years in order, as the header of a wide table does; or none."""
    if len(cells) < LEAST_RUN:
        return []
    years = {c: time.year for c, cell in cells.items() if is_calendar(cell) and (time := time_of(cell))}
    steps = [b - a for a, b in pairwise(years.values())]
    in_order = all(step >= 0 for step in steps) or all(step <= 0 for step in steps)
    others = sum(is_number(cell) for column, cell in cells.items() if column not in years)
    return list(years) if in_order and not others and are_years(list(years.values())) else []
