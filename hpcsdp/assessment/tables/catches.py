"""Choice of the columns that hold the catch, and their sum in each year."""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import is_dash, listed
from hpcsdp.assessment.tables.columns import Column, Ledger, offered
from hpcsdp.assessment.tables.names import has, role_of, unit_of, words_of
from hpcsdp.runtime.errors import ARG, InputError

_MOST_SEARCHED = 10
"""Most columns whose subsets are compared with a total. With more, only the sum of them all is compared."""
_ROUNDING = 0.005
"""Relative difference allowed between a total and the sum of its parts."""
_AGREEING_SHARE = 0.9
"""Fraction of the years in which a total must be that close."""
_MEASURES = ({"landings", "landing"}, {"value", "values", "worth"}, {"number", "numbers"})
"""Words for different measures of a catch. Columns add up only if all or none have a word of each set."""
_HOW = f"Choose one with {ARG.catch}, or repeat {ARG.catch} for columns to add up."


def choose_catch(columns: list[Column], ledger: Ledger) -> list[Column]:
    """Choose the total catch, or else the parts of a fishery. Ask the user to choose among versions of one catch."""
    found = [column for column in columns if column.role == "catch" and column.has_numbers]
    found = [column for column in found if not column.is_one_number or _is_part(column)] or found
    # A file named catch.csv may hold an index too, so a table's name counts only if no column of it is so named.
    with_names = {column.table for column in found if column.is_named}
    found = [column for column in found if column.is_named or column.table not in with_names]
    found = found or [column for column in columns if column.role == "catch" and column.is_named][:1]
    if not found:
        shown = offered([column for column in columns if column.has_numbers] or columns)
        raise InputError(
            f"none of the columns {shown} is named as the catch. Choose one with {ARG.catch}, or {ARG.cells}."
        )
    tables = {column.table for column in found}
    beside = [c for c in columns if c not in found and c.has_numbers and (c.table in tables or c.role == "discards")]
    heading = found[0].groups[:1]
    beside = [c for c in beside if c.role in ("unknown", "catch", "discards") or c.groups[:1] == heading != ()]
    total = max(found + [c for c in beside if has(c.own_name, known.TOTAL)], key=lambda c: sum(c.readable.values()))
    parts = _parts_of(total, [column for column in found + beside if column is not total])
    rest = [column for column in found if column is not total and column not in parts]
    is_whole = total in found and has(total.full_name, known.TOTAL) and not _is_part(total)
    if (parts and not rest) or ((is_whole or (parts and not _is_part(total))) and all(_within(c, total) for c in rest)):
        if gaps := sorted({year for part in parts for year in part.readable} - total.readable.keys()):
            total.check_range("a catch")
            raise InputError(
                f"{total.place(gaps[0])}: the total is blank in {listed(gaps, 12, '')}, though its parts are not. "
                f"Fill it in, or repeat {ARG.catch} for columns to add up, or give {ARG.catch} for the total alone."
            )
        ledger.leave_out(parts, f'part of "{total.name}"')
        surely_catch = [c for c in rest if c.is_named and (role_of(c.own_name) == "catch" or _is_part(c))]
        ledger.leave_out(surely_catch, f'taken as part of "{total.name}"')
        return [total]
    unnamed_parts = [c for c in beside if c.role == "unknown" and _is_part(c) and any(map(_is_part, found))]
    if len(found) == 1 and not unnamed_parts:
        return found
    units = {unit_of(f"{column.full_name} ({column.unit})" if column.unit else column.full_name) for column in found}
    share_a_heading = bool(heading) and len({column.groups for column in found}) == 1
    are_parts = (any if share_a_heading else all)(map(_is_part, found))
    repeats = any(a.origin == b.origin and a.readable == b.readable for a, b in combinations(found, 2))
    if unnamed_parts or not are_parts or len(units - {""}) > 1 or repeats or _any_version(found):
        raise InputError(f"any of {offered(found + unnamed_parts)} could be the catch, or part of it. {_HOW}")
    return found


def _is_part(column: Column) -> bool:
    if has(column.own_name, known.TOTAL) and not has(column.own_name, known.PART):
        return any(has(group, known.PART) for group in column.groups)
    named = has(column.full_name, known.PART) or has(column.table.title, known.PART) or column.of_a_fleet
    in_a_sheet = column.table.sheet.kind == "worksheet" and has(column.table.sheet.label, known.PART)
    if not (named or in_a_sheet):
        return bool(column.groups) and column.own_name.isdigit()
    heading = column.table.headings.get(column.number)
    in_rows = heading and column.groups not in ((), heading.groups) and not column.of_a_fleet
    return not (in_rows and has(column.full_name, known.AREA))  # rows for each area may be of different stocks


