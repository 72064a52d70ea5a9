"""Detection of a text file's encoding, separator and quotation marks."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import charset_normalizer

from hpcsdp.assessment.tables.cells import is_blank, is_number
from hpcsdp.assessment.tables.names import role_of
from hpcsdp.fishery.config.read import marked_encoding
from hpcsdp.runtime.errors import ARG, InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
_WESTERN = "cp1252"
"""Most common code page of text that is not Unicode."""
_OTHER_CODE_PAGES = ("cp1250", "cp1251", "gb18030", "cp932", "mac_roman")
"""Other code pages that are tried."""
_MOST_ACCENTED = 0.4
"""Largest fraction of accented letters in a text that is taken as Western."""
_SAMPLE = 20_000
"""Number of leading bytes from which the code page is guessed."""


def decode(data: bytes, path: Path, encoding: str | None) -> tuple[str, str | None]:
    """Return the text, and its encoding if that had to be guessed."""
    guessed, marked = None, marked_encoding(data)
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(
            f'{ARG.encoding} "{encoding}" is not known. Usual ones are utf-8, cp1252, cp1250 and gbk.'
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f'{ARG.encoding} "{encoding}" does not fit {path}: {error}.') from None
        guessed = None if marked else _guess(data)
        text = data.decode(marked or guessed or _WESTERN, errors="replace")
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{path} is neither text nor a workbook. Save the table as CSV or as an Excel file.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")), guessed


def _guess(data: bytes) -> str:
    """Return the code page in which most names have a meaning, since a header is too short for a detector."""

    def meaningful(encoding: str) -> int:
        names = re.split(r"[\t;,|\r\n]", data[:_SAMPLE].decode(encoding, errors="replace"))
        return sum(role_of(name) in ("time", "catch", "index", "effort") for name in names if not name.isascii())

    if meaningful(best := max((_WESTERN, *_OTHER_CODE_PAGES), key=meaningful)):
        return best
    letters = [c for c in data[:_SAMPLE].decode(_WESTERN, errors="replace") if c.isalpha() or not c.isascii()]
    foreign = sum(not letter.isascii() for letter in letters) > _MOST_ACCENTED * len(letters)
    detected = charset_normalizer.from_bytes(data).best() if foreign else None
    return codecs.lookup(detected.encoding).name if detected else _WESTERN


def readings(text: str) -> Iterator[list[list[str]]]:
    """Yield the rows of cells, for each separator that the text might use."""
    for separator in filter(text.__contains__, SEPARATORS):
        with suppress(csv.Error):
            yield _spaced(text) if separator == " " else _with_spaced_rows(_separated(text, separator))


def _separated(text: str, separator: str) -> list[list[str]]:
    """Split the text at a separator.

    A quotation mark that is never closed would swallow the rows after it. Then each line is read by itself.
    """

    def swallowed(cell: str) -> bool:
        return any(separator in line and any(map(is_number, line.split(separator))) for line in cell.split("\n")[1:])

    with suppress(csv.Error):
        rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
        if not any("\n" in cell and swallowed(cell) for row in rows for cell in row):
            return rows
    lines = [line[::-1].replace('"', "", line.count('"') % 2)[::-1] for line in text.split("\n")]
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]


def _with_spaced_rows(rows: list[list[str]]) -> list[list[str]]:
    """Split at its spaces any row of numbers that was typed without the file's separator, if it then fits the rest."""

    def is_numeral(text: str) -> bool:
        return is_number(text) or is_blank(text)

    def split(row: list[str]) -> list[str]:
        parts = [part for cell in row for part in ([cell] if is_numeral(cell) else cell.split())]
        while len(parts) > width and not parts[-1]:
            parts.pop()
        is_short = sum(map(bool, row)) < len(parts) == width and any(" " in cell.strip() for cell in row)
        return parts if is_short and all(map(is_numeral, parts)) else row

    width = max((len(row) for row in rows if row and row[-1]), default=0)
    return [split(row) if sum(map(bool, row)) < width else row for row in rows] if width > 1 else rows


def _spaced(text: str) -> list[list[str]]:
    """Split the text at its spaces.

    In columns that are lined up by spaces, only a number's place shows which cell of its row is blank.
    """
    rows = _separated(re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text)), " ")
    lines = text.expandtabs().split("\n")
    if len(rows) > len(lines) or len(rows) < len(lines) - 1:
        return rows
    spans = [[found.span() for found in re.finditer(r"\S+", line)] for line in lines]
    numeric = [number for number, row in enumerate(rows) if row and all(map(is_number, row))]
    full = spans[max(numeric, key=lambda number: len(rows[number]))] if numeric else []
    for number in numeric:
        under = [[n for n, (a, b) in enumerate(full) if a < end and start < b] for start, end in spans[number]]
        places = [columns[0] for columns in under if len(columns) == 1]
        if "  " in lines[number].strip() and len(full) > len(set(places)) == len(rows[number]):
            placed = dict(zip(places, rows[number], strict=True))
            rows[number] = [placed.get(column, "") for column in range(len(full))]
    return rows
