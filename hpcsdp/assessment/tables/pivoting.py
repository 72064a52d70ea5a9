"""Extraction of a table's series: one stock's rows, and in a long table a series for each key."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import is_blank, is_number, is_text, listed, number_with_either_mark, text_of
from hpcsdp.assessment.tables.choices import LARGEST_ERROR, Choices
from hpcsdp.assessment.tables.columns import Column, Entry
from hpcsdp.assessment.tables.layout import MOST_COLUMNS, MOST_YEARS, Row, Table
from hpcsdp.assessment.tables.names import has, is_unit, role_of, role_under, words_of
from hpcsdp.assessment.tables.times import Time, fraction_of, time_of
from hpcsdp.runtime.errors import ARG, InputError

_SHORT_ERROR = re.compile(r"(se|sd|cv)([a-z0-9]+)|([a-z0-9]+?)(se|sd|cv)")
"""Pattern of a name that joins the kind of error to the name of its series, as "ses" and "cpuecv" do."""
_ADDITIVE = ("catch", "discards", "effort")
"""Roles whose values add up over seasons and labels."""
_LONGEST_HINT = 3
"""Most letters that may abbreviate the series in such a name."""


def choose_stock(table: Table, stock: str | None) -> Table:
    """Return the rows of the stock that was asked for, which any column of text may name."""
    named = [column for column, heading in table.headings.items() if role_of(heading.name) == "stock"]
    if len(table.rows) == len({row.time for row in table.rows}):  # so a column of numbers named "stock" holds no names
        named = [column for column in named if len(_texts(table.rows, column)) == 1]
    texts = [column for column in table.headings if is_text(table.rows[0].cells.get(column))]
    rows = _filled_down(table.rows, named)
    for column in named + texts if stock is not None else ():
        if chosen := [row for row in rows if text_of(row.cells.get(column)).casefold() == text_of(stock).casefold()]:
            headings = {other: heading for other, heading in table.headings.items() if other != column}
            return replace(table, headings=headings, rows=chosen, stock=text_of(chosen[0].cells[column]))
    for column in named:
        stocks = _texts(rows, column)
        if stock is not None:
            raise InputError(f'{table.name} has no stock "{stock}". It holds {listed(stocks)}.')
        if len(stocks) > 1:
            raise InputError(
                f"{table.name} holds {len(stocks):,} stocks: {listed(stocks)}. Choose one with {ARG.stock}."
            )
    headings = {column: heading for column, heading in table.headings.items() if column not in named}
    return replace(table, headings=headings, rows=rows, stock=_texts(rows, named[0])[0] or None if named else None)


def _texts(rows: list[Row], column: int) -> list[str]:
    return list(dict.fromkeys(text_of(row.cells.get(column)) for row in rows))


def _filled_down(rows: list[Row], columns: list[int]) -> list[Row]:
    """Fill the blanks in these columns from the row above, since a merged key is saved only in its first row."""
    filled, above = [], dict[int, Any]()
    for row in rows:
        above |= {column: row.cells[column] for column in columns if text_of(row.cells.get(column))}
        filled.append(row._replace(cells=row.cells | above) if above else row)
    return filled


def headed(table: Table, names: Sequence[str]) -> list[int]:
    """Return the table's columns whose heading is one of these names, which may start with that of the sheet."""
    wanted = {text_of(name).casefold() for name in names}
    own = {column: (each.name, f"{table.sheet.label} {each.name}") for column, each in table.headings.items()}
    return [column for column in own if wanted.intersection(map(str.casefold, own[column]))]


def _grouped(rows: list[Row], keys: list[int]) -> dict[tuple[str, ...], list[Row]]:
    """Sort the rows by their labels in the columns `keys`, whose case does not matter."""
    groups, spellings = defaultdict[tuple[str, ...], list[Row]](list), dict[str, str]()
    for row in _filled_down(rows, keys * (rows[0].across is None)):
        texts = filter(None, (text_of(row.cells.get(column)) for column in keys))
        groups[tuple(spellings.setdefault(text.casefold(), text) for text in texts)].append(row)
    return groups if len(groups) <= MOST_COLUMNS else {(): rows}


