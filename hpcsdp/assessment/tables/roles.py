"""Assignment of columns to the catch, the indices, their errors and the effort."""

from collections import Counter
from itertools import combinations
from typing import NamedTuple

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.catches import choose_catch
from hpcsdp.assessment.tables.cells import text_of
from hpcsdp.assessment.tables.choices import EVERY, Choices
from hpcsdp.assessment.tables.columns import Column, Ledger, names_of, offered
from hpcsdp.assessment.tables.doubts import is_dependent, is_doubtful
from hpcsdp.assessment.tables.names import error_kind, has, role_of_group
from hpcsdp.assessment.tables.pairing import doubtful_pairs, pair_errors, tables_of_errors
from hpcsdp.assessment.tables.release_0_2 import role_in_release_0_2
from hpcsdp.runtime.errors import ARG, InputError

_REASONS = {
    "catch": "another column is the catch",
    "discards": "discards",
    "index": "not chosen as an index",
    "error": "the error of no series that is fitted",
    "effort": "effort, which --effort would use",
    "time": "times",
}


class Roles(NamedTuple):
    """Series that are fitted, by role."""

    catch: list[Column]
    """Columns whose sum is the catch."""
    indices: list[Column]
    errors: dict[Column, list[Column]]
    """Columns that describe the error of each index, and of the catch."""
    effort: Column | None
    asked: list[Column]
    """Indices and errors that the user named."""
    exact: list[Column]
    """Indices whose errors the user left out."""
    parts: list[Column]
    """Columns that are known to be part of the fitted catch."""


def assign_roles(columns: list[Column], choices: Choices, ledger: Ledger) -> Roles:
    """Give the columns their roles, and enter in the ledger why each other column of numbers is left out."""
    of_errors = tables_of_errors(columns)
    series = [column for column in columns if column.table not in of_errors]
    asked = list(dict.fromkeys(found for name in choices.indices for found in named(series, name, ARG.index)))
    catch = list(dict.fromkeys(found for name in choices.catch for found in named(series, name, ARG.catch)))
    efforts = named(series, choices.effort, ARG.effort) if choices.effort else []
    for column in asked:
        if column in (*catch, *efforts):
            raise InputError(f'the column "{column.name}" cannot be both an index and the catch or the effort.')
        if column.role == "effort":
            raise InputError(f'"{column.name}" is effort, which is no index of the stock. Give it with {ARG.effort}.')
    catch = catch or choose_catch([column for column in series if column not in (*asked, *efforts)], ledger)
    parts, stated = list(ledger.reasons), _stated_errors(choices, [c for c in series if c not in catch], columns, asked)
    asked_errors = [error for each in stated.values() for error in each]
    free = [c for c in series if c not in (*catch, *efforts, *parts, *asked_errors) and c.has_numbers]
    unpaired = [column for column in columns if column.has_numbers and column not in asked_errors]
    errors = pair_errors([*catch, *asked, *free], unpaired, of_errors, asked) | stated
    indices = asked or _indices(free, catch, errors, ledger)
    if not (indices or efforts or (efforts := [column for column in free if column.role == "effort"])):
        cure = f" If one of {offered(free)} does, choose it with {ARG.index}; or with {ARG.effort}, if it is effort."
        raise InputError(f"no column holds a survey index or a catch per unit of effort.{cure * bool(free)}")
    if len(efforts) > 1:
        raise InputError(f"any of {offered(efforts)} could be the effort. Choose one with {ARG.effort}.")
    _tell_apart(indices, asked)
    errors = {column: errors[column] for column in (*indices, *catch) if column in errors}
    ledger.warnings += doubtful_pairs(indices, columns, errors)
    ledger.warnings += [
        f'"{index.name}" is fitted as it stands. If it holds the log of an index, give the index itself.'
        for index in indices
        if has(index.own_name, known.LOG)
    ]
    used = {*catch, *indices, *efforts, *(error for each in errors.values() for error in each)}
    for column in (column for column in columns if column not in used and column.has_numbers):
        role = "error" if column.table in of_errors else column.role if column.is_named or not asked else "unknown"
        ledger.leave_out([column], _REASONS.get(role, "neither a catch nor an index"))
    ledger.reasons = {column: reason for column, reason in ledger.reasons.items() if column not in used}
    if discards := [c for c, why in ledger.reasons.items() if why == _REASONS["discards"] and any(c.readable.values())]:
        ledger.warnings.append(
            f"the discards in {names_of(discards)} are left out. Unless the catch includes them, or they survive, the "
            "fit misses part of what is killed. To add them, repeat --catch for each column."
        )
    # A program may count on the columns of a frame that release 0.2.0 fitted.
    passed = [c for c in ledger.reasons if c.table.sheet.kind == "memory" and c not in parts and not asked]
    if lost := [column for column in passed if role_in_release_0_2(column.own_name) == "index"]:
        ledger.warnings.append(f"{offered(lost)} is named like an index, but is left out. To fit it, name each index.")
    left_out = [name for name, kind in choices.errors.items() if kind == "none"]
    exact = indices if EVERY in left_out else [c for name in left_out for c in named(indices, name, ARG.errors)]
    return Roles(catch, indices, errors, efforts[0] if efforts else None, asked + asked_errors, exact, parts)


