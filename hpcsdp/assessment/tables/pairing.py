"""Matching of each column of errors with the series that it describes."""

from collections.abc import Sequence
from itertools import combinations
from statistics import median

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.columns import Column
from hpcsdp.assessment.tables.layout import Table
from hpcsdp.assessment.tables.names import error_kind, has, role_of, subject_of, words_of


def pair_errors(
    series: list[Column], columns: list[Column], of_errors: list[Table], asked: list[Column]
) -> dict[Column, list[Column]]:
    """Give each error to the series that it names, or if it names none, to the nearest one before it."""
    series = [c for c in dict.fromkeys(series) if c in asked or c.role != "error" or not c.is_named]
    errors: dict[Column, list[Column]] = {}
    for error in columns:
        if error.table in of_errors:
            owners = [column for column in series if column.name.casefold() == error.name.casefold()]
            owners.sort(key=lambda owner: _unlikeness(owner, error))
        elif error.role == "error" and error not in series:
            beside = _side_by_side(error, columns)
            near = [column for column in series if column in beside]
            owners = _named_by(error, near) or _before(error, near, beside, asked)
        else:
            continue
        if owners:
            errors.setdefault(min(owners, key=lambda owner: owner.table is not error.table), []).append(error)
    return errors


def _unlikeness(series: Column, error: Column) -> tuple[bool, int]:
    """Order the series of one name for a table of errors, which is the indices' unless its title says catch."""
    own, theirs = series.table.caption, error.table.caption
    return (series.role == "catch") != has(theirs, known.CATCH), -len(set(words_of(own)) & set(words_of(theirs)))


def _side_by_side(error: Column, columns: list[Column]) -> list[Column]:
    """Leave out the series that have other rows, where a long table has its errors in a column of their own."""
    if not any(c.table is error.table and c.key == error.key != () and c.number != error.number for c in columns):
        return columns
    return [column for column in columns if column.table is not error.table or column.key in ((), error.key)]


def _named_by(error: Column, series: list[Column]) -> list[Column]:
    subject = set(subject_of(error.full_name))
    exact = [column for column in series if error.name.casefold() == f"{column.name}_se".casefold()]
    plain = tuple(word for word in words_of(error.name) if word not in known.SD | known.CV)
    exact += [column for column in series if column.role == "error" and plain == words_of(column.name)]
    same = [c for c in series if subject and subject in (set(subject_of(c.full_name)), set(subject_of(c.own_name)))]
    beside = [column for column in series if column.table is error.table]
    leaf = [column for column in beside if error.groups and subject_of(error.own_name) == words_of(column.own_name)]
    wider = [column for column in beside if subject and subject < set(words_of(column.full_name))]
    return exact or same or (leaf if len(leaf) == 1 else wider if len(wider) == 1 else [])


def _before(error: Column, series: list[Column], columns: list[Column], asked: list[Column]) -> list[Column]:
    """Return the series that an error without a name follows.

    One that follows the catch is an index's, unless the indices have their own of its kind.
    """
    if set(subject_of(error.own_name)) - known.ESTIMATE - known.INDEX - known.UNITS:  # it names some other series
        return []
    beside = [c for c in series if c.table is error.table and (c in asked or c.role in ("index", "unknown", "catch"))]
    indices = [column for column in beside if column.role != "catch" or column in asked]
    alike = [c for c in columns if c.table is error.table and error_kind(c.own_name) == error_kind(error.own_name)]
    neighbour = _neighbour(error, columns)
    if neighbour in indices or (neighbour in beside and len(alike) > len(indices)):
        return [neighbour] if neighbour else []
    if neighbour and (neighbour.role == "discards" or has(neighbour.full_name, known.ESTIMATED_TOO)):
        return []
    return indices if len(indices) == 1 and indices[0].role == "index" else []


def _neighbour(error: Column, columns: list[Column]) -> Column | None:
    """Return the series before the error; or the one after it, in the order low, value, high."""
    order = [column for column in columns if column.table is error.table]
    place = order.index(error)
    if [error_kind(column.own_name) for column in order[place : place + 3]] == ["lower", None, "upper"]:
        return order[place + 1]
    before = (c for c in order[:place][::-1] if c.role != "error" or (error.is_named and not c.is_named))
    return next((column for column in before if not has(column.own_name, known.LOG)), None)


def doubtful_pairs(indices: list[Column], columns: list[Column], errors: dict[Column, list[Column]]) -> list[str]:
    """Warn of each error that is taken as an index's, though it follows another series."""
    columns, warnings = [column for column in columns if column.has_numbers], []
    for error in (column for column in columns if column.role == "error" and column not in indices):
        neighbour = _neighbour(error, _side_by_side(error, columns))
        owner = next((series for series, own in errors.items() if error in own), None)
        if neighbour and owner in indices and neighbour.role in ("catch", "effort") and neighbour is not owner:
            warnings += [
                f'"{error.name}" follows "{neighbour.name}", but is taken as the error of an index. If that is wrong, '
                "give --errors none, or --error-column INDEX=COLUMN."
            ] * (not subject_of(error.full_name))
    return warnings


def tables_of_errors(columns: Sequence[Column]) -> list[Table]:
    """Find the tables that hold another table's errors.

    Where two tables have the same columns, one holds their errors if its name says so, or else if it alone has no
    number of 1 or more.
    """
    names: dict[Table, dict[str, Column]] = {}
    for column in columns:
        if role_of(column.own_name) in ("index", "unknown"):
            names.setdefault(column.table, {})[column.name.casefold()] = column
    found = []
    for pair in combinations(names, 2):
        if shared := names[pair[0]].keys() & names[pair[1]].keys():
            so_named = [table for table in pair if error_kind(table.title) or error_kind(table.sheet.label)]
            sizes = {t: [v for name in shared for v in names[t][name].readable.values()] or [1.0] for t in pair}
            small = [table for table in pair if len(shared) > 1 and max(sizes[table]) < 1 and median(sizes[table]) > 0]
            found += so_named or (small if len(small) == 1 else [])
    return found
