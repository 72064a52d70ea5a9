"""Parsing of a block's header: its rows of names, the headings over several columns, the units and the title."""

from typing import Any, NamedTuple

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.blocks import Block
from hpcsdp.assessment.tables.cells import is_blank, is_number, is_text, letters, text_of
from hpcsdp.assessment.tables.names import error_kind, has, is_unit, role_of, role_of_group
from hpcsdp.assessment.tables.sheets import Grid

_LONGEST_NAME = 120
"""Number of characters to which a column's name is cut."""
_MOST_ROWS_ABOVE = 2
"""Most rows of headings above the row that names the years."""
_TITLE_REACH = 2
"""Number of rows above the header in which a title is sought."""


class Heading(NamedTuple):
    """Name of one column, with its unit."""

    name: str
    groups: tuple[str, ...] = ()
    """Headings above the column's own, from the top down."""
    unit: str = ""


class Header(NamedTuple):
    """Everything that stands above a table's first year."""

    headings: dict[int, Heading]
    """Heading of each column except that of the years."""
    title: str
    rows: list[int]


def name_in(cell: Any) -> str:
    """Return a cell's text as a name, without a leading comment sign."""
    return text_of(cell).removeprefix("#").strip()[:_LONGEST_NAME]


def read_header(grid: Grid, block: Block) -> Header:
    """Read the title and each column's heading from the rows above the block's first year."""

    def cells(row: int) -> dict[int, str]:
        return {c: name_in(cell) for c, cell in grid.get(row, {}).items() if block.left <= c < block.right}

    rows = [block.top, *(r for r in range(block.top + 1, block.first) if r in grid and _is_names(cells(r), block))]
    while block.top - rows[0] < _MOST_ROWS_ABOVE and _is_groups(grid.get(rows[0] - 1, {}), cells(rows[0] - 1), block):
        rows.insert(0, rows[0] - 1)
    titles = (cells(rows[0] - up) for up in range(1, _TITLE_REACH + 1))
    title = next((found for found in titles if found), {})
    if rows[0] < block.top and block.column in cells(rows[0]):
        title = {0: cells(rows[0])[block.column]}

    units: dict[int, str] = {}
    levels: list[dict[int, str]] = []
    for row in rows:
        names = {column: name for column, name in cells(row).items() if column != block.column and name}
        under_names = {c: name for c, name in names.items() if any(c in level for level in levels) and row > block.top}
        stated = {c: name for c, name in under_names.items() if is_unit(name)}
        if not stated or len(stated) < len(names) / 2:
            stated = {c: name for c, name in stated.items() if c + 1 in levels[-1] or c + 1 not in names}
        else:
            stated = {c: name for c, name in under_names.items() if is_unit(name) or role_of(name) != "error"}
        units |= stated
        if names := {column: name for column, name in names.items() if column not in stated}:
            levels.append(names)
    filled = {c for row in block.years for c, cell in grid[row].items() if block.left <= c < block.right}
    named = {column for level in levels for column in level}
    headings = {}
    for column in sorted(named | {c for c in filled if named and min(named) < c < max(named) and c != block.column}):
        if not any(column in level for level in levels):
            headings[column] = Heading(f"column {letters(column)}")
            continue
        lowest = max(number for number, level in enumerate(levels) if column in level)
        groups = [_over(column, levels, number, named | filled) for number in range(lowest)]
        headings[column] = Heading(levels[lowest][column], tuple(filter(None, groups)), units.get(column, ""))
    is_title = all(map(is_text, title.values()))
    return Header(headings, " ".join(title.values()) * is_title, rows)


def _over(column: int, levels: list[dict[int, str]], level: int, used: set[int]) -> str:
    """Return the heading that stands over a column at one level.

    A merged cell is saved in its first column. It reaches to the next heading at or above its level, or a gap.
    """
    for at in range(column, -1, -1):
        if at in levels[level]:
            return levels[level][at]
        if at not in used or any(at in higher for higher in levels[:level]):
            break
    return ""


def _is_names(cells: dict[int, str], block: Block) -> bool:
    """Return whether a row between the years' heading and the first year holds names, or numbers quarters or ages."""
    numbers = [name for name in cells.values() if is_number(name) and not error_kind(name)]  # 2.5% is a name
    counts = all(name.isdigit() and int(name) <= len(numbers) for name in numbers) and len(set(numbers)) > 1
    alone = len(cells) == 1 and min(cells) <= block.column
    return not alone and (not numbers or (counts and block.column not in cells))


def _is_groups(whole: dict[int, Any], cells: dict[int, str], block: Block) -> bool:
    """Return whether the row just above the names holds headings over them, and is not a line of a preamble."""
    others = [name for column, name in cells.items() if column > block.column and not is_blank(name)]
    first = text_of(next(iter(whole.values()), ""))
    if not others or not all(map(is_text, others)) or first.startswith("#") or first.endswith(":"):
        return False
    meaningful = [name for name in cells.values() if role_of_group(name) != "unknown"]
    return min(cells) > block.column or (len(meaningful) > 1 and not has(first, known.OTHER | known.DESCRIPTIVE))
