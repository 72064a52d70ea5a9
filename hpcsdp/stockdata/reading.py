"""From whatever the user gave to a checked `StockData`."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.errors import InputError
from hpcsdp.stockdata.example import EXAMPLE, EXAMPLE_FILE
from hpcsdp.stockdata.names import is_coefficient_of_variation
from hpcsdp.stockdata.roles import Roles, assign_roles
from hpcsdp.stockdata.series import StockData
from hpcsdp.stockdata.sheets import Sheet, file_sheets, memory_sheet
from hpcsdp.stockdata.tables import Column, Table, find_table, listed

LEAST_YEARS, LEAST_INDEX_YEARS, MOST_INDICES = 10, 5, 20
"""With fewer years the priors are all that is left. The sampler cannot cope with more indices."""
_LARGEST_ERROR = 3.0
"""A standard error of a log above this is a factor of 400 either way, so it must be in other units."""
_SMALLEST, _LARGEST = 1e-30, 1e30


class Choices(NamedTuple):
    """What the user said about the tables, where their names do not."""

    catch: str | None = None
    indices: Sequence[str] = ()
    stock: str | None = None


def read_stock(sources: Sequence[Any], choices: Choices) -> StockData:
    """Join tables on the year. Each source is a path, the example's name, or anything that `memory_sheet` takes."""
    tables = [table for number, source in enumerate(sources, 1) for table in _tables(source, number, choices.stock)]
    if not tables:
        raise InputError("there is no table to fit.")
    if choices.stock is not None and not any(table.stock for table in tables):
        if not (chosen := [table for table in tables if table.label.casefold() == choices.stock.casefold()]):
            raise InputError(f'--stock "{choices.stock}": no column holds that name, and no sheet has it.')
        tables = chosen
    if len(stocks := {table.stock.casefold() for table in tables if table.stock}) > 1:
        raise InputError(f"the tables are of different stocks: {listed(sorted(stocks))}.")
    roles = assign_roles(tables, choices.catch, choices.indices)
    years, catch = _catches(roles)
    notes = [f'catch: "{roles.catch.name}" in {roles.catch.table.name}, {years[0]} to {years[-1]}']
    if padding := [str(row.year) for row in roles.catch.table.rows if row.year not in years]:
        notes.append(f"not used: the years {listed(padding)}, which have neither a catch nor an index")
    surveyed = range(years[0], years[-1] + 2)
    indices = {column.name: found for column in roles.indices if (found := _index(column, roles, surveyed, notes))}
    if roles.unused:
        notes.append(f"not used: {listed((column.name for column in roles.unused), most=40)}")
    if len(indices) > MOST_INDICES:
        raise InputError(f"there are {len(indices)} indices, and the limit is {MOST_INDICES}. Choose with --index.")
    values = np.array([pair[0] for pair in indices.values()]).reshape(-1, len(surveyed))
    if (count := np.isfinite(values).any(axis=0).sum()) < LEAST_INDEX_YEARS:
        raise InputError(
            f"too few years have an index: {count} of those with a catch, where {LEAST_INDEX_YEARS} are needed."
        )
    return StockData(
        name=next((table.stock for table in tables if table.stock), choices.stock or _name_of(sources[0])),
        first_year=years[0],
        catch=catch,
        index_names=tuple(indices),
        index=values,
        standard_error=np.array([pair[1] for pair in indices.values()]),
        notes=tuple(notes),
    )


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _name_of(source: Any) -> str:
    return Path(source).stem.encode(errors="replace").decode() if _is_path(source) else "stock"


def _tables(source: Any, number: int, stock: str | None) -> list[Table]:
    sheets: list[Sheet]
    if _is_path(source):
        sheets = file_sheets(EXAMPLE_FILE if str(source) == EXAMPLE and not Path(source).exists() else Path(source))
    else:
        sheets = [memory_sheet(source, "the data" if number == 1 else f"table {number}")]
    if not (tables := [table for sheet in sheets if (table := find_table(sheet, stock))]):
        raise InputError(
            f"{source if _is_path(source) else sheets[0].name} has no row of names above a column of years. "
            "A table needs a header such as year,catch,index and then a row for each year."
        )
    return tables


def _check_range(column: Column, year: int, value: float, what: str) -> None:
    if value < 0:
        raise InputError(f"{column.place(year)}: {what} cannot be negative, and is {value:g}.")
    if value > _LARGEST or 0 < value < _SMALLEST:
        raise InputError(f"{column.place(year)}: {value:g} is too large or too small to be {what}.")


def _catches(roles: Roles) -> tuple[range, Floats]:
    """Rows at either end of the table that hold neither a catch nor an index are only padding."""
    column, catches = roles.catch, roles.catch.by_year()
    filled = [year for year, catch in catches.items() if not math.isnan(catch)]
    for index in roles.indices:
        filled += [year for year, value in index.by_year().items() if value > 0 and index.table is column.table]
    years = range(min(filled, default=0), max(filled, default=-1) + 1)
    for year in years:
        if year not in catches:
            raise InputError(f"{column.table.name} has no row for the year {year}, so its catch is missing.")
        if math.isnan(catches[year]):
            cure = "Every year needs one: write 0 if nothing was caught."
            if year == years[-1]:
                cure = "If the year is not over, remove its row and give its survey to `hpcsdp advise` with --survey."
            raise InputError(f"{column.place(year)}: the catch is missing. {cure}")
        _check_range(column, year, catches[year], "a catch")
    if len(years) < LEAST_YEARS:
        raise InputError(f"{column.table.name} has too few years: {len(years)}, where a fit needs {LEAST_YEARS}.")
    if not any(catches[year] for year in years):
        raise InputError(f"every catch in {column.table.name} is 0, so nothing tells how large the stock is.")
    return years, np.array([catches[year] for year in years])


def _index(column: Column, roles: Roles, years: range, notes: list[str]) -> tuple[Floats, Floats] | None:
    """An index and its standard errors in `years`, or None if it has too few values to show a trend."""
    given = {year: value for year, value in column.by_year().items() if not math.isnan(value)}
    for year, value in given.items():
        _check_range(column, year, value, "an index")
    kept = {year: value for year, value in given.items() if value and year in years}
    if len(kept) < 2:
        notes.append(f'not used: "{column.name}", which has fewer than two values in the years of the catch')
        return None
    note = f'index: "{column.name}" in {column.table.name}, {len(kept)} values from {min(kept)} to {max(kept)}'
    errors = np.zeros(len(years))
    if source := roles.errors.get(column):
        errors = _standard_errors(source, kept, years)
        note += f', with standard errors from "{source.name}"' + f" in {source.table.name}" * (
            source.table is not column.table
        )
    if zeros := sum(not value for value in given.values()):
        note += f"; {zeros} with a value of 0 taken as missing"
    if outside := len(given) - len(kept) - zeros:
        note += f"; {outside} outside the years of the catch left out"
    notes.append(note)
    return np.array([kept.get(year, math.nan) for year in years]), errors


def _standard_errors(column: Column, index: dict[int, float], years: range) -> Floats:
    given = {year: error for year, error in column.by_year().items() if year in index and not math.isnan(error)}
    for year, error in given.items():
        _check_range(column, year, error, "a standard error")
        if error > _LARGEST_ERROR:
            raise InputError(
                f"{column.place(year)}: {error:g} is too large for the standard error of a log index, where 0.2 means "
                "about 20%. If it is in the index's own units, divide it by the index."
            )
    errors = np.array([given.get(year, 0.0) for year in years])
    if is_coefficient_of_variation(column.name if column.role == "error" else column.table.label):
        return np.sqrt(np.log1p(errors**2))
    return errors
