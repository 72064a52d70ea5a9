"""Parsing of text and numbers as people type them."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

_BLANKS = {"", "na", "n/a", "n.a.", "<na>", "#n/a", "#nv", "nan", "null", "none", "nd", "n.d.", "missing", "?"}
"""Texts that mark a cell with no value."""
_DASHES = {"-", "--", "–", "—"}
_BLANKS |= _DASHES | {".", "..", "...", "\\n"}
_CODES_FOR_MISSING = (-9, -99, -999, -9999, -99999, -99.9, -999.9, -99.99, -999.99)
"""Numbers that mark a missing value."""
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
"""Pattern of a number with separators of thousands, for each separator."""
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_FOOTNOTE = re.compile(r"(?<=\d)[⁰¹²³⁴-⁹]+$")
"""Superscript digits after a number, which Unicode normalisation would turn into further digits of it."""
_REMEMBERED = 1 << 16
"""Number of cached readings of cells. Each stage asks about the same cells."""
_ERRORS = re.compile(r"#(?!N/A$|NV$)[A-ZÀ-Ü¡¿_/0]+[!?]?|#{3,}|Err:\d{3}")
"""Pattern of a spreadsheet's mark for a failed formula, in any language. #N/A is a gap instead."""
MOST_QUOTED = 40
"""Most characters of a cell that a message quotes."""
UNSAVED = "#FORMULA_WITH_NO_SAVED_VALUE"
"""Stand-in for a formula that no spreadsheet program has calculated."""


def text_of(cell: Any) -> str:
    """Return a cell's text without padding, invisible characters, or a spreadsheet's ="..." or leading apostrophe."""
    if cell is None:
        return ""
    return _plain(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))


@lru_cache(_REMEMBERED)
def _plain(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        text = _FOOTNOTE.sub("*", text.strip())
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if c.isspace() or c.isprintable())
    text = " ".join(text.split())
    return re.sub(r"""^=?"(.*)"$|^'(.*?)'?$""", r"\1\2", text).strip() if text[:1] in "=\"'" else text


def is_blank(cell: Any) -> bool:
    """Return whether a cell is empty or holds a mark such as NA."""
    return text_of(cell).lower() in _BLANKS


def is_dash(cell: Any) -> bool:
    """Return whether a cell is a dash, which in a table of catches may mean either none or unknown."""
    return text_of(cell) in _DASHES


def is_error(cell: Any) -> bool:
    """Return whether a cell marks a failed formula. #N/A does not, since people use it for a gap."""
    return isinstance(cell, str) and bool(_ERRORS.fullmatch(cell.strip()))


def _digits(cell: Any) -> str:
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text_of(cell).replace("−", "-"))


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that the cells prove: none for 1,234, a comma for 1,23 and a point for 1,234,567."""
    marks = set()
    for text in (_digits(cell) for cell in cells if isinstance(cell, str)):
        if used := re.fullmatch(r"[+-]?[\d.,]*([.,])\d+(?:[eE][+-]?\d+)?", text):
            if not _GROUPED[used[1]].fullmatch(text):
                marks.add(used[1])
            elif text.count(used[1]) > 1:
                marks.add(other_mark(used[1]))
    return marks


def other_mark(mark: str) -> str:
    """Return the separator of thousands that goes with a decimal mark, or the reverse."""
    return "," if mark == "." else "."


def number_of(cell: Any, mark: str) -> float | None:
    """Return the cell's number with `mark` as the decimal mark: NaN if it is missing, and None if it is no number."""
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


def number_with_either_mark(cell: Any) -> float:
    """Return the cell's number, trying the decimal point first: NaN if it is missing, and 0 if it is no number."""
    return number_of(cell, ".") or number_of(cell, ",") or 0.0


def is_number(cell: Any) -> bool:
    """Return whether a cell is a number, with either decimal mark and with or without a percent sign."""
    return _is_number(text_of(cell))


@lru_cache(_REMEMBERED)
def _is_number(text: str) -> bool:
    text = text.removesuffix("%").rstrip()
    return not is_blank(text) and any(number_of(text, mark) is not None for mark in ".,")


def is_text(cell: Any) -> bool:
    """Return whether a cell holds words, as a name or a note does."""
    return not (is_blank(cell) or is_number(cell) or is_error(cell))


def listed(names: Iterable[object], most: int = 12, quote: str = '"') -> str:
    """Join the first `most` names for a message, and count the rest."""
    quoted = [f"{quote}{name}{quote}" for name in names]
    return ", ".join(quoted[:most]) + f" and {len(quoted) - most:,} more" * (len(quoted) > most)


def letters(column: int) -> str:
    """Return the letters by which spreadsheets name a column, which is counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
