"""Numbers and years as people type them."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_BLANKS = {"", "na", "n/a", "n.a.", "<na>", "#n/a", "#nv", "nan", "null", "none", "nd", "n.d.", "missing", "?"}
_BLANKS |= {"-", "--", "–", "—", ".", "..", "...", "\\n"}
_CODES_FOR_MISSING = (-9, -99, -999, -9999, -99999, -99.9, -999.9, -99.99, -999.99)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_YEAR = re.compile(r"(\d{1,4})(?:[.,]0*)?|(\d{4})[/–-](?:\d\d|\d{4})|(\d{4})-\d\d-\d\d(?:[ T][\d:]+)?")
"""A plain year, a fishing year such as 1998/99, which counts as its first, or a date."""
_GROUPED_YEAR = re.compile(r"([12])[., ]?([0189]\d\d)(?:[.,]0*)?")


def text_of(cell: Any) -> str:
    """Without padding, invisible characters, or a spreadsheet's marks of text, which are ="..." and an apostrophe."""
    if cell is None:
        return ""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    if not (text.isascii() and text.isprintable()):
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if c.isspace() or c.isprintable())
    text = " ".join(text.split())
    return re.sub(r"""^=?"(.*)"$|^'(.*?)'?$""", r"\1\2", text).strip() if text[:1] in "=\"'" else text


def is_blank(cell: Any) -> bool:
    return text_of(cell).lower() in _BLANKS


def year_of(cell: Any) -> int | None:
    if isinstance(cell, datetime.date):
        return cell.year
    if found := _GROUPED_YEAR.fullmatch(text := text_of(cell)):
        return int(found[1] + found[2])
    return int(found[found.lastindex or 0]) if (found := _YEAR.fullmatch(text)) else None


def _digits(cell: Any) -> str:
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text_of(cell).replace("−", "-"))


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove to be in use. 1,234 proves none, 1,23 a comma and 1,234,567 a point."""
    marks = set()
    for text in (_digits(cell) for cell in cells if isinstance(cell, str)):
        if used := re.fullmatch(r"[+-]?[\d.,]*([.,])\d+(?:[eE][+-]?\d+)?", text):
            if not _GROUPED[used[1]].fullmatch(text):
                marks.add(used[1])
            elif text.count(used[1]) > 1:
                marks.add(other_mark(used[1]))
    return marks


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def number_of(cell: Any, mark: str) -> float | None:
    """The cell's number with `mark` as the decimal mark: NaN if it is missing, and None if it is no number."""
    if is_blank(cell):
        return math.nan
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        value = float(cell)
    else:
        whole, _, fraction = _digits(cell).partition(mark)
        if _GROUPED[other_mark(mark)].fullmatch(whole):
            whole = whole.replace(other_mark(mark), "")
        if not _NUMBER.fullmatch(text := f"{whole}.{fraction}" if fraction else whole):
            return None
        value = float(text)
    return math.nan if value in _CODES_FOR_MISSING else value if math.isfinite(value) else None


def is_number(cell: Any) -> bool:
    return not is_blank(cell) and any(number_of(cell, mark) is not None for mark in ".,")
