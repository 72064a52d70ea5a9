"""Fallback that reads arrays and frames by the rules of release 0.2.0, where the current ones would refuse them.

A program cannot answer a question, and one that ran under that release must keep running. Later releases know more
words, so they take "index age 2" or "min biomass" for no index, and ask about columns that it passed over. The words
and rules here are that release's, and must never change.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from hpcsdp.assessment.tables.cells import is_number, letters, text_of
from hpcsdp.assessment.tables.choices import Choices
from hpcsdp.assessment.tables.ranges import YEAR
from hpcsdp.assessment.tables.sheets import Sheet

_WORDS = {
    "year": "year years yr yrs yy yyyy time season date annee an ano anio anno jahr jaar ar aar rok",
    "stock": "stock stocks stockid stockname stocklong stockkeylabel fishstock species assessid",
    "catch": """catch catches ct landings landing landed yield harvest removals obsc capture captures captura capturas
        fang fangst catture debarquements desembarques""",
    "index": "index indices indexes idx cpue lpue survey surveys bt abundance biomass obsi indice",
    "error": "se sd cv stderr stdev std logse logsd error standarddeviation",
    "about an index": "lower upper low high lo hi lci uci ci samples stations month timei",
    "other": """effort vessel vessels boat boats day days hour hours trip trips hook hooks sets hauls tows traps pots
        fishers crew licences licenses price prices cost costs revenue tac quota advice temperature temp sst depth
        latitude longitude lat lon quarter id row unnamed note notes comment comments source unit units area region
        discards bycatch recruitment mortality esfuerzo""",
}
"""Words that give a column each role."""
_WHOLE_NAMES = {
    "timec": "year",
    "c": "catch",
    "i": "index",
    "it": "index",
    **dict.fromkeys(["e", "f", "n", ""], "other"),
}
"""Words that give a role only as the whole name."""
_BESIDE_AN_ERROR = {*_WORDS["error"].split(), "log", "standard", "deviation", "of"}
"""Words in the name of an error that do not name its index."""


class _Column(NamedTuple):
    """One column of a frame. `cells` is the range of its values, and `years` that of its table's years."""

    name: str
    role: str
    number: int
    cells: str
    years: str
    table: str


def _words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[](?!(?i:se|sd|cv)[)\]]).*?[)\]]", " ", name))
    return re.findall(
        r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain.encode("ascii", "ignore").decode()).lower()
    )


def role_in_release_0_2(name: str) -> str:
    """Return the role that this name gave a column: one of those in `_WORDS`, or "unknown"."""
    whole = "".join(words := _words(name))
    present = {*words, whole}
    roles = {role for role, own in _WORDS.items() if present & set(own.split())}
    if "error" in roles or "standarddeviation" in whole:
        return "error"
    if "about an index" in roles:
        return "other"
    if "catch" in roles and "year" not in present and present & {"per", "rate"}:
        return "index"
    order = ["other", *["year"] * ("per" not in present), "index", "catch", "stock"]
    return next((role for role in order if role in roles), _WHOLE_NAMES.get(whole, "unknown"))


def _columns(sheet: Sheet, stock: str | None) -> list[_Column]:
    """Return the columns that hold numbers, in the rows of the `stock`. There are none if no column holds years."""
    (_, header), *rows = next(sheet.readings).items() or [(0, {})]
    names = {number: text_of(name) for number, name in header.items()}
    of_the_stock = [
        row for row in rows if stock and stock.casefold() in (text_of(c).casefold() for c in row[1].values())
    ]
    rows = of_the_stock or rows
    unnamed = [0] * (0 not in names)  # as a frame's index is
    year = next(iter([number for number, name in names.items() if role_in_release_0_2(name) == "year"] + unnamed), None)

    def cells(number: Any) -> str:
        return ",".join(f"{sheet.name}!{letters(number)}{row}" for row, _ in rows)

    return [
        _Column(name, role_in_release_0_2(name), number, cells(number), cells(year), sheet.name)
        for number, name in names.items()
        if year not in (None, number) and any(is_number(row.get(number)) for _, row in rows)
    ]


def _error_of(index: _Column, columns: list[_Column], *, is_alone: bool) -> _Column | None:
    """Return the error that is named after the index, or else one with no such name that can only be its own."""
    errors = {
        c: [word for word in _words(c.name) if word not in _BESIDE_AN_ERROR] for c in columns if c.role == "error"
    }
    named = [c for c, words in errors.items() if words == _words(index.name) or c.name == f"{index.name}_se"]
    beside = [c for c in columns if c.table == index.table and c.role in ("index", "unknown")]
    is_only = beside == [index] and index.role == "index"
    bare = [
        error
        for error, words in errors.items()
        if not words and error.table == index.table and (is_only or error.number == index.number + 1)
    ]
    return next(iter(named + bare * (index in beside or is_alone)), None) if index.role != "error" else None


def as_release_0_2_chose(sheets: Sequence[Sheet], choices: Choices) -> Choices | None:
    """Return choices that name, cell by cell, what release 0.2.0 took from these frames; or None if it refused them."""
    if choices.given.keys() - {"catch", "indices", "stock"} or len(choices.catch) > 1:
        return None
    columns = [column for sheet in sheets for column in _columns(sheet, choices.stock)]

    def named(names: Sequence[str]) -> list[_Column]:
        return [c for name in dict.fromkeys(names) for c in columns if c.name.casefold() == text_of(name).casefold()]

    indices = named(choices.indices)
    catches = named(choices.catch) if choices.catch else [c for c in columns if c.role == "catch" and c not in indices]
    if len(catches) != 1 or len(indices) != len(set(choices.indices)):
        return None
    errors = {c: error for c in columns if (error := _error_of(c, columns, is_alone=indices == [c]))}
    if not indices:
        indices = [c for c in columns if c.role in ("index", "unknown") and c not in catches]
        doubtful = [c for c in indices if c.role != "index" and c not in errors and c.table == catches[0].table]
        if not indices or (doubtful and len(indices) > 1):
            return None
    if len({column.name for column in (*catches, *indices)}) <= len(indices):
        return None
    error_names = {index: f"se {number}" for number, index in enumerate(indices, 1) if index in errors}
    taken = [(column.name, column) for column in (*catches, *indices)]
    taken += [(name, errors[index]) for index, name in error_names.items()]
    tables = {column.table: {YEAR: column.years} for _, column in taken}
    for name, column in taken:
        tables[column.table][name] = column.cells
    return Choices(
        catch=[catches[0].name],
        indices=[index.name for index in indices],
        stock=choices.stock,
        errors={index.name: "cv" if "cv" in _words(errors[index].name) else "log" for index in error_names},
        error_columns={index.name: [name] for index, name in error_names.items()},
        cells=list(tables.values()),
    )
