"""Entry point that runs all the checks of a finished reading."""

from collections.abc import Sequence
from itertools import takewhile

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.audit import possible_errors
from hpcsdp.assessment.tables.audit.labels import label_warnings
from hpcsdp.assessment.tables.audit.placeholders import placeholder_warnings
from hpcsdp.assessment.tables.audit.unused_cells import beyond_the_years, unused_rows
from hpcsdp.assessment.tables.cells import text_of
from hpcsdp.assessment.tables.columns import Column
from hpcsdp.assessment.tables.names import words_of
from hpcsdp.assessment.tables.roles import Roles
from hpcsdp.assessment.tables.sheets import Grid, Sheet


def audit(roles: Roles, columns: list[Column], loose: Sequence[tuple[Sheet, Grid]]) -> list[str]:
    """Return the warnings about a finished reading, or raise its question.

    `columns` are all the series that were found, and `loose` holds each sheet's cells that lie in no table.
    """
    errors = [error for each in roles.errors.values() for error in each]
    fitted = [*roles.indices, *roles.catch, *filter(None, [roles.effort])]
    unused = [column for column in columns if column not in (*fitted, *errors)]
    without_totals = [(sheet, _without_totals(grid)) for sheet, grid in loose]
    beside = {sheet.name: _outside_the_columns(grid, sheet, columns) for sheet, grid in without_totals}
    warnings = label_warnings(roles, fitted, errors, beside)
    possible_errors.check_fitted_errors(roles)
    return [
        *placeholder_warnings(roles, unused),
        *warnings,
        *(warning for sheet, grid in without_totals for warning in unused_rows(sheet, grid, fitted)),
        *(warning for sheet, grid in loose for warning in beyond_the_years(sheet, grid, fitted)),
        *possible_errors.unused_errors(roles, unused),
        *(warning for sheet, grid in without_totals for warning in possible_errors.loose_errors(roles, sheet, grid)),
        *possible_errors.shared_errors(roles),
        *possible_errors.doubtful_indices(roles),
        *possible_errors.errors_like_indices(roles),
    ]


def _without_totals(grid: Grid) -> Grid:
    """Leave out of each row a word such as "Total" or "Mean", and the cells to the right of it."""
    kept = {
        row: dict(takewhile(lambda item: not known.SUMMARY & set(words_of(text_of(item[1]))[:1]), cells.items()))
        for row, cells in grid.items()
    }
    return {row: cells for row, cells in kept.items() if cells}


def _outside_the_columns(grid: Grid, sheet: Sheet, columns: list[Column]) -> Grid:
    """Leave out what is written under one table, which is no label of a longer table beside it."""
    tables = {column.table for column in columns if column.table.name == sheet.name and column.table.year_column >= 0}
    owned = {number for table in tables for number in (table.year_column, *table.headings)}
    return {row: {c: cell for c, cell in cells.items() if c not in owned} for row, cells in grid.items()}
