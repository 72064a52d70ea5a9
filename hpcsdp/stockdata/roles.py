"""Which columns are the catch, the indices, their errors and the effort."""

from collections import Counter
from itertools import combinations
from typing import NamedTuple

from hpcsdp.errors import InputError
from hpcsdp.stockdata import vocabulary as known
from hpcsdp.stockdata.catches import choose_catch
from hpcsdp.stockdata.cells import text_of
from hpcsdp.stockdata.choices import Choices
from hpcsdp.stockdata.columns import Column, names_of
from hpcsdp.stockdata.doubts import is_doubtful
from hpcsdp.stockdata.ledger import Ledger
from hpcsdp.stockdata.names import has, role_of_group
from hpcsdp.stockdata.pairing import doubtful_pairs, pair_errors, tables_of_errors

_REASONS = {
    "catch": "another column is the catch",
    "discards": "discards",
    "index": "not chosen as an index",
    "error": "the error of no series that is fitted",
    "effort": "effort, which --effort would use",
    "time": "times",
}


class Roles(NamedTuple):
    catch: list[Column]
    """To be added up."""
    indices: list[Column]
    errors: dict[Column, list[Column]]
    """The columns that describe the error of each index, and of the catch."""
    effort: Column | None


def assign_roles(columns: list[Column], choices: Choices, ledger: Ledger) -> Roles:
    """Every column with numbers that gets no role is left out in the ledger, with a reason."""
    of_errors = tables_of_errors(columns)
    series = [column for column in columns if column.table not in of_errors]
    asked = list(dict.fromkeys(found for name in choices.indices for found in named(series, name, "--index")))
    catch = list(dict.fromkeys(found for name in choices.catch for found in named(series, name, "--catch")))
    efforts = named(series, choices.effort, "--effort") if choices.effort else []
    for column in asked:
        if column in (*catch, *efforts):
            raise InputError(f'the column "{column.name}" cannot be both an index and the catch or the effort.')
        if column.role == "effort":
            raise InputError(f'"{column.name}" is effort, which is no index of the stock. Give it with --effort.')
    catch = catch or choose_catch([column for column in series if column not in (*asked, *efforts)], ledger)
    free = [c for c in series if c not in (*catch, *efforts) and c.has_numbers and c not in ledger.reasons]
    errors = pair_errors([*catch, *asked, *free], [c for c in columns if c.has_numbers], of_errors, asked)
    indices = asked or _indices(free, catch, errors)
    if not (indices or efforts):
        efforts = _effort_in_place_of_an_index(free)
    if len(efforts) > 1:
        raise InputError(f"any of {names_of(efforts)} could be the effort. Choose one with --effort.")
    _tell_apart(indices)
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
    if discards := [
        c for c in ledger.reasons if ledger.reasons[c] == _REASONS["discards"] and any(c.readable().values())
    ]:
        ledger.warnings.append(
            f"the discards in {names_of(discards)} are left out. Unless the catch includes them, or they survive, the "
            "fit misses part of what is killed. To add them, repeat --catch for each column."
        )
    return Roles(catch, indices, errors, efforts[0] if efforts else None)


def named(columns: list[Column], name: str, flag: str) -> list[Column]:
    """The column of that name, which may be preceded by its sheet's. In a long table it may be several series."""
    wanted = text_of(name)
    for spelling in (str, str.casefold):
        for names in (_shown_names, _other_names):
            if not (found := [c for c in columns if spelling(wanted) in map(spelling, names(c))]):
                continue
            if len({(column.table, column.number) for column in found}) == 1:
                return found
            whole = ", ".join(f'"{column.long_name}"' for column in found)
            raise InputError(f'{flag} "{name}": {len(found)} columns have that name. Give one of {whole}.')
    raise InputError(f'{flag} "{name}": there is no such column. The columns are {names_of(columns)}.')


def _shown_names(column: Column) -> list[str]:
    return [column.name, column.full_name]


def _other_names(column: Column) -> list[str]:
    return [column.own_name, *column.groups, column.long_name]


def _indices(free: list[Column], catch: list[Column], errors: dict[Column, list[Column]]) -> list[Column]:
    """Those that are named as indices or have errors; and those with no telling name, where nothing else can be."""
    describing = {error for each in errors.values() for error in each}
    possible = [c for c in free if c not in describing and (c.role in ("index", "unknown", "stock") or not c.is_named)]
    with_catch = {column.table for column in catch}
    possible = [c for c in possible if c.role in ("index", "unknown", "stock") or c.table in with_catch]
    sure = [c for c in possible if c in errors or (c.role == "index" and (c.is_named or c.table not in with_catch))]
    doubtful = [column for column in sure if is_doubtful(column, sure, catch)]
    for column in (column for column in possible if column not in sure):
        own_file = column.table.sheet.kind != "worksheet" and all(c.table.sheet != column.table.sheet for c in catch)
        beside_an_index = any(other.table is column.table and other.is_named for other in sure)
        beside_errors = any(other.table is column.table and other in errors for other in sure)
        if not own_file or beside_an_index or beside_errors:
            doubtful.append(column)
    if doubtful and len(possible) > 1:
        raise InputError(
            f"it is not clear whether {names_of(doubtful)} in {doubtful[0].table.name} should be fitted as an index. "
            f"Name each index with --index, and each part of the catch with --catch. The candidates are "
            f"{names_of(possible)}."
        )
    return possible


def _effort_in_place_of_an_index(free: list[Column]) -> list[Column]:
    if efforts := [column for column in free if column.role == "effort"]:
        return efforts
    others = f" If one of {names_of(free)} does, choose it with --index; or with --effort, if it is fishing effort."
    raise InputError(
        f"no column holds the numbers of a survey index or a catch per unit of effort.{others * bool(free)}"
    )


def _tell_apart(indices: list[Column]) -> None:
    """Indices of one name take the title of their table, or the name of their sheet, before it."""
    counts = Counter(column.name for column in indices)
    for first, second in combinations(indices, 2):
        if first.name != second.name:
            continue
        values, others = first.readable(), second.readable()
        labels = [f"{column.table.title} {column.table.sheet.label}" for column in (first, second)]
        shared = values.keys() & others.keys()
        are_surveys = all(role_of_group(label) == "index" or has(label, known.PART) for label in labels)
        if not are_surveys or first.long_name == second.long_name or any(values[y] == others[y] for y in shared):
            raise InputError(
                f'two indices are named "{first.name}", in {first.table.name} and {second.table.name}. Choose with '
                "--index or --sheet, or give them names of their own. If one table holds standard errors, start its "
                'name with "se_".'
            )
    for column in indices:
        column.name = column.long_name if counts[column.name] > 1 else column.name
