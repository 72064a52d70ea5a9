"""Which columns are the catch, the indices, their errors and the effort."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from statistics import median
from typing import NamedTuple

from hpcsdp.errors import InputError
from hpcsdp.stockdata import vocabulary as known
from hpcsdp.stockdata.catches import choose_catch
from hpcsdp.stockdata.cells import text_of
from hpcsdp.stockdata.choices import Choices
from hpcsdp.stockdata.columns import Column, names_of
from hpcsdp.stockdata.ledger import Ledger
from hpcsdp.stockdata.names import error_kind, has, role_of, role_of_group, subject_of, words_of
from hpcsdp.stockdata.tables import Table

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
    of_errors = _tables_of_errors(columns)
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
    errors = _pair_errors([*catch, *asked, *free], [c for c in columns if c.has_numbers], of_errors, asked)
    indices = asked or _indices(free, catch, errors)
    if not (indices or efforts):
        efforts = _effort_in_place_of_an_index(free)
    if len(efforts) > 1:
        raise InputError(f"any of {names_of(efforts)} could be the effort. Choose one with --effort.")
    _tell_apart(indices)
    errors = {column: errors[column] for column in (*indices, *catch) if column in errors}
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
            whole = ", ".join(f'"{_other_names(column)[-1]}"' for column in found)
            raise InputError(f'{flag} "{name}": {len(found)} columns have that name. Give one of {whole}.')
    raise InputError(f'{flag} "{name}": there is no such column. The columns are {names_of(columns)}.')


def _shown_names(column: Column) -> list[str]:
    return [column.name, column.full_name]


def _other_names(column: Column) -> list[str]:
    return [column.own_name, *column.groups, f"{column.table.title or column.table.sheet.label} {column.name}"]


def _indices(free: list[Column], catch: list[Column], errors: dict[Column, list[Column]]) -> list[Column]:
    """Those that are named as indices or have errors; and those with no telling name, where nothing else can be."""
    describing = {error for each in errors.values() for error in each}
    possible = [c for c in free if c not in describing and (c.role in ("index", "unknown", "stock") or not c.is_named)]
    with_catch = {column.table for column in catch}
    possible = [c for c in possible if c.role in ("index", "unknown", "stock") or c.table in with_catch]
    sure = [c for c in possible if c in errors or (c.role == "index" and (c.is_named or c.table not in with_catch))]
    doubtful = [c for c in sure if _may_describe_another(c, sure) or _may_be_a_result(c, sure)]
    for column in (column for column in possible if column not in sure):
        own_file = column.table.sheet.kind != "worksheet" and all(c.table.sheet != column.table.sheet for c in catch)
        beside_an_index = any(other.table is column.table and other.is_named for other in sure)
        beside_errors = any(other.table is column.table and other in errors for other in sure)
        if not own_file or beside_an_index or beside_errors:
            doubtful.append(column)
    if doubtful and len(possible) > 1:
        raise InputError(
            f"it is not clear whether {names_of(doubtful)} in {doubtful[0].table.name} should be fitted as an index. "
            f"Name each index with --index. The candidates are {names_of(possible)}."
        )
    return possible


def _may_describe_another(column: Column, indices: list[Column]) -> bool:
    """Such as "CPUE spread" beside "CPUE": the other's name and an unknown word, over numbers of another size."""
    for other in indices:
        own, base = words_of(column.full_name), words_of(other.full_name)
        extra = set(own) - set(base)
        if column.table is other.table and set(base) < set(own) and not extra & known.PART:
            values, bases = column.readable(), other.readable()
            sides = {values[year] > bases[year] for year in values.keys() & bases.keys()}
            if len(sides) == 1 and any(len(word) > 1 and not word.isdigit() for word in extra):
                return True
    return False


