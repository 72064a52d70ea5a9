"""Detection of labels that change along a fitted series, such as a gear or a vessel, and may mark two joined series."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from hpcsdp.assessment.tables import vocabulary as known
from hpcsdp.assessment.tables.cells import MOST_QUOTED, is_blank, is_number, is_text, letters, listed, text_of
from hpcsdp.assessment.tables.columns import Column, Entry
from hpcsdp.assessment.tables.layout import Table
from hpcsdp.assessment.tables.names import has, unit_of
from hpcsdp.assessment.tables.roles import Roles
from hpcsdp.assessment.tables.sheets import Grid
from hpcsdp.assessment.tables.times import fraction_of, is_calendar, time_of
from hpcsdp.runtime.errors import ARG, InputError

_MOST_CODES = 4
"""Most distinct values in a column of repeated whole numbers that is taken for a label."""
_WHOLE_NUMBER = re.compile(r"\d+(\.0)?")
"""Pattern of a numeric code. A column of codes with a gap has often been saved as floats."""
_ROUND_AMOUNT = re.compile(r"0|\d+[05]0(\.0)?")
"""A multiple of 50, as a quota often is and a code seldom."""
_VALUES_A_LABEL = 3
"""Fewest rows per distinct value, on average, at which any other column changes seldom enough to be a label."""
_LEAST_STEP = math.log(1.5)
"""Smallest jump in a series' log that counts as a step where its label changes."""
_STEP_OVER_NOISE = 3.0
"""Smallest ratio of a step to the root mean square change between successive values of one label."""
_SAME_SEASON = 0.25
"""Fraction of a year within which months or quarters are the timing of one survey."""
_ROWS_ABOVE_THE_YEARS = 2
"""Most rows by which a label may stand above the years of a wide table."""
_LONGEST_SHIFT = 5
"""Largest offset in years at which a second column of years may be the right one."""

_Groups = dict[str, list[Entry]]
"""Entries of a series, by label."""


class _Label(NamedTuple):
    """Line of cells that runs beside a series, with one of the `texts` for each of its values."""

    name: str
    """Heading of the line, or its range if it has none."""
    texts: list[str]
    has_heading: bool


def label_warnings(roles: Roles, fitted: list[Column], errors: list[Column], loose: Mapping[str, Grid]) -> list[str]:
    """Return one warning for each label that changes along a `fitted` series, or raise a question about it.

    `loose` holds the cells that lie in no table, by the name of their sheet.
    """
    warnings: dict[tuple[Table, str], str] = {}
    for series in fitted:
        if len({entry.time.year for entry in series.filled}) < len(series.filled):
            continue  # the seasons of a catch are added up, so their labels are bound to change
        data = [c for c in (*fitted, *errors) if c is series or c in roles.asked or c not in roles.indices]
        for label in _labels_beside(series, loose.get(series.table.name, {}), data):
            if warning := _other_years(series, label) or _check_label(series, label, roles):
                warnings.setdefault((series.table, label.name), warning)
    of_times = (warning for index in roles.indices for warning in (_two_seasons(index), _marked_rows(index)))
    return [*warnings.values(), *filter(None, of_times)]


def _labels_beside(series: Column, loose: Grid, data: list[Column]) -> Iterator[_Label]:
    """Yield each line of cells that runs beside the series, and is neither `data` nor a key that picked its rows."""
    table, entries = series.table, series.filled
    if table.is_wide:
        for row, cells in loose.items():
            texts = [text_of(cells.get(entry.column)) for entry in entries]
            if sum(map(bool, texts)) > 1 and row >= table.first_row - _ROWS_ABOVE_THE_YEARS:
                yield _Label(table.sheet.range_text(row), texts, has_heading=False)
        return
    rows = {(row.number, row.time.year): row.cells | loose.get(row.number, {}) for row in table.rows if row.time}
    beside = [rows.get((entry.row, entry.time.year), {}) for entry in entries]
    taken = {column.number for column in data if column.table is table} | set(table.keys)
    for number in sorted({number for cells in beside for number in cells} - taken):
        heading, whole = table.headings.get(number), table.sheet.range_text(letters(number))
        texts = [text_of(cells.get(number)) for cells in beside]
        yield _Label(heading.name if heading else whole, texts, has_heading=heading is not None)


def _other_years(series: Column, label: _Label) -> str:
    """Warn of a label that holds years, if each is the same few years from the one that the series was given."""
    times = [time_of(text) if is_calendar(text) else None for text in label.texts]
    shifts = {time.year - entry.time.year if time else 0 for time, entry in zip(times, series.filled, strict=True)}
    if len(shifts) != 1 or not 0 < abs(shift := shifts.pop()) <= _LONGEST_SHIFT:
        return ""
    return (
        f'"{label.name}" in {series.table.name} holds years that are {shift:+} from those that "{series.name}" was '
        "given. If they are the right ones, choose them with --year."
    )


def _grouped(series: Column, texts: list[str], *, fill_down: bool) -> _Groups:
    """Group entries by text, ignoring case. With `fill_down` a blank takes the text above, as in a merged cell."""
    groups, spellings, text = defaultdict[str, list[Entry]](list), dict[str, str](), ""
    for entry, own in zip(series.filled, texts, strict=True):
        if not (fill_down and is_blank(own)):
            text = spellings.setdefault(own.casefold(), own)
        groups[text].append(entry)
    return groups


