"""Parsing of years, seasons and dates as people type them."""

import datetime
import re
from functools import lru_cache
from typing import Any, NamedTuple

from hpcsdp.assessment.tables.cells import text_of

CALENDAR = range(1500, 2500)
"""Range in which a column must lie to be taken for years without a heading that says so."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LAST_CENTURY_FROM = 50
"""First two-digit year that a date places in the 1900s."""
_YEAR = r"(1[5-9]\d\d|2[0-4]\d\d)"
_CLOCK = r"(?:[ T]\d{1,2}:[\d:.]+ ?(?:[AP]M|Z|UTC|[+-][\d:]+)?)?"
_FOOTNOTE = re.compile(r"(?<=\d{4}) ?(?:[*†‡]+|[a-z]\)?|\(.*\)|\[.*\])$")


class Time(NamedTuple):
    """Time that a cell names, such as a year, a season or a date."""

    year: int
    fraction: float | None = None
    """Fraction of the year that had passed, where the cell shows it unambiguously."""
    season: str = ""
    """Text that tells the time from others in its year."""


def time_of(cell: Any) -> Time | None:
    """Read a year, a fishing year (1998/99 counts as 1998), a quarter, a month, a date or a decimal year."""
    if isinstance(cell, datetime.date):
        return _on_day(cell.year, cell.month, cell.day)
    return _time_of(text_of(cell))


def mark_of(cell: Any) -> str:
    """Return the footnote after a year, such as "*" or "(new gear)", or "" if it has none."""
    return found[0].strip() if (found := _FOOTNOTE.search(text_of(cell))) else ""


def is_calendar(cell: Any) -> bool:
    """Return whether a cell names a time within `CALENDAR`."""
    return (time := time_of(cell)) is not None and time.year in CALENDAR


@lru_cache(1 << 16)
def _time_of(text: str) -> Time | None:
    text = _FOOTNOTE.sub("", text)
    if found := re.fullmatch(r"([12])[., ]([0189]\d\d)(?:[.,]0*)?", text):
        return Time(int(found[1] + found[2]))
    if found := re.fullmatch(rf"(\d{{1,4}})(?:[.,]0*)?|[XYy]_?{_YEAR}", text):
        return Time(int(found[1] or found[2]))
    if found := re.fullmatch(rf"{_YEAR}[.,](\d+)", text):
        return Time(int(found[1]), float(f"0.{found[2]}"), text[4:])
    if found := re.fullmatch(rf"{_YEAR} ?(?:[/–_-]|to) ?(\d\d|\d{{4}})", text):
        year, second = int(found[1]), int(found[2])
        # 2001-02 may be a fishing year or a month. Either way it is in 2001, and no fraction is certain.
        return Time(year, None, found[2]) if second in (year + 1, (year + 1) % 100, *range(1, 13)) else None
    if found := re.fullmatch(rf"(?i){_YEAR}[ ._-]?(Q[1-4]|[HS][12])|(Q[1-4]|[HS][12])[ ._/-]?{_YEAR}", text):
        season = (found[2] or found[3]).upper()
        return Time(int(found[1] or found[4]), fraction_of("", season), season)
    return _date(text)


def _date(text: str) -> Time | None:
    if found := re.fullmatch(rf"{_YEAR}([/.-])(\d\d?)\2(\d\d?){_CLOCK}", text):
        return _on_day(int(found[1]), int(found[3]), int(found[4]))
    if found := re.fullmatch(rf"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}", text):
        year, first, second = _full_year(found[4]), int(found[1]), int(found[3])
        days = {_on_day(year, second, first), _on_day(year, first, second)} - {None}
        return None if not days else days.pop() if len(days) == 1 else Time(year, None, text)
    if found := re.fullmatch(rf"(\d\d?)[/-]{_YEAR}", text):
        return _on_day(int(found[2]), int(found[1]), 15)
    named = r"(?:(\d\d?)[ .-]*)?([A-Za-z]{3,9})\.?[ -](?:(\d\d?),? )?(\d{4}|\d\d)"
    if (found := re.fullmatch(named, text)) and found[2][:3].lower() in _MONTHS:
        return _on_day(_full_year(found[4]), _MONTHS.index(found[2][:3].lower()) + 1, int(found[1] or found[3] or 15))
    return None


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= _LAST_CENTURY_FROM else 2000)


def _on_day(year: int, month: int, day: int) -> Time | None:
    """Return the time of a date. A year's first and last days only name the year."""
    try:
        passed = datetime.date(year, month, day).timetuple().tm_yday - 1
    except ValueError:
        return None
    return Time(year, None if (month, day) in ((1, 1), (12, 31)) else round(passed / 366, 2), f"{month:02}-{day:02}")


def fraction_of(heading: str, cell: Any) -> float | None:
    """Return the middle of the month, quarter or half year that a cell names, as a fraction of the year."""
    text = text_of(cell).lower()
    if text[:3] in _MONTHS:
        return round((_MONTHS.index(text[:3]) + 0.5) / 12, 2)
    if not (found := re.fullmatch(r"([qhs]?)(\d\d?)", text)):
        return None
    kind = found[1] or next((word[0] for word in ("month", "quarter", "qtr", "half") if word in heading.lower()), "")
    parts = {"m": 12, "q": 4, "h": 2, "s": 2}.get(kind, 0)
    return round((int(found[2]) - 0.5) / parts, 2) if 1 <= int(found[2]) <= parts else None
