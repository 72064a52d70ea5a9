"""Which column is the catch, which are indices, and which are their standard errors."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from hpcsdp.errors import InputError
from hpcsdp.stockdata.cells import text_of
from hpcsdp.stockdata.names import role_of, without_error, words_of
from hpcsdp.stockdata.tables import Column, Table, listed


class Roles(NamedTuple):
    catch: Column
    indices: list[Column]
    errors: dict[Column, Column]
    """The standard error of each index that has one."""
    unused: list[Column]


def assign_roles(tables: Sequence[Table], catch_name: str | None, index_names: Sequence[str]) -> Roles:
    of_errors = _tables_of_errors(tables)
    columns = [column for table in tables if table not in of_errors for column in table.columns if column.name]
    asked = [_named(columns, name, "--index") for name in dict.fromkeys(index_names)]
    free = [column for column in columns if column not in asked]
    catch = _catch(free) if catch_name is None else _named(columns, catch_name, "--catch")
    if catch in asked:
        raise InputError(f'the column "{catch.name}" cannot be both the catch and an index.')
    errors = {
        column: error
        for column in columns
        if column != catch and (error := _error_of(column, columns, of_errors, alone=asked == [column]))
    }
    indices = list(dict.fromkeys(asked)) or _indices([c for c in columns if c != catch], catch, errors)
    for first, second in combinations(indices, 2):
        if first.name == second.name:
            raise InputError(
                f'two indices are named "{first.name}", in {first.table.name} and {second.table.name}. Give them names '
                'of their own. If one table holds standard errors, start its name with "se_".'
            )
    errors = {index: errors[index] for index in indices if index in errors}
    return Roles(catch, indices, errors, [c for c in columns if c not in (catch, *indices, *errors.values())])


def _named(columns: list[Column], name: str, flag: str) -> Column:
    found = [column for column in columns if column.name == text_of(name)]
    found = found or [column for column in columns if column.name.casefold() == text_of(name).casefold()]
    if len(found) != 1:
        problem = f"{len(found)} columns have that name" if found else "there is no such column"
        raise InputError(f'{flag} "{name}": {problem}. The columns are {_names(columns)}.')
    return found[0]


def _names(columns: Sequence[Column]) -> str:
    return listed((column.name for column in columns), most=40)


def _catch(columns: list[Column]) -> Column:
    found = [column for column in columns if column.role == "catch"]
    found = [column for column in found if column.has_numbers] or found
    if not found:  # a table of its own may be named for what it holds
        found = [c for c in columns if role_of(c.table.label) == "catch" and len(c.table.columns) == 1]
    if len(found) > 1:
        raise InputError(f"any of {_names(found)} could be the catch. Choose one with --catch.")
    if not found:
        raise InputError(f"none of the columns {_names(columns)} is named as the catch. Choose one with --catch.")
    return found[0]


def _indices(columns: list[Column], catch: Column, errors: dict[Column, Column]) -> list[Column]:
    """Those named as indices, those with a standard error, and all in a table without the catch."""
    possible = [column for column in columns if column.role in ("index", "unknown", "stock") and column.has_numbers]
    possible = [column for column in possible if column.role != "stock" or column.table.stock is None]
    doubtful = [c for c in possible if c.role != "index" and c not in errors and c.table is catch.table]
    if doubtful and len(possible) > 1:
        raise InputError(
            f"it is not clear whether {_names(doubtful)} should be fitted as an index. Name each index with --index. "
            f"The candidates are {_names(possible)}."
        )
    if not possible:
        filled = [column for column in columns if column.has_numbers]
        others = f" If one of {_names(filled)} does, choose it with --index." * bool(filled)
        raise InputError(f"no column holds the numbers of a survey index or a catch per unit of effort.{others}")
    return possible


def _error_of(column: Column, columns: list[Column], of_errors: list[Table], *, alone: bool) -> Column | None:
    """One of the same name in a table of errors; or one named after it; or a bare "se" that can only be its own."""
    if column.role == "error":
        return None
    found = [error for table in of_errors for error in table.columns if error.name.casefold() == column.name.casefold()]
    errors = [error for error in columns if error.role == "error"]
    found += [error for error in errors if without_error(error.name) == words_of(column.name) != []]
    found += [error for error in errors if error.name.casefold() == f"{column.name}_se".casefold()]
    if not found and (column.role in ("index", "unknown") or alone):
        beside = [c for c in columns if c.table is column.table and c.role in ("index", "unknown") and c.has_numbers]
        found = [
            error
            for error in errors
            if error.table is column.table
            and not without_error(error.name)
            and (error.number == column.number + 1 or (beside == [column] and column.role == "index"))
        ]
    return found[0] if found else None


def _tables_of_errors(tables: Sequence[Table]) -> list[Table]:
    """Where two tables have the same columns, one holds standard errors if its name says so, or else if it alone has
    no number of 1 or more."""
    found = []
    for pair in combinations(tables, 2):
        first, second = ({c.name.casefold() for c in table.columns if c.role in ("index", "unknown")} for table in pair)
        if first & second:
            named = [table for table in pair if role_of(table.label) == "error"]
            small = [table for table in pair if len(first & second) > 1 and _is_small(table, first & second)]
            found += named if len(named) == 1 else small if len(small) == 1 else []
    return found


def _is_small(table: Table, names: set[str]) -> bool:
    columns = [column for column in table.columns if column.name.casefold() in names]
    return not any(value >= 1 for column in columns for value in column.by_year().values())
