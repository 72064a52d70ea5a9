"""The reader's pipeline, from the user's files or arrays to a checked `StockData`.

It goes from the whole to the parts: a sheet's blocks, their headers, their series, each series' role, and only then the
values. Every number ends as data or is left out for a stated reason. Where two readings are plausible and would give
different fits, the reader stops and names the flag that settles it. Last, `audit` looks for whatever those stages
silently merged or dropped.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcsdp.assessment.tables.audit.last_check import audit
from hpcsdp.assessment.tables.catches import seasons_a_year, yearly_catch
from hpcsdp.assessment.tables.cells import listed
from hpcsdp.assessment.tables.choices import EVERY, Choices
from hpcsdp.assessment.tables.columns import Column, Ledger, give_unique_names, names_of
from hpcsdp.assessment.tables.layout import MOST_YEARS, Table
from hpcsdp.assessment.tables.pivoting import columns_of, headed
from hpcsdp.assessment.tables.ranges import columns_in_ranges, is_range
from hpcsdp.assessment.tables.release_0_2 import as_release_0_2_chose
from hpcsdp.assessment.tables.roles import Roles, assign_roles, named
from hpcsdp.assessment.tables.series import ZEROS_AS_GAPS, StockData
from hpcsdp.assessment.tables.sources import is_path, sheets_of, tables_of
from hpcsdp.assessment.tables.standard_errors import log_errors
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.errors import ARG, InputError

T = TypeVar("T")

LEAST_YEARS = 10
"""Fewest years of catches for a fit. With fewer, the posterior is little more than the prior."""
LEAST_INDEX_YEARS = 5
"""Fewest years with an index, for the same reason."""
MOST_INDICES = 20
"""Most indices that the sampler can cope with."""


def read_stock(sources: Sequence[Any], choices: Choices) -> StockData:
    """Join tables on the year. Each source is a path, the example's name, or anything that `memory_sheet` takes.

    Arrays and frames that release 0.2.0 took are never refused. Any question about them becomes a warning.
    """
    choices.check()
    try:
        return _read(sources, choices, found := Ledger())
    except InputError as question:
        if note := next((sheet.format_note for sheet, _ in found.loose if sheet.format_note), ""):
            raise InputError(note) from None
        if any(map(is_path, sources)):
            raise
        with suppress(InputError):
            if as_before := as_release_0_2_chose([book[0] for book in sheets_of(sources, choices)], choices):
                data = _read(sources, as_before, Ledger())
                doubt = f"the data are read as release 0.2.0 read them, despite a doubt: {question}"
                return replace(data, warnings=(doubt, *data.warnings))
        raise question from None


def _read(sources: Sequence[Any], choices: Choices, found: Ledger) -> StockData:
    ledger = Ledger()
    if choices.cells:
        sheets = [sheet for book in sheets_of(sources, choices) for sheet in book]
        tables, columns = [], columns_in_ranges(choices.cells, sheets, choices.decimal_mark)
    else:
        tables = tables_of(sources, choices, found)
        columns = _columns(tables, choices, found)
    give_unique_names(columns)
    columns = _without_ignored(columns, choices, found)
    roles = assign_roles(columns, choices, ledger)
    years, catch = _catches(roles, choices, ledger)
    surveyed = range(years[0], years[-1] + 2)
    scales, timings = _by_index(roles, choices.errors, ARG.errors), _by_index(roles, choices.timing, ARG.timing)
    indices = {
        column.name: index
        for column in roles.indices
        if (index := _index(column, roles, surveyed, scales.get(column), timings.get(column), ledger)) is not None
    }
    if len(indices) > MOST_INDICES:
        raise InputError(f"there are {len(indices)} indices, and the limit is {MOST_INDICES}. Choose with {ARG.index}.")
    values, errors, timing = np.reshape(list(indices.values()), (-1, 3, len(surveyed))).transpose(1, 0, 2)
    effort = _effort(roles.effort, years, ledger)
    if (count := np.isfinite([*values, np.append(effort, np.nan)]).any(axis=0).sum()) < LEAST_INDEX_YEARS:
        raise InputError(
            f"too few years have an index: {count} of those with a catch, where {LEAST_INDEX_YEARS} are needed."
        )
    catch_error = _catch_errors(roles, dict(zip(years, catch.tolist(), strict=True)), choices, ledger)
    ledger.warnings += [column.caution for column in (*roles.catch, *roles.indices) if column.caution]
    ledger.warnings += audit(roles, columns, found.loose)
    left_out = [f"not used: {note}" for table in tables for note in dict.fromkeys(table.left_out)]
    fitted = dict.fromkeys(column.table for column in (*roles.catch, *roles.indices))
    own_name = Path(sources[0]).stem.encode(errors="replace").decode() if is_path(sources[0]) else "stock"
    return StockData(
        name=next((table.stock for table in tables if table.stock), choices.stock or own_name),
        first_year=years[0],
        catch=catch,
        index_names=tuple(indices),
        index=values,
        standard_error=errors,
        timing=timing,
        catch_error=catch_error,
        effort=effort,
        notes=(*ledger.notes, *_unused(ledger), *left_out, *found.notes),
        warnings=(*found.warnings, *(warning for table in fitted for warning in table.warnings), *ledger.warnings),
    )


def _columns(tables: list[Table], choices: Choices, ledger: Ledger) -> list[Column]:
    """Return the series of all the tables. Hidden sheets count only if the others have no catch or no index."""
    for name in choices.split:
        if not any(headed(table, [name]) for table in tables):
            headings = dict.fromkeys(heading.name for table in tables for heading in table.headings.values())
            raise InputError(f'{ARG.split} "{name}": there is no such column. The columns are {listed(headings, 8)}.')
    ledger.ignored = [name for name in choices.ignore if is_range(name) or any(headed(t, [name]) for t in tables)]
    columns = [column for table in tables for column in columns_of(table, choices)]
    visible = [column for column in columns if not column.table.sheet.hidden]
    roles = {column.role for column in visible if column.has_numbers}
    missing = {name.casefold() for name in (*choices.catch, *choices.indices)}
    missing -= {name.casefold() for column in visible for name in (column.name, column.own_name)}
    is_enough = not missing and (choices.catch or ("catch" in roles and roles & {"index", "unknown", "effort"}))
    for name in dict.fromkeys(table.name for table in tables if table.sheet.hidden):
        if is_enough:
            ledger.notes.append(f"not used: {name}, which is hidden. --sheet would choose it")
        else:
            ledger.warnings.append(f"{name} is hidden, but was read, since the other sheets are not enough.")
    return visible if is_enough else columns


def _without_ignored(columns: list[Column], choices: Choices, ledger: Ledger) -> list[Column]:
    """Leave out the series that --ignore names. The ranges and the whole columns that it names are gone already."""
    names = [name for name in choices.ignore if name not in ledger.ignored and not is_range(name)]
    ignored = [column for name in names for column in named(columns, name, ARG.ignore)]
    ledger.notes += [f"not used: {listed(choices.ignore)}, as was asked"] * bool(choices.ignore)
    return [column for column in columns if column not in ignored]


def _unused(ledger: Ledger) -> list[str]:
    groups: dict[tuple[str, str], list[Column]] = {}
    for column, reason in ledger.reasons.items():
        groups.setdefault((column.table.name, reason), []).append(column)
    return [f"not used: {names_of(columns)} in {table} ({reason})" for (table, reason), columns in groups.items()]


def _by_index(roles: Roles, given: Mapping[str, T], flag: str) -> dict[Column, T]:
    by_name = {c: given[name] for name in given if name != EVERY for c in named(roles.indices, name, flag)}
    return dict.fromkeys(roles.indices, given[EVERY]) | by_name if EVERY in given else by_name


def _catches(roles: Roles, choices: Choices, ledger: Ledger) -> tuple[range, Floats]:
    """Return the years and their catches.

    Rows at either end that hold neither a catch nor an index are only padding. A last row that has a survey and no
    catch is the year of the advice.
    """
    first, tables = roles.catch[0], {column.table for column in roles.catch}
    catches = yearly_catch(roles.catch, choices.blanks, ledger)
    _check_whole_years(first)
    known = [year for year, catch in catches.items() if not math.isnan(catch)]
    if len(known) < LEAST_YEARS:
        raise InputError(f"{first.table.name} has too few years: {len(known)}, where a fit needs {LEAST_YEARS}.")
    surveyed = [(y, c.table in tables) for c in roles.indices for y, value in c.by_year.items() if value > 0]
    start = min(known + [year for year, beside in surveyed if beside])
    years = range(start, max(known + [year - 1 for year, _ in surveyed if year in catches]) + 1)
    if len(years) > MOST_YEARS:
        raise InputError(f"the catches run from the year {start} to {years[-1]}, and the limit is {MOST_YEARS} years.")
    if absent := [year for year in years if year not in catches]:
        raise InputError(
            f"{first.table.name} has no row for the year {listed(absent, 12, '')}. Add one, with a catch of 0 if "
            "nothing was caught, or with a blank if the catch is not known."
            + " Years that cross a century need four digits."
            * (years[-1] == 99)
        )
    if not any(catches[year] for year in known):
        raise InputError(f"every catch in {first.table.name} is 0, so nothing tells how large the stock is.")
    source = f"the sum of {names_of(roles.catch)}" if len(roles.catch) > 1 else f'"{first.name}"'
    seasons = f", added up over {count} seasons a year" if (count := max(map(seasons_a_year, roles.catch))) > 1 else ""
    where = ", ".join(dict.fromkeys(column.table.name for column in roles.catch))
    ledger.notes.insert(0, f"catch: {source} in {where}{seasons}, {years[0]} to {years[-1]}")
    if unknown := [year for year in years if math.isnan(catches[year])]:
        ledger.warnings.append(
            f"the catch of {listed(unknown, 12, '')} is taken as not known, and the fit estimates it. If nothing was "
            "caught, write 0."
        )
    if padding := [year for year in catches if year not in years and year not in dict(surveyed)]:
        ledger.notes.append(f"not used: the years {listed(padding, 12, '')}, which have neither a catch nor an index")
    return years, np.array([catches[year] for year in years])


def _check_whole_years(column: Column) -> None:
    """Refuse a lone fractional year. In a column of whole years with one catch each, 1999.5 is a typing error."""
    odd = [entry for entry in column.entries if entry.time.season[:1] in (".", ",")]
    if odd and seasons_a_year(column) == 1 and len(odd) < len(column.entries) / 4:
        time = odd[0].time
        raise InputError(f'{column.table.name}, row {odd[0].row}: "{time.year}{time.season}" is not a whole year.')


def _index(
    column: Column, roles: Roles, years: range, scale: str | None, timing: float | None, ledger: Ledger
) -> Floats | None:
    """Return an index's values, errors and timing, (3, len(years)), or None if it has too few values for a trend."""
    column.check_range("an index")
    given = column.readable
    kept = {year: value for year, value in given.items() if value and year in years}
    if len(kept) < 2:
        ledger.notes.append(f'not used: "{column.name}", which has fewer than two values in the years of the catch')
        if len(given) > 1:
            ledger.warnings.append(
                f'"{column.name}" is left out: fewer than two of its values are above 0 and in the years of the catch.'
            )
        return None
    errors, source = log_errors(column, kept, roles.errors.get(column, []), scale, ledger)
    note = f'index: "{column.name}" in {column.table.name}, {len(kept)} values from {min(kept)} to {max(kept)}{source}'
    times = _timing(column, roles) if timing is None else dict.fromkeys(kept, float(timing))
    if any(times.values()):
        note += f", measured {np.mean(list(times.values())):.2f} of the way through its year"
    if zeros := [year for year, value in given.items() if not value]:
        note += f"; {len(zeros)} with a value of 0 taken as missing ({listed(zeros, 12, '')})"
    if empty := sorted(year for year in zeros if year > min(kept) and year in years):
        ledger.warnings.append(
            f'"{column.name}" is 0 in {listed(empty, quote="")}, {ZEROS_AS_GAPS}. If those surveys were made and '
            "found nothing, the stock is smaller than the fit says: give each a small value, such as half the least "
            "that the survey could have found."
        )
    if outside := [year for year, value in given.items() if value and year not in years]:
        note += f"; {len(outside)} outside the years of the catch left out ({listed(outside, 12, '')})"
    if late := [year for year in outside if year > years[-1]]:
        ledger.warnings.append(
            f'"{column.name}" of {listed(late, quote="")} is left out, since the catches end in {years[-2]}. To use '
            f"it, give the catches' table a row with a blank catch for each year up to {max(late)}."
        )
    ledger.notes.append(note)
    by_year = {year: (value, errors.get(year, 0.0), times.get(year, 0.0)) for year, value in kept.items()}
    return np.transpose([by_year.get(year, (math.nan, 0.0, 0.0)) for year in years])