def columns_of(table: Table, choices: Choices) -> list[Column]:
    """Return the table's series.

    Only a catch has several entries in a year. Any other series of a table by seasons is one for each season.
    """
    fault = next((f"{table.name}, row {row.number}{row.fault}" for row in table.rows if row.fault), "")
    ignored = headed(table, choices.ignore)
    split = headed(table, choices.split)
    mark = choices.decimal_mark
    table.headings = {column: heading for column, heading in table.headings.items() if column not in ignored}
    rows = [row for row in table.rows if row.time]
    seasons = [c for c, heading in table.headings.items() if _is_season(heading.name, _texts(rows, c))]
    keys = _keys(table, rows, seasons)
    table.keys = sorted({*keys, *split, *ignored})
    rows = [_in_its_season(table, row, seasons) for row in rows]
    groups, split_groups = _grouped(rows, keys), _grouped(rows, sorted({*keys, *split}))
    split_fault = _fault_of_times(table, split_groups.values())
    if _fault_of_times(table, groups.values()) and not split_fault:  # the user's label tells a year's rows apart
        groups = split_groups
    fault = fault or split_fault
    of_fleets = len(groups) > 1 and any(has(table.headings[column].name, known.FLEET) for column in keys)
    units = [column for column, heading in table.headings.items() if words_of(heading.name) in (("unit",), ("units",))]
    columns, of_the_fishery = [], headed(table, [*choices.catch, choices.effort or ""])
    for number, heading in table.headings.items():
        if number in (*table.keys, *seasons):
            continue
        family, is_whole = [], number in of_the_fishery or role_under(heading.groups, heading.name) in _ADDITIVE
        for key, group in (groups if is_whole else split_groups).items():
            *above, name = (*heading.groups, *key, heading.name)
            if key and (_is_value(heading.name) or role_of(heading.name) == "error" == role_of(key[-1])):
                *above, name = (*heading.groups, *key)
            unit = text_of(group[0].cells.get(units[0])) if units else heading.unit
            entries = [_entry(table, row, number) for row in group]
            family.append(Column(table, number, name, tuple(above), unit, entries, mark, fault, of_fleets, key=key))
        columns += [part for column in _merged(family, heading.name) for part in _by_season(column)]
    _name(columns)
    return columns


def _is_value(name: str) -> bool:
    return has(name, known.VALUE) and role_of(name) == "unknown"


def _is_season(name: str, texts: list[str]) -> bool:
    named = has(name, known.SEASON) and role_of(name) in ("other", "time", "unknown") and len(words_of(name)) <= 2
    return named and all(len(text) <= 2 or not is_number(text) for text in texts) and words_of(name)[-1] in known.SEASON


def _keys(table: Table, rows: list[Row], seasons: list[int]) -> list[int]:
    """Return the columns whose words tell the series apart, with any others that are constant within each series."""

    def distinct(columns: list[int]) -> int:
        filled = _filled_down(rows, columns * (rows[0].across is None))
        return len({(row.time, *(text_of(row.cells.get(c)) for c in (*columns, *seasons))) for row in filled})

    def is_key(column: int) -> bool:
        name, texts = table.headings[column].name, [text for text in _texts(rows, column) if not is_blank(text)]
        coded = has(name, known.FLEET | {"area", "region", "series"}) and all(len(text) <= 3 for text in texts)
        worded = all(map(is_text, texts)) and not all(map(is_unit, texts)) and not any(map(time_of, texts))
        return bool(texts) and column not in seasons and not has(name, known.REMARKS) and (worded or coded)

    possible = list(filter(is_key, table.headings))
    needed, most = possible.copy(), distinct(possible)
    for column in reversed(possible):
        if distinct([other for other in needed if other != column]) == most:
            needed.remove(column)
    values = [column for column, heading in table.headings.items() if _is_value(heading.name)]
    if not needed and not any(is_number(row.cells.get(column)) for column in values for row in rows):
        return []
    naming = [c for c in possible if any(role_of(text) in ("catch", "index") for text in _texts(rows, c))]
    needed = needed or [c for c in possible if c in naming or len(_texts(rows, c)) == 1]

    def series(columns: list[int]) -> int:
        return len({tuple(text_of(row.cells.get(column)) for column in columns) for row in rows})

    return [c for c in possible if c in needed or ((c in naming or c < 0) and series([*needed, c]) == series(needed))]


def _in_its_season(table: Table, row: Row, seasons: list[int]) -> Row:
    assert row.time
    named = [(table.headings[column].name, text_of(row.cells.get(column))) for column in seasons]
    if not (named := [(heading, text) for heading, text in named if text]):
        return row
    season = " ".join(f"{heading} {text}" if text.isdigit() else text for heading, text in named)
    return row._replace(time=Time(row.time.year, row.time.fraction or fraction_of(*named[-1]), season))


def _entry(table: Table, row: Row, column: int) -> Entry:
    """Return one cell of a series with its time.

    A further column of times, such as a survey's date beside its year, gives the timing of the columns after it.
    """
    assert row.time
    time = row.time
    clocks = [c for c, heading in table.headings.items() if role_of(heading.name) == "time"]
    for clock in [c for c in clocks if c < column][-1:] or clocks[:1]:
        if (exact := time_of(row.cells.get(clock))) and exact.year == time.year and exact.fraction is not None:
            time = time._replace(fraction=exact.fraction)
    return Entry(row.number, column if row.across is None else row.across, time, row.cells.get(column))


