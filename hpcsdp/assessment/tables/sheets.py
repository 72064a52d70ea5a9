"""Conversion of text files, workbooks, data frames and arrays into sheets of cells."""

from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from hpcsdp.assessment.tables import text_files, workbooks
from hpcsdp.assessment.tables.cells import text_of
from hpcsdp.assessment.tables.formats import format_note
from hpcsdp.runtime.errors import InputError

MOST_BYTES = 20 << 20
"""Most bytes in one file. A table of a thousand stocks over a century is well within all three limits."""
MOST_ROWS = 200_000
"""Most rows in one file."""
MOST_CELLS = 5_000_000
"""Most cells that one file may span."""
_HDF5 = b"\x89HDF"
"""First bytes of an HDF5 file."""

Grid = dict[int, dict[int, Any]]
"""Cells that are not empty, by row and then by column, in order. Rows count from 1, and columns from 0."""


class Sheet(NamedTuple):
    """A worksheet, a text file or a data frame, as a grid of cells."""

    name: str
    """Name of the sheet in messages."""
    label: str
    """Name of the worksheet, or of the file without its suffix."""
    readings: Iterator[Grid]
    """Candidate grids. Text has one for each separator that it might use."""
    kind: Literal["text", "worksheet", "memory"] = "memory"
    hidden: bool = False
    has_semicolons: bool = False
    """Whether semicolons separate its cells, which suggests a decimal comma."""
    remark: str = ""
    """Warning about how the sheet was read."""
    format_note: str = ""
    """Advice for a text that is in an assessment program's format."""
    open_rows: Container[int] = ()
    """Lines of text that end in a separator, and so in an empty cell."""

    def range_text(self, first: object, last: object = None) -> str:
        """Return one cell, row or column of this sheet, or the range from it to `last`, as a flag takes it."""
        return f"{self.label}!" * bool(self.label) + f"{first}:{last or first}"


def file_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """Return the sheets of a workbook, or the one sheet of a text file."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if data.startswith(_HDF5):
        raise InputError(f"{path} is an HDF5 file, not a table of catches and indices.")
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES >> 20} MiB, the limit for a table. Save one stock's rows alone.")
    if data.startswith(workbooks.SIGNATURES):
        return _worksheets(data, path)
    text, guessed = text_files.decode(data, path, encoding)
    lines = text.count("\n")
    _check_size(lines, max(map(text.count, text_files.SEPARATORS[:-1])) + lines, path)
    remark = f"{path.name} is not Unicode, and was read as {guessed}. If its names look wrong, give --encoding."
    grids = map(_grid, text_files.readings(text))
    sheet = Sheet(path.name, path.stem, grids, "text", False, text.count(";") >= lines / 2, remark * bool(guessed))
    open_rows = {n for n, line in enumerate(text.split("\n"), 1) if line.rstrip(' "')[-1:] in text_files.SEPARATORS}
    return [sheet._replace(format_note=format_note(text, path.name), open_rows=open_rows)]


def _worksheets(data: bytes, path: Path) -> list[Sheet]:
    worksheets, failures_show = workbooks.read_workbook(data, path)
    _check_size(0, sum(len(filled) for _, filled in worksheets.values()), path)
    remark = f"{path.name} is in a format in which a failed formula looks like a blank. Check the gaps."
    sheets = []
    for name, (hidden, filled) in worksheets.items():
        grid: Grid = {}
        for row, column in sorted(filled):
            if text_of(filled[row, column]):
                grid.setdefault(row + 1, {})[column] = filled[row, column]
        title = f'{path.name}, sheet "{name}"'
        sheets.append(Sheet(title, name, iter([grid]), "worksheet", hidden, remark=remark * (not failures_show)))
    return sheets


def _grid(rows: Iterable[Iterable[Any]]) -> Grid:
    filled = ({column: cell for column, cell in enumerate(row) if text_of(cell)} for row in rows)
    return {number: cells for number, cells in enumerate(filled, 1) if cells}


def memory_sheet(given: Any, name: str) -> Sheet:
    """Make a sheet of a data frame, a mapping of columns, a record array, or an array of year, catch and indices."""
    if hasattr(given, "reset_index"):  # pandas, where the years are often the index
        named = any(given.index.names) and given.index.name not in getattr(given, "columns", ())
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
    keys = [key if isinstance(key, tuple) else (key,) for key, _ in columns]  # pandas may have several rows of names
    header = [list(map(str, names)) for names in zip_longest(*keys, fillvalue="")]
    return Sheet(name, "", iter([_grid([*header, *zip(*cells, strict=True)])]))


def _check_size(rows: int, cells: int, name: object) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{name} has {rows:,} rows, and the limit is {MOST_ROWS:,}. Keep one stock's rows alone.")
    if cells > MOST_CELLS:
        raise InputError(f"{name} spans {cells:,} cells, and the limit is {MOST_CELLS:,}. Keep one stock's rows alone.")
