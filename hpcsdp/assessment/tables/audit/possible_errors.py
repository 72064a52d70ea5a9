"""Detection of unused numbers that could be an index's errors, and of errors and indices that may be swapped."""

from collections.abc import Mapping
from itertools import pairwise
from statistics import median

import numpy as np

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import MOST_QUOTED, is_text, letters, number_with_either_mark, text_of
from hpcsdp.assessment.tables.columns import Column, offered
from hpcsdp.assessment.tables.names import error_kind, has, subject_of, words_of
from hpcsdp.assessment.tables.roles import Roles
from hpcsdp.assessment.tables.sheets import Grid, Sheet
from hpcsdp.runtime.errors import ARG, InputError

_LEAST_ERROR = 0.01
"""Smallest plausible median error, as a fraction of its index or on the log scale."""
_LARGEST_ERROR = 1.5
"""Largest plausible median error, as a fraction of its index."""
_LEAST_SHARED = 0.8
"""Fraction of an index's years that a column must cover to be suspected of holding its errors."""
_ENOUGH_SHARED = 5
"""Number of years that is enough in any case, since the errors of early surveys are often lost."""
_ALIKE_IN_SIZE = 1.5
"""Factor within which an error is suspiciously close to its index in size."""
_ALIKE_IN_COURSE = 0.5
"""Correlation of the logs above which two columns move together."""


def _is_like_a_share(values: Mapping[int, float]) -> bool:
    own = list(values.values())
    return len(own) > 1 and min(own) >= 0 and max(own) <= 1 and median(own) >= _LEAST_ERROR


def _pairs(values: Mapping[int, float], index: Column) -> list[tuple[float, float]]:
    """Return each of the `values` by year beside the index's, in the years in which both are over 0."""
    return [(values[year], own) for year, own in index.readable.items() if own > 0 and values.get(year, 0) > 0]


def _has_the_size_of_an_error(values: Mapping[int, float], index: Column) -> bool:
    """Return whether the `values` by year could be the index's errors, as fractions, percentages or in its units."""
    if not _are_enough(values, index):
        return False
    pairs = _pairs(values, index)
    size, share = median(own for own, _ in pairs), median(own / value for own, value in pairs)
    return _is_like_a_share(values) or _LEAST_ERROR <= share <= _LARGEST_ERROR or _LEAST_ERROR <= size / 100 <= 1


def _are_enough(values: Mapping[int, float], index: Column) -> bool:
    least = min(_LEAST_SHARED * sum(value > 0 for value in index.readable.values()), _ENOUGH_SHARED)
    return len(_pairs(values, index)) >= max(least, 2) and min(values.values()) >= 0


def _without_errors(roles: Roles) -> list[Column]:
    return [index for index in roles.indices if not roles.errors.get(index) and index not in roles.exact]


def check_fitted_errors(roles: Roles) -> None:
    """Ask about an error that was given to another row's series, and about a fitted column that may be no index."""
    for index in roles.indices:
        for error in roles.errors.get(index, []):
            is_beside = error.table is index.table and error.number != index.number and error not in roles.asked
            rows = [{entry.row for entry in each.filled} for each in (index, error)]
            if is_beside and error.key and index.key and rows[1] and rows[0].isdisjoint(rows[1]):
                raise InputError(
                    f'"{error.name}" is on other rows than "{index.name}", so it may not be its error. Name each '
                    f"index's errors with {ARG.error_columns} INDEX=COLUMN, or give {ARG.errors} none."
                )
    for index in (index for index in roles.indices if not index.is_named and index not in roles.asked):
        others = [c for c in roles.indices if c.table is index.table and c.number != index.number]
        if index.table.sheet.kind == "memory" or not others:
            continue
        large = [other for other in others if not _is_like_a_share(other.readable)]
        is_odd_one = index not in roles.errors and _is_like_a_share(index.readable) and bool(large)
        follows_an_index = any(other.is_named and other.number == index.number - 1 for other in others)
        alternates = len(others) + 1 == 2 * len(large) > 2 and any(c.number == index.number - 1 for c in large)
        among_named_rows = index.key and any(other.is_named for other in others)
        if among_named_rows or (is_odd_one and (follows_an_index or alternates)):
            raise InputError(
                f"{offered([index])} in {index.table.name} may describe an index, and not be one. Name each index with "
                f"{ARG.index}, and any errors with {ARG.error_columns} INDEX=COLUMN. The candidates are "
                f"{offered(roles.indices)}."
            )


def doubtful_indices(roles: Roles) -> list[str]:
    """Warn of the columns that were fitted as indices, though they may be errors or measures of sampling."""
    return [
        f'"{index.name}" in {index.table.name} is fitted as an index, though its name does not say that it is one. If '
        "it is an error or a measure of sampling, name each index with --index."
        for index in roles.indices
        if index not in roles.asked and _is_doubtful(index, roles)
    ]