def _check_label(series: Column, label: _Label, roles: Roles) -> str:
    """Raise a question if the label probably marks two series. Otherwise return a warning if it changes, or ""."""
    groups, is_index = _grouped(series, label.texts, fill_down=True), series in roles.indices
    texts = [text for text in groups if text]
    are_whole = all(map(_WHOLE_NUMBER.fullmatch, texts))
    is_code = 1 < len(texts) <= _MOST_CODES and are_whole and min(map(len, groups.values())) > 1
    is_worded = any(is_text(text) and time_of(text) is None for text in texts)
    fractions = [fraction for text in texts if (fraction := fraction_of(label.name, text)) is not None]
    if len(fractions) == len(texts) > 0 and max(fractions) - min(fractions) <= _SAME_SEASON:
        return ""
    names_a_survey = has(label.name, known.WHICH_SURVEY)
    are_round = all(_ROUND_AMOUNT.fullmatch(text) for text in texts) and not names_a_survey
    if are_round or (has(label.name, known.MANAGEMENT) and any(map(is_number, texts))):
        return ""  # an amount that seldom changes, such as a quota
    if not (is_sure := len(groups) > 1 and (is_worded or is_code)):
        # Numbers that seldom change may be codes too, and a word such as "none" may be a label and no blank.
        groups = _grouped(series, label.texts, fill_down=False)
        is_seldom = 1 < len(groups) <= len(label.texts) / _VALUES_A_LABEL
        names_its_codes = names_a_survey and len(texts) > 1 and are_whole
        if not (is_index and is_seldom and (names_its_codes or _steps(series, groups))):
            return ""
    shown = listed((text[:MOST_QUOTED] for text in groups if text), 4)
    changes = f'"{label.name}" in {series.table.name} changes along "{series.name}": {shown}.'
    if len(units := {unit_of(text) for text in texts}) > 1 and "" not in units and has(label.name, known.UNIT_NAMES):
        raise InputError(f'{changes} Give the series one unit. If it has one, give {ARG.ignore} "{label.name}".')
    split = f'{ARG.split} "{label.name}"' if label.has_heading else f"{ARG.cells} for each"
    cure = f'If those are different series, give {split}. If they are one, give {ARG.ignore} "{label.name}".'
    is_remark = has(label.name, known.REMARKS - known.UNIT_NAMES)
    may_ask = is_sure and is_index and not is_remark and (is_worded or series.table.sheet.kind != "memory")
    is_repeated = sum(len(group) > 1 for group in groups.values()) > 1
    may_be_a_count = is_code and has(label.name, known.FISHING)  # "vessel" may say how many there were
    if may_ask and is_repeated and ((names_a_survey and not may_be_a_count) or _steps(series, groups)):
        raise InputError(f"{changes} {cure}")
    if not is_index:
        cure = f'Check that it means the same throughout. --ignore "{label.name}" confirms that.'
    return InputError(f"{changes} It is fitted as one series. {cure}").with_flags


def _two_seasons(index: Column) -> str:
    """Warn of an index whose own times fall into two seasons that are far apart, as those of two surveys would."""
    fractions = sorted(entry.time.fraction for entry in index.filled if entry.time.fraction is not None)
    # The gaps go round the year, so that December and January are neighbours.
    gaps = sorted(later - earlier for earlier, later in pairwise([*fractions, *(1 + each for each in fractions[:1])]))
    if len(gaps) < 2 or gaps[-2] <= _SAME_SEASON:
        return ""
    return (
        f'"{index.name}" in {index.table.name} is measured in different seasons, from {fractions[0]:.2f} to '
        f"{fractions[-1]:.2f} of the way through the year. It is fitted as one series. If those are different surveys, "
        "give --cells for each."
    )


def _marked_rows(index: Column) -> str:
    """Warn of an index whose rows have different marks, if those are words or the index steps where they change."""
    marks = {(row.number, row.across): row.mark for row in index.table.rows}
    texts = [marks.get((entry.row, entry.column if index.table.is_wide else None), "") for entry in index.filled]
    groups = _grouped(index, texts, fill_down=False)
    if sum(text.startswith(("(", "[")) for text in groups) < 2 and not _steps(index, groups):
        return ""
    return (
        f'"{index.name}" in {index.table.name} may change its meaning at the years marked '
        f"{listed((text[:MOST_QUOTED] for text in groups if text), 4)}. It is fitted as one series. If those are "
        "different series, give --cells for each."
    )


def _steps(series: Column, groups: _Groups) -> bool:
    """Return whether the series jumps where its label changes, by far more than it moves under one label."""
    logs = {year: math.log(value) for year, value in series.readable.items() if value > 0}
    label_of = {entry.time.year: text for text, group in groups.items() for entry in group}
    years = sorted(logs.keys() & label_of.keys())
    across = [abs(logs[b] - logs[a]) for a, b in pairwise(years) if label_of[a] != label_of[b]]
    own_years = ([year for year in years if label_of[year] == text] for text in groups)
    within = [(logs[b] - logs[a]) ** 2 for own in own_years for a, b in pairwise(own)]
    return bool(across and within) and median(across) > max(_LEAST_STEP, _STEP_OVER_NOISE * np.mean(within) ** 0.5)