def _stated_errors(
    choices: Choices, series: list[Column], columns: list[Column], asked: list[Column]
) -> dict[Column, list[Column]]:
    """Return the errors that the user named, by index. In a long table each series takes those on its own rows."""
    stated: dict[Column, list[Column]] = {}
    for name, names in choices.error_columns.items():
        if not 1 <= len(names) <= 2:
            raise InputError(f"{ARG.error_columns} takes one column for an index, or the two ends of its interval.")
        given = [named(columns, each, ARG.error_columns) for each in names]
        others = [column for column in series if not any(column in found for found in given)]
        indices = asked or [column for column in others if column.role == "index"]
        if name != EVERY or len({column.origin for column in indices}) != 1:
            if name == EVERY:
                raise InputError(f"{ARG.error_columns} must say whose errors those are, as in INDEX=COLUMN.")
            indices = named(others, name, ARG.error_columns)
        for index in indices:
            own = [next((c for c in found if len(found) == 1 or c.key == index.key), None) for found in given]
            stated[index] = [column for column in own if column]
            for column, end in zip(stated[index], ["lower", "upper"] * (len(own) == 2), strict=False):
                column.own_name += f" {end}" * (error_kind(column.own_name) != end)
    return stated


def named(columns: list[Column], name: str, flag: str) -> list[Column]:
    """Return the column of that name, which its sheet's may precede. In a long table it may be several series."""
    wanted = text_of(name)
    for spelling in (str, str.casefold):
        for level in range(3):
            if not (found := [c for c in columns if spelling(wanted) in map(spelling, _names(c)[level])]):
                continue
            if len({column.origin for column in found}) == 1:
                return found
            raise InputError(f'{flag} "{name}": {len(found)} columns have that name. Give one of {offered(found)}.')
    raise InputError(f'{flag} "{name}": there is no such column. The columns are {offered(columns)}.')


def _names(column: Column) -> tuple[list[str], list[str], list[str]]:
    """Return the names that a flag may call a column by, in three levels from the most exact to the loosest."""
    loose = [column.own_name, *column.groups, column.long_name, column.table.headings[column.number].name]
    return [column.unique_name], [column.name, column.full_name], loose


def _indices(
    free: list[Column], catch: list[Column], errors: dict[Column, list[Column]], ledger: Ledger
) -> list[Column]:
    """Choose as indices the columns that are named so or have errors, and unnamed ones that can be nothing else."""
    describing = {error for each in errors.values() for error in each}
    possible = [c for c in free if c not in describing and (c.role in ("index", "unknown", "stock") or not c.is_named)]
    with_catch = {column.table for column in catch}
    possible = [c for c in possible if c.role in ("index", "unknown", "stock") or c.table in with_catch]
    constants = [c for c in possible if c.is_one_number or (not c.is_named and len(set(c.readable.values())) == 1)]
    constants = [column for column in constants if column.table.sheet.kind != "memory" or column.table in with_catch]
    if len(constants) < len(possible):
        ledger.leave_out(constants, "a constant")
        possible = [column for column in possible if column not in constants or column in errors]
    sure = [c for c in possible if c in errors or (c.role == "index" and (c.is_named or c.table not in with_catch))]
    doubtful = [c for c in possible if (c in sure and is_doubtful(c, sure, catch)) or is_dependent(c, possible, errors)]
    for column in [column for column in possible if column not in (*sure, *doubtful)]:
        own_file = column.table.sheet.kind != "worksheet" and all(c.table.sheet != column.table.sheet for c in catch)
        if not own_file or any(c.table is column.table and (c.is_named or c in errors) for c in sure):
            doubtful.append(column)
    # A program that passes arrays or frames cannot answer a question, and has always had such columns fitted.
    passed = [c for c in doubtful if c.table.sheet.kind == "memory" and (c in sure or c.table not in with_catch)]
    if (doubtful := [column for column in doubtful if column not in passed]) and len(possible) > 1:
        raise InputError(
            f"it is not clear whether {offered(doubtful)} in {doubtful[0].table.name} should be fitted as an "
            f"independent index. Name each index with {ARG.index}, and each part of the catch with {ARG.catch}. The "
            f"candidates are {offered(possible)}."
        )
    if passed and len(possible) > 1:
        ledger.warnings.append(
            f"{offered(passed)} may repeat another index, or be none of this stock's, and is fitted all the same. "
            "To leave it out, name each index."
        )
    return possible


def _tell_apart(indices: list[Column], asked: list[Column]) -> None:
    """Put the title of their table, or the name of their sheet, before the names of indices that share one."""
    counts = Counter(column.name for column in indices)
    for first, second in combinations(indices, 2):
        if first.name != second.name or asked:
            continue
        values, others = first.readable, second.readable
        labels = [column.table.caption for column in (first, second)]
        shared = values.keys() & others.keys()
        are_surveys = all(role_of_group(label) == "index" or has(label, known.PART) for label in labels)
        if not are_surveys or first.long_name == second.long_name or any(values[y] == others[y] for y in shared):
            raise InputError(
                f'two indices are named "{first.name}", in {first.table.name} and {second.table.name}. Choose among '
                f"{offered([first, second])} with {ARG.index}. If one table holds standard errors, start its name with "
                '"se_".'
            )
    for column in indices:
        column.name = column.unique_name if counts[column.name] > 1 else column.name
