"""Text files, workbooks, data frames and arrays, all as rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import charset_normalizer
import numpy as np
import python_calamine

from hpcsdp.config.read import marked_encoding
from hpcsdp.errors import InputError

MOST_BYTES, MOST_ROWS, MOST_CELLS = 20 << 20, 200_000, 5_000_000
"""Of one file. A table of a thousand stocks over a century is well within each."""
_MOST_UNPACKED_BYTES = 200 << 20
_ZIP, _OLD_EXCEL, _HDF5 = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF"
_SEPARATORS = ("\t", ";", ",", "|", " ")
_WESTERN, _MOST_ACCENTED = "cp1252", 0.4
"""Text that is not Unicode is read as Windows' Western code page, unless over this share of its letters would then be
accented. A detector cannot tell Latin code pages apart from a header or two, and only names depend on the choice."""


class Sheet(NamedTuple):
    name: str
    """What messages call it."""
    label: str
    """Its own name: that of the worksheet, or of the file without its suffix."""
    readings: Iterator[list[list[Any]]]
    """Its rows of cells. Text has one reading for each separator that it might use."""


def file_sheets(path: Path) -> list[Sheet]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if data.startswith(_HDF5):
        raise InputError(f"{path} is an HDF5 file, not a table of catches and indices.")
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES >> 20} MiB, the limit for a table. Save one stock's rows alone.")
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(data, path)
    return [Sheet(path.name, path.stem, _readings(_decode(data, path), path))]


def memory_sheet(given: Any, name: str) -> Sheet:
    """A data frame, a mapping of columns, a record array, or a plain array of year, catch and indices."""
    if hasattr(given, "reset_index"):  # pandas, where the years are often the index
        named = given.index.name is not None and given.index.name not in getattr(given, "columns", ())
        given = given.reset_index(drop=not named and given.index.name is not None)
        given = given if named else given.rename(columns={given.columns[0]: ""})
    if isinstance(given, Mapping):
        columns = list(given.items())
    elif hasattr(given, "items"):
        columns = [(key, column.astype(object).where(column.notna(), None)) for key, column in given.items()]
    elif names := getattr(given, "columns", None) or getattr(getattr(given, "dtype", None), "names", None):
        columns = [(key, given[key]) for key in names]
    elif isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] >= 3:
        indices = ["index"] if given.shape[1] == 3 else [f"index{n}" for n in range(1, given.shape[1] - 1)]
        columns = list(zip(["year", "catch", *indices], given.T, strict=True))
    else:
        raise InputError(
            "the data must be a file's path, a data frame, a dict of columns, or an array whose columns are the year, "
            f"the catch and the indices, not {type(given).__name__}."
        )
    shapes = {str(key): np.shape(column) for key, column in columns}
    if len(set(shapes.values())) != 1 or len(shape := next(iter(shapes.values()))) != 1:
        raise InputError(f"the columns of {name} must be lists of one length, and their shapes are {shapes}.")
    _check_size(shape[0], shape[0] * len(columns), name)
    cells = [column.tolist() if hasattr(column, "tolist") else list(column) for _, column in columns]
    return Sheet(name, "", iter([[[str(key) for key, _ in columns], *map(list, zip(*cells, strict=True))]]))


def _check_size(rows: int, cells: int, name: object) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{name} has {rows:,} rows, and the limit is {MOST_ROWS:,}. Keep one stock's rows alone.")
    if cells > MOST_CELLS:
        raise InputError(f"{name} spans {cells:,} cells, and the limit is {MOST_CELLS:,}. Keep one stock's rows alone.")


def _decode(data: bytes, path: Path) -> str:
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(marked_encoding(data) or _WESTERN, errors="replace")
        letters = [letter for letter in text[:100_000] if letter.isalpha() or not letter.isascii()]
        foreign = sum(not letter.isascii() for letter in letters) > _MOST_ACCENTED * len(letters)
        if foreign and (detected := charset_normalizer.from_bytes(data).best()):
            text = str(detected)
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{path} is neither text nor a workbook. Save the table as CSV or as an Excel file.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))


def _readings(text: str, path: Path) -> Iterator[list[list[Any]]]:
    _check_size(text.count("\n"), max(map(text.count, _SEPARATORS[:-1])) + text.count("\n"), path)
    for separator in filter(text.__contains__, _SEPARATORS):
        spaced = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text)) if separator == " " else text
        try:
            yield list(csv.reader(io.StringIO(spaced), delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue


def _workbook(data: bytes, path: Path) -> list[Sheet]:
    try:
        if data.startswith(_ZIP):
            _check_unpacked(data, path)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (python_calamine.CalamineError, zipfile.BadZipFile, RuntimeError, EOFError) as error:
        raise InputError(f"cannot read {path} as a workbook: {error}.") from None
    return [Sheet(f'{path.name}, sheet "{name}"', name, iter([cells])) for name, cells in rows.items()]


def _check_unpacked(data: bytes, path: Path) -> None:
    """A small workbook can unpack to gigabytes, or have one stray cell a million rows down."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over {_MOST_UNPACKED_BYTES >> 20} MiB, the limit for a workbook.")
        for member in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(member))
            last = max({letters for letters, _ in filled}, key=lambda letters: (len(letters), letters), default=b"")
            width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))
            height = max((int(row) for _, row in filled), default=0)
            _check_size(height, width * height, path)
