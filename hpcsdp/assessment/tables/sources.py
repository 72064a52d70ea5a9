"""Loading of the user's files and arrays as the tables of one stock."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcsdp.assessment.tables.cells import is_number, letters, listed
from hpcsdp.assessment.tables.choices import Choices
from hpcsdp.assessment.tables.columns import Ledger
from hpcsdp.assessment.tables.ices_export import pared_down
from hpcsdp.assessment.tables.layout import Table, find_tables
from hpcsdp.assessment.tables.names import role_of
from hpcsdp.assessment.tables.pivoting import choose_stock
from hpcsdp.assessment.tables.ranges import is_range, parse_range, without_ranges
from hpcsdp.assessment.tables.series import EXAMPLE, EXAMPLE_FILE
from hpcsdp.assessment.tables.sheets import Sheet, file_sheets, memory_sheet
from hpcsdp.runtime.errors import ARG, InputError


def is_path(source: Any) -> bool:
    """Return whether a source names a file or the example, and is not data in memory."""
    return isinstance(source, str | os.PathLike)


def sheets_of(sources: Sequence[Any], choices: Choices) -> list[list[Sheet]]:
    """Open each source, which is a path, the example's name, or anything that `memory_sheet` takes."""
    if not sources:
        raise InputError("there is no table to fit.")
    books = [_sheets(source, number, choices.encoding) for number, source in enumerate(sources, 1)]
    every = [sheet for sheets in books for sheet in sheets]
    ignored = [parse_range(text, every, ARG.ignore) for text in choices.ignore if is_range(text)]
    return [[without_ranges(sheet, ignored) for sheet in sheets] for sheets in books]


def tables_of(sources: Sequence[Any], choices: Choices, ledger: Ledger) -> list[Table]:
    """Find the tables of one stock in the sources, and enter in the ledger all that lies outside them."""
    books = sheets_of(sources, choices)
    labels = [sheet.label for sheets in books for sheet in sheets if sheet.kind == "worksheet"]
    wanted = {name.casefold() for name in choices.sheets}
    if unknown := wanted - {label.casefold() for label in labels}:
        raise InputError(
            f"{ARG.sheet} {listed(unknown)}: there is no such sheet." + f" They are {listed(labels)}." * bool(labels)
        )
    tables = []
    for source, sheets in zip(sources, books, strict=True):
        found: list[Table] = []
        for sheet in sheets:
            if sheet.kind == "worksheet" and wanted and sheet.label.casefold() not in wanted:
                ledger.notes.append(f"not used: {sheet.name}, which was not chosen")
                continue
            sheet = sheet._replace(hidden=sheet.hidden and not wanted)
            own, loose = find_tables(sheet, choices.year)
            found += map(pared_down, own)
            ledger.loose += [(sheet, loose)] * (not sheet.hidden)
            stray = [f"{letters(c)}{row}" for row, cells in loose.items() for c in cells if is_number(cells[c])]
            if stray:
                where = listed(stray, 8, "")
                ledger.notes.append(f"not used: the numbers outside the rows of years in {sheet.name}: {where}")
            notes = filter(None, (sheet.remark, sheet.format_note))
            ledger.warnings += [note for note in notes if note not in ledger.warnings]
        if not found:
            remarks = "".join(f" {sheet.remark}" for sheet in sheets[:1] if sheet.remark)
            raise InputError(
                f"{source if is_path(source) else sheets[0].name} has no row of names above a column of years. "
                f"A table needs a header such as year,catch,index and then a row for each year. Any other layout "
                f"can be named with {ARG.cells}.{remarks}"
            )
        tables += found
    if choices.year and not any(table.has_chosen_years for table in tables):
        raise InputError(f'{ARG.year} "{choices.year}": no column of years has that name.')
    return _of_one_stock(tables, choices.stock, ledger)


def _sheets(source: Any, number: int, encoding: str | None) -> list[Sheet]:
    if not is_path(source):
        return [memory_sheet(source, "the data" if number == 1 else f"table {number}")]
    return file_sheets(EXAMPLE_FILE if str(source) == EXAMPLE and not Path(source).exists() else Path(source), encoding)


def _of_one_stock(tables: list[Table], stock: str | None, ledger: Ledger) -> list[Table]:
    """Keep the tables and rows of one stock.

    A column may name the stock, or else a sheet, a file or a title. A table of notes cannot stand in the way.
    """
    chosen, refusals = [], []
    for table in tables:
        try:
            chosen.append(choose_stock(table, stock))
        except InputError as error:
            refusals.append(error)
            is_data = any(role_of(heading.name) in ("catch", "index") for heading in table.headings.values())
            if stock is None and is_data and not table.sheet.hidden:
                raise
            ledger.notes.append(f"not used: {table.name}, which is not of this stock alone")
    if stock is not None and not any(table.stock for table in chosen):
        named = [t for t in chosen if stock.casefold() in (t.sheet.label.casefold(), t.title.casefold())]
        if not named:
            absent = InputError(f'{ARG.stock} "{stock}": no column holds that name, and no sheet has it.')
            raise refusals[0] if refusals else absent
        ledger.notes += [f"not used: {each.name}, which is not of this stock" for each in chosen if each not in named]
        chosen = named
    if not chosen:
        raise refusals[0]
    if len(stocks := {table.stock.casefold() for table in chosen if table.stock}) > 1:
        raise InputError(f"the tables are of different stocks: {listed(sorted(stocks))}.")
    return chosen