def _fault_of_times(table: Table, groups: Iterable[list[Row]]) -> str:
    for rows in groups:
        seen: dict[Time, int] = {}
        for row in rows:
            assert row.time
            if row.time in seen:
                return (
                    f"{table.name}: the year {row.time.year} is repeated, in rows {seen[row.time]} and {row.number}, "
                    "and no column of seasons, fleets or series tells the rows apart. Name such a column with "
                    f"{ARG.split}. If the table holds several stocks, choose one with {ARG.stock}."
                )
            seen[row.time] = row.number
        first, last = (end(seen, key=lambda time: time.year) for end in (min, max))
        if last.year - first.year >= MOST_YEARS:
            return (
                f"{table.name} runs from the year {first.year} (row {seen[first]}) to {last.year} (row {seen[last]}), "
                f"and the limit is {MOST_YEARS} years."
            )
    return ""


def _merged(family: list[Column], name: str) -> list[Column]:
    """Join the series of one column, if they are really one.

    In a long table, a column may hold one value a year, which is repeated or left blank in the year's other rows.
    """
    filled = [column for column in family if column.has_numbers]
    if len(family) < 2 or _is_value(name) or role_of(name) == "error":
        return filled or family[:1]
    entries: dict[Time, list[Entry]] = defaultdict(list)
    for entry in (entry for column in family for entry in column.entries):
        entries[entry.time].append(entry)
    given = [[text_of(entry.cell) for entry in each if not is_blank(entry.cell)] for each in entries.values()]
    repeated = any(len(texts) > 1 for texts in given)
    is_catch = role_of(name) in ("catch", "discards")
    if any(len(set(texts)) > 1 for texts in given) or (not repeated and len(filled) > 1 and not is_catch):
        return filled
    if repeated and is_catch and family[0].of_a_fleet:
        return [replace(column, of_a_fleet=False) for column in filled]  # the total, repeated? The user must say.
    kept = [next((entry for entry in each if not is_blank(entry.cell)), each[0]) for each in entries.values()]
    return [replace(family[0], groups=(), entries=kept, of_a_fleet=False, key=())]


def _by_season(column: Column) -> list[Column]:
    filled = [entry for entry in column.entries if not is_blank(entry.cell)]
    if totals := [entry for entry in filled if has(entry.time.season, known.TOTAL)]:
        years = {entry.time.year for entry in totals}
        rest = [entry for entry in column.entries if entry.time.year not in years]
        whole_years = [entry._replace(time=Time(entry.time.year)) for entry in totals]
        column.table.left_out.append(f'the seasons of "{column.full_name}" in {column.table.name}, which have totals')
        return _by_season(replace(column, entries=whole_years + rest))
    if column.role in _ADDITIVE or len({entry.time.year for entry in filled}) == len(filled):
        return [column]
    yearly = {(entry.time.year, text_of(entry.cell)): entry._replace(time=Time(entry.time.year)) for entry in filled}
    if len(yearly) == len({year for year, _ in yearly}) and column.role != "unknown":
        return [replace(column, entries=list(yearly.values()))]
    seasons = defaultdict[str, list[Entry]](list)
    for entry in filled:
        seasons[entry.time.season.lstrip(".,")].append(entry)
    return [
        replace(column, groups=(*column.groups, season), entries=entries, key=(*column.key, season))
        for season, entries in seasons.items()
    ]


def _name(columns: list[Column]) -> None:
    """Name each series by its own name alone, if that says what it is and no other series of the table has it."""
    spellings = {words_of(column.own_name) for column in columns}
    for column in columns:  # LL is a longline and lb a pound, but beside UL or UB either is a lower limit
        words = words_of(column.own_name)
        if words[-1:] in (("ll",), ("lb",)) and (*words[:-1], "u" + words[-1][1]) in spellings:
            column.own_name = " ".join([*words[:-1], "lower"])
    counts = Counter(column.own_name for column in columns)
    for column in columns:
        is_enough = counts[column.own_name] == 1 and role_of(column.own_name) not in ("unknown", "error")
        column.name = column.own_name if is_enough else column.full_name
    for place, column in enumerate(columns):
        if spelt := _short_error(column, columns):
            columns[place] = replace(column, own_name=spelt)  # a new one, since a column remembers its role


def _short_error(column: Column, columns: list[Column]) -> str:
    """Spell out a name such as "ses" or "cpuecv", if its numbers could be errors and its series can be told."""
    found = _SHORT_ERROR.fullmatch(column.own_name.casefold())
    if not found or role_of(column.own_name) != "unknown":
        return ""
    kind, rest, sizes = found[1] or found[4], found[2] or found[3], _largest_number(column)
    if named := [other for other in columns if "".join(words_of(other.own_name)) == rest]:
        return f"{named[0].own_name} {kind}"
    before = [other for other in columns if other.number == column.number - 1 and other.key == column.key]
    is_hint = len(rest) <= _LONGEST_HINT and any(
        rest[0] in other.own_name.casefold() and sizes < 1 and _largest_number(other) > LARGEST_ERROR
        for other in before
        if role_under(other.groups, other.own_name) in ("index", "unknown")
    )
    return kind * is_hint


def _largest_number(column: Column) -> float:
    numbers = (number_with_either_mark(entry.cell) for entry in column.entries)
    return max((number for number in numbers if number > 0), default=0.0)