def _may_be_a_result(column: Column, indices: list[Column]) -> bool:
    """Such as the biomass on a sheet of an assessment's results, in a workbook that has an index elsewhere."""
    label = f"{column.table.title} {column.table.sheet.label}"
    elsewhere = column.table.sheet.kind == "worksheet" and any(other.table is not column.table for other in indices)
    is_biomass = not has(f"{column.full_name} {label}", known.INDEX - {"biomass", "abundance", "bt"})
    unrelated = column.role_of_table in ("other", "effort") and not has(column.own_name, frozenset(["cpue", "lpue"]))
    return elsewhere and (
        has(label, known.RESULTS | known.VERSION) or unrelated or (is_biomass and column.role == "index")
    )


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
        if (
            not are_surveys
            or _other_names(first)[-1] == _other_names(second)[-1]
            or any(values[y] == others[y] for y in shared)
        ):
            raise InputError(
                f'two indices are named "{first.name}", in {first.table.name} and {second.table.name}. Choose with '
                "--index or --sheet, or give them names of their own. If one table holds standard errors, start its "
                'name with "se_".'
            )
    for column in indices:
        column.name = _other_names(column)[-1] if counts[column.name] > 1 else column.name


def _pair_errors(
    series: list[Column], columns: list[Column], of_errors: list[Table], asked: list[Column]
) -> dict[Column, list[Column]]:
    """Each error belongs to the series that it names; or if it names none, to the nearest before it."""
    series = [c for c in dict.fromkeys(series) if c in asked or c.role != "error" or not c.is_named]
    errors: dict[Column, list[Column]] = {}
    for error in columns:
        if error.table in of_errors:
            owners = [column for column in series if column.name.casefold() == error.name.casefold()]
        elif error.role == "error" and error not in series:
            owners = _named_by(error, series) or _before(error, series, columns, asked)
        else:
            continue
        if owners:
            errors.setdefault(min(owners, key=lambda owner: owner.table is not error.table), []).append(error)
    return errors


def _named_by(error: Column, series: list[Column]) -> list[Column]:
    subject = set(subject_of(error.full_name))
    exact = [column for column in series if error.name.casefold() == f"{column.name}_se".casefold()]
    same = [c for c in series if subject and subject in (set(subject_of(c.full_name)), set(subject_of(c.own_name)))]
    wider = [c for c in series if subject and subject < set(words_of(c.full_name)) and c.table is error.table]
    leaf = [
        c
        for c in series
        if error.groups and c.table is error.table and subject_of(error.own_name) == words_of(c.own_name)
    ]
    return exact or same or (leaf if len(leaf) == 1 else wider if len(wider) == 1 else [])


def _before(error: Column, series: list[Column], columns: list[Column], asked: list[Column]) -> list[Column]:
    if set(subject_of(error.own_name)) - known.ESTIMATE - known.INDEX - known.UNITS:
        return []
    beside = [c for c in series if c.table is error.table and (c in asked or c.role in ("index", "unknown", "catch"))]
    indices = [column for column in beside if column.role != "catch" or column in asked]
    order = [column for column in columns if column.table is error.table]
    for column in reversed(order[: order.index(error)]):
        if column in beside and (column in indices or not indices):
            return [column]
        if column.role != "error" and not has(column.own_name, known.LOG):
            break
    return indices if len(indices) == 1 and indices[0].role == "index" else []


def _tables_of_errors(columns: Sequence[Column]) -> list[Table]:
    """Where two tables have the same columns, one holds their errors if its name says so, or else if it alone has no
    number of 1 or more."""
    names: dict[Table, dict[str, Column]] = {}
    for column in columns:
        if role_of(column.own_name) in ("index", "unknown"):
            names.setdefault(column.table, {})[column.name.casefold()] = column
    found = []
    for pair in combinations(names, 2):
        if shared := names[pair[0]].keys() & names[pair[1]].keys():
            so_named = [table for table in pair if error_kind(table.title) or error_kind(table.sheet.label)]
            sizes = {t: [v for name in shared for v in names[t][name].readable().values()] or [1.0] for t in pair}
            small = [table for table in pair if len(shared) > 1 and max(sizes[table]) < 1 and median(sizes[table]) > 0]
            found += so_named or (small if len(small) == 1 else [])
    return found
