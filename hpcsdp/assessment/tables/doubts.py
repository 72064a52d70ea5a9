"""Detection of columns that are named like indices, but may not be independent indices of this stock."""

from collections.abc import Container

import numpy as np

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.columns import Column
from hpcsdp.assessment.tables.names import has, words_of
from hpcsdp.assessment.tables.times import CALENDAR

_LEAST_COMPARED = 5
"""Fewest shared years in which two series are compared."""
_ROUNDING = 0.007
"""Root mean square of the unexplained changes in a log index, under which rounding accounts for them."""
_UNEXPLAINED = 0.2
"""The same as a fraction of the changes' sd, under which series share their observation errors (correlation 0.98)."""
_ABOUT_DATA = known.CATCH | known.INDEX | known.TOTAL | known.PART | known.VALUE | known.UNITS | {"sheet", "table"}
_QUALIFIERS = known.TOTAL | known.VERSION | known.TREATMENT | {"overall", "whole", *map(str, CALENDAR)}
"""Words that tell versions of one index apart, as in "total", "nominal CPUE" and "2019 index"."""
_VAGUE = known.PART | known.ESTIMATE | known.VALUE | {"index", "response"}
"""Words that do not say which survey a column is from."""


def is_doubtful(column: Column, indices: list[Column], catch: list[Column]) -> bool:
    """Return whether one of the `indices` is constant, or may be of young fish, a model's result or another stock."""
    values = list(column.readable.values())
    return (
        (len(values) >= _LEAST_COMPARED and len(set(values)) == 1)
        or has(column.full_name, known.YOUNG)
        or _may_be_a_result(column, indices)
        or _may_be_another_stocks(column, indices, catch)
    )


def is_dependent(column: Column, indices: list[Column], errors: Container[Column]) -> bool:
    """Return whether a column may come from the same data as other `indices`, so that a fit would count them twice.

    `errors` holds the columns that have standard errors. Two of one name are left to the check on names.
    """
    years = {year for year, value in column.readable.items() if value > 0}
    others = [c for c in indices if c.name != column.name and 2 * len(years & c.readable.keys()) > len(years)]
    beside = [other for other in others if other.table is column.table]
    is_only_whole = column.is_whole and any(other in errors and not other.is_whole for other in beside)
    is_a_count = is_only_whole or has(column.own_name, known.COUNT)
    return (
        (is_a_count and bool(beside) and not column.is_named and column not in errors)
        or any(_is_named_after(column, other) for other in others)
        or any(_follows(column, each) for each in (*([other] for other in others), beside, others) if each)
    )


def _follows(column: Column, others: list[Column]) -> bool:
    """Return whether the `others` explain a column's yearly changes, as for a multiple, a sum or a mean of them.

    The changes in its log are regressed on those in theirs. Independent indices leave observation error unexplained.
    """
    series = [each.readable for each in (column, *others)]
    years = [year for year in sorted(series[0]) if all(each.get(year, 0) > 0 for each in series)]
    if (spare := len(years) - len(series)) < _LEAST_COMPARED - 2:
        return False
    own, *theirs = np.diff(np.log([[each[year] for year in years] for each in series]))
    left = own - np.linalg.lstsq(np.transpose(theirs), own, rcond=None)[0] @ theirs
    return np.sqrt(left @ left / spare) < max(_ROUNDING, _UNEXPLAINED * own.std() * (spare > _LEAST_COMPARED))


def _is_named_after(column: Column, other: Column) -> bool:
    """Return whether a column's name makes it a version, a total, a part or a description of the other.

    "Nominal CPUE" is a version of "CPUE", and "total" may include any column beside it. "CPUE north" or "CPUE spread"
    may be a part or a description of "CPUE" if it is always above it or always below.
    """
    own, theirs = (set(words_of(each.full_name)) for each in (column, other))
    subject, is_beside = own - _QUALIFIERS, column.table is other.table
    if subject != own:
        is_vague = theirs & _QUALIFIERS != own & _QUALIFIERS and theirs <= _QUALIFIERS | _VAGUE
        return (subject <= theirs and (is_beside or bool(subject))) or (is_beside and is_vague)
    extra = {word for word in own - theirs if len(word) > 1 and not word.isdigit()}
    sides = {value > other.readable[year] for year, value in column.readable.items() if year in other.readable}
    return is_beside and theirs < own and bool(extra) and not extra & (known.PART - known.AREA) and len(sides) == 1


def _may_be_another_stocks(column: Column, indices: list[Column], catch: list[Column]) -> bool:
    """Return whether a column's sheet names another stock, as "Haddock survey" does among "Cod" sheets."""

    def names(each: Column) -> set[str]:
        return {word for word in words_of(each.table.caption) if not word.isdigit()} - _ABOUT_DATA

    stock, own = names(catch[0]), names(column)
    return bool(own) and not stock & own and any(stock & names(i) and i.table is not catch[0].table for i in indices)


def _may_be_a_result(column: Column, indices: list[Column]) -> bool:
    """Return whether a column may be an assessment's estimate, in a workbook that has an index elsewhere."""
    label = column.table.caption
    elsewhere = column.table.sheet.kind == "worksheet" and any(other.table is not column.table for other in indices)
    is_biomass = not has(f"{column.full_name} {label}", known.INDEX - {"biomass", "abundance", "bt"})
    unrelated = column.role_of_table in ("other", "effort") and not has(column.own_name, frozenset(["cpue", "lpue"]))
    is_result = has(label, known.RESULTS | known.VERSION) or (is_biomass and column.role == "index")
    return elsewhere and (is_result or unrelated)
