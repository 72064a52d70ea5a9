"""Detection of cells that lie in no table, but may continue a fitted series or interrupt it."""

import re

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import MOST_QUOTED, is_number, is_text, letters, listed, text_of
from hpcsdp.assessment.tables.columns import Column
from hpcsdp.assessment.tables.names import has
from hpcsdp.assessment.tables.sheets import Grid, Sheet
from hpcsdp.assessment.tables.times import is_calendar, time_of

_CURE = "Correct the file, or name the data with --cells, or confirm it with --ignore"


def unused_rows(sheet: Sheet, loose: Grid, fitted: list[Column]) -> list[str]:
    """Warn of the rows in no table that look like data, and of any words that interrupt a fitted series."""
    own = [series for series in fitted if series.table.name == sheet.name and not series.table.is_wide]
    spans = [(min(rows), max(rows), series) for series in own if (rows := [entry.row for entry in series.filled])]
    read = {row.number for series in fitted if series.table.name == sheet.name for row in series.table.rows}
    suspects = []
    for row, cells in loose.items():
        parts = [part for cell in cells.values() for part in re.split(r"[\s;|]+|,(?=\D|\d+[.,])", text_of(cell))]
        numbers = [part for part in (part.lstrip("#") for part in parts) if is_number(part) or time_of(part)]
        words = sum(is_text(part) and not time_of(part.lstrip("#")) for part in parts if part != "#")
        is_dated = len(numbers) > max(words, 1) and any(map(is_calendar, numbers))
        is_under_a_series = not words and any(row > top and is_number(cells.get(s.number)) for top, _, s in spans)
        is_remark = words and len(numbers) <= words
        interrupts = is_remark and any(top < row < end and min(cells) <= s.number for top, end, s in spans)
        if is_dated or (row not in read and (is_under_a_series or interrupts)):
            suspects.append(row)
    if not suspects:
        return []
    first = suspects[0]
    quoted = " ".join(map(text_of, loose[first].values()))[:MOST_QUOTED]
    cells_of_it = sheet.range_text(*(f"{letters(end(loose[first]))}{first}" for end in (min, max)))
    return [
        f"the row{'s' * (len(suspects) > 1)} {listed(suspects, 8, '')} of {sheet.name} may hold data or mark a change, "
        f'and went unused: "{quoted}". {_CURE} "{cells_of_it}".'
    ]


def beyond_the_years(sheet: Sheet, loose: Grid, fitted: list[Column]) -> list[str]:
    """Warn of a number just after the last year of a series whose years run along a row, unless it is a total."""
    suspects = {}
    for series in (series for series in fitted if series.table.name == sheet.name and series.table.is_wide):
        column = 1 + max(entry.column for entry in series.entries)
        heading = text_of(loose.get(series.table.first_row, {}).get(column))
        cells = (loose.get(entry.row, {}).get(column) for entry in series.entries)
        if any(map(is_number, cells)) and not has(heading, known.SUMMARY):
            suspects[letters(column)] = heading
    return [
        f"the column {column} of {sheet.name} may hold data, and went unused, since its heading "
        f'"{heading[:MOST_QUOTED]}" is no year. {_CURE} "{sheet.range_text(column)}".'
        for column, heading in suspects.items()
    ]