def _any_version(columns: list[Column]) -> bool:
    names = [column.full_name for column in columns]
    mixed = any(len({bool(measure & set(words_of(name))) for name in names}) > 1 for measure in _MEASURES)
    return mixed or any(has(name, known.VERSION | known.TOTAL) for name in names)


def _within(part: Column, total: Column) -> bool:
    whole, own = total.readable, part.readable
    same_units = unit_of(part.full_name) in ("", unit_of(total.full_name)) or not unit_of(total.full_name)
    is_less = all(value <= whole.get(year, 0.0) * (1 + _ROUNDING) + 1 for year, value in own.items())
    return is_less and same_units and not has(part.full_name, known.VERSION)


def _parts_of(total: Column, others: list[Column]) -> list[Column]:
    """Return those of the `others` that are in any set of two or more whose sum is the total."""
    whole = total.readable
    others = [column for column in others if column.readable]
    if not whole or len(others) < 2:
        return []
    target = np.array(list(whole.values()))
    table = np.array([[column.readable.get(year, 0.0) for year in whole] for column in others])
    sizes = range(2, len(others) + 1) if len(others) <= _MOST_SEARCHED else [len(others)]
    rounded_off = 0.5 * bool((table == np.rint(table)).all())

    def adds_up(chosen: tuple[int, ...]) -> bool:
        near = np.abs(table[list(chosen)].sum(axis=0) - target) <= _ROUNDING * target + rounded_off * len(chosen)
        return near.mean() >= _AGREEING_SHARE

    parts: list[tuple[int, ...]] = []
    for chosen in (chosen for size in sizes for chosen in combinations(range(len(others)), size)):
        only_adds_a_trifle = any(set(part) < set(chosen) for part in parts)
        if adds_up(chosen) and (not only_adds_a_trifle or all(others[n].role == "catch" for n in chosen)):
            parts.append(chosen)
    return [others[number] for number in sorted({number for part in parts for number in part})]


def yearly_catch(columns: list[Column], blanks: str | None, ledger: Ledger) -> dict[int, float]:
    """Return the sum over columns and seasons in each year that has a row, and NaN where it is not known.

    A year with no value at all is not known. A part that has not yet begun is 0. Any other blank could be either.
    """
    for column in columns:
        column.check_range("a catch")
    given = [column.readable for column in columns]
    years = sorted({row.time.year for column in columns for row in column.table.rows if row.time})
    reported = set[int]().union(*given)
    doubtful: dict[int, Column] = {}
    for column, own in zip(columns, given, strict=True):
        gaps = {year for year in reported - own.keys() if year > min(own, default=0)} | _short_years(column)
        dashes = (entry.time.year for entry in column.entries if is_dash(entry.cell))
        gaps |= {year for year in dashes if min(own, default=0) < year < max(own, default=0)}
        doubtful = dict.fromkeys(gaps, column) | doubtful
    if doubtful and blanks is None:
        year = min(doubtful)
        raise InputError(
            f"{doubtful[year].place(year)}: a catch is blank or a season is missing, in "
            f"{listed(sorted(doubtful), 12, '')}. "
            f"If nothing was caught, give {ARG.blanks} zero. "
            f"If those years' catches are not known, give {ARG.blanks} unknown."
        )
    if doubtful:
        ledger.notes.append(f"the blank catches of {listed(sorted(doubtful), 12, '')} are taken as {blanks}")
    for column, own in zip(columns, given, strict=True):
        if own and min(own) > min(reported):
            ledger.notes.append(f'"{column.name}" is taken as 0 before {min(own)}, when it begins')
    certain = reported - doubtful.keys()
    if blanks == "zero" and reported:
        certain = set(range(min(reported), max(reported) + 1))
    return {year: math.fsum(part.get(year, 0.0) for part in given) if year in certain else math.nan for year in years}


def seasons_a_year(column: Column) -> int:
    """Return the largest number of values that a series has in one year."""
    return max(Counter(entry.time.year for entry in column.filled).values(), default=1)


def _short_years(column: Column) -> set[int]:
    """Return the years that have some seasons but not all. A year that is given whole has none."""
    counts = Counter(entry.time.year for entry in column.filled if entry.time.season)
    return {year for year, count in counts.items() if count < seasons_a_year(column)}