def _timing(column: Column, roles: Roles) -> dict[int, float]:
    """Return when in the year the survey is made.

    A date that a survey shares with its year's whole catch only names the year. Dates such as 03/04/2001 leave the
    month in doubt, and take the mean timing of the others.
    """
    shared = {e.time for c in roles.catch if c.table is column.table and seasons_a_year(c) == 1 for e in c.entries}
    dated = {
        entry.time.year: entry.time.fraction
        for entry in column.filled
        if entry.time.fraction is not None and (entry.time not in shared or entry.time.season[:1] in (".", ","))
    }
    usual = round(float(np.mean(list(dated.values()))), 2) if dated else 0.0
    return {e.time.year: dated.get(e.time.year, usual * bool(e.time.season)) for e in column.filled}


def _effort(column: Column | None, years: range, ledger: Ledger) -> Floats:
    if column is None:
        return np.full(len(years), np.nan)
    column.check_range("an effort")
    given = column.readable
    kept = {year: value for year, value in given.items() if value and year in years}
    left = f"; {listed(sorted(given.keys() - kept), 12, '')} left out, being 0 or outside the years of the catch"
    ledger.notes.append(f'effort: "{column.name}" in {column.table.name}, {len(kept)} values' + left * (kept != given))
    return np.array([kept.get(year, np.nan) for year in years])