def _is_doubtful(index: Column, roles: Roles) -> bool:
    others = [other for other in roles.indices if other is not index]
    beside = [other for other in others if other.table is index.table]
    if index.is_named:
        return bool(beside) and has(index.own_name, known.SAMPLING)
    if index in roles.errors:  # those may be the errors of the index before it
        return any(other.is_named and other not in roles.errors for other in beside)
    values = index.readable
    is_odd_one = _is_like_a_share(values) and not all(_is_like_a_share(other.readable) for other in beside or others)
    # An error in the index's units and the lower end of an interval keep under their index, and hauls are counted.
    before = [other for other in beside if other.number == index.number - 1 and other not in roles.errors]
    sized = [other for other in before if _has_the_size_of_an_error(values, other)]
    keeps_under = any(all(own < value for own, value in _pairs(values, other)) for other in sized)
    is_a_count = index.is_whole and not all(other.is_whole for other in before)
    return is_odd_one or keeps_under or is_a_count or any(other.is_named for other in beside)


def shared_errors(roles: Roles) -> list[str]:
    """Warn of an error that names no series and follows two indices, since it is given to the second alone."""
    return [
        f'"{error.name}" in {error.table.name} is taken as the error of "{owner.name}" alone. If it is that of '
        f'"{index.name}" too, give --error-column "{index.unique_name}={error.unique_name}" and the same for the other.'
        for index in _without_errors(roles)
        for owner in roles.indices
        if owner.table is index.table and owner.key == index.key and owner.number == index.number + 1
        for error in roles.errors.get(owner, [])[:1]
        if error not in roles.asked and not subject_of(error.full_name)
    ]


def errors_like_indices(roles: Roles) -> list[str]:
    """Warn of a column that was taken as an error but looks like an index, as "std CPUE" for a standardised one is."""
    warnings = []
    for index in roles.indices:
        for error in roles.errors.get(index, []):
            if error in roles.asked or error_kind(error.full_name) != "sd":
                continue
            if len(pairs := _pairs(error.readable, index)) < _ENOUGH_SHARED:
                continue
            logs = np.log(pairs).T
            is_as_large = abs(np.median(logs[0] - logs[1])) < np.log(_ALIKE_IN_SIZE)
            if is_as_large and np.ptp(logs, axis=1).all() and np.corrcoef(logs)[0, 1] > _ALIKE_IN_COURSE:
                warnings.append(
                    f'"{error.name}" in {error.table.name} is taken as an error of "{index.name}", but is as large and '
                    f'moves with it. If it is an index, give --index "{error.unique_name}". If not, give '
                    f'--error-column "{index.unique_name}={error.unique_name}".'
                )
    return warnings


def unused_errors(roles: Roles, unused: list[Column]) -> list[str]:
    """Warn of each unused column that could be the error of an index that has none."""
    warnings, bare = [], _without_errors(roles)
    series = [(column.table, set(words_of(column.full_name))) for column in unused if column.role != "error"]
    for column in (column for column in unused if column not in roles.parts):
        words = set(words_of(column.full_name))
        if column.role == "error" and any(table is column.table and own and own < words for table, own in series):
            continue  # it names another series that is not fitted either
        if owners := [index for index in bare if _could_be_the_error(column, index)]:
            index = min(owners, key=lambda c: (c.table != column.table, c.key != column.key, c.number > column.number))
            warnings.append(
                f'"{column.name}" in {column.table.name} is left out, and could be the error of "{index.name}". If it '
                f'is, give --error-column "{index.unique_name}={column.unique_name}". If not, give --ignore '
                f'"{column.unique_name}".'
            )
    return warnings


def _could_be_the_error(column: Column, index: Column) -> bool:
    values, is_beside = column.readable, column.table is index.table
    if column.role == "error":
        return len(_pairs(values, index)) > 1 and min(values.values()) >= 0
    if _is_like_a_share(values) and (is_beside or not column.is_named):
        return _are_enough(values, index)
    return is_beside and not column.is_named and _has_the_size_of_an_error(values, index)


def loose_errors(roles: Roles, sheet: Sheet, loose: Grid) -> list[str]:
    """Warn of numbers outside the tables that could be the errors of an index that has none.

    They may run beside it with no heading, or be one number after words such as "CV of the index".
    """
    found: dict[str, tuple[str, Column]] = {}
    for index in (index for index in _without_errors(roles) if index.table.name == sheet.name):
        columns = {column for entry in index.filled for column in loose.get(entry.row, {})}
        for column in sorted(columns) if not index.table.is_wide else ():
            numbers = {entry.time.year: _number(loose.get(entry.row, {}).get(column)) for entry in index.filled}
            values = {year: number for year, number in numbers.items() if number > 0}
            if column > index.table.year_column and _has_the_size_of_an_error(values, index):
                found.setdefault(sheet.range_text(letters(column)), ("has no heading", index))
        for row, cells in loose.items():
            for (_, words), (column, cell) in pairwise(cells.items()):
                if is_text(words) and error_kind(text_of(words)) in ("cv", "sd") and _number(cell) > 0:
                    place = sheet.range_text(f"{letters(column)}{row}")
                    found.setdefault(place, (f'follows "{text_of(words)[:MOST_QUOTED]}"', index))
    return [
        f'{place} in {sheet.name} {what}, and is left out. If it is the error of "{index.name}", give it a column with '
        f'a heading such as "{index.own_name} cv". If not, give --ignore "{place}".'
        for place, (what, index) in found.items()
    ]


def _number(cell: object) -> float:
    """Return the cell's number without any sign of per cent, and 0 or NaN if it has none."""
    return number_with_either_mark(text_of(cell).removesuffix("%"))