def _catch_errors(roles: Roles, catch: dict[int, float], choices: Choices, ledger: Ledger) -> Floats:
    errors: dict[int, float] = {}
    for column in (column for column in roles.catch if column in roles.errors):
        if len(roles.catch) > 1 or seasons_a_year(column) > 1:
            ledger.leave_out(roles.errors[column], "errors of part of the catch; --catch-error gives those of the sum")
            continue
        caught = {year: value for year, value in catch.items() if value > 0}
        errors, source = log_errors(column, caught, roles.errors[column], choices.errors.get(EVERY), ledger)
        ledger.notes[0] += source
    for span, error in choices.catch_errors.items():
        found = re.fullmatch(r"(\d+)(?: ?[-–:] ?(\d+))?", str(span).strip())
        years = [y for y in catch if str(span) == EVERY or (found and int(found[1]) <= y <= int(found[2] or found[1]))]
        if not years:
            raise InputError(
                f'{ARG.catch_errors} "{span}": that is no year or range of years, '
                f"such as {min(catch)}-{min(catch) + 4}, among those of the catch."
            )
        errors |= dict.fromkeys(years, float(error))
        ledger.notes.append(f"the log catch of {years[0]} to {years[-1]} has a standard error of {error:g}, as given")
    return np.array([errors.get(year, 0.0) for year in catch])
