"""CSV that R and spreadsheets read as it is."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.runtime.arrays import pieces
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.storage.files import PathLike, writing

Columns = list[tuple[str, Any]]
"""Names and values of a table's columns. It is no dictionary, since a user's name for an index may be one of ours."""

_ROWS_AT_ONCE = 1 << 14
"""Rows that become Python's numbers at a time, since those are large."""
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""First characters that make a spreadsheet take a cell for a formula."""


def _cell(value: Any) -> Any:
    """Return a value as its cell.

    A spreadsheet would run text that starts like a formula. An apostrophe keeps it text.
    """
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], *, replace: bool) -> None:
    """Write a header and rows as UTF-8, whole or not at all."""
    with writing(path, replace=replace) as file:
        stream = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
        stream.detach()


def write_columns(path: Path, tables: Iterable[Columns], *, replace: bool) -> None:
    """Write tables that have the same columns one under another, with NaN as an empty cell."""
    first = next(rest := iter(tables))
    rows = (row for table in itertools.chain([first], rest) for row in _rows(table))
    write_table(path, [name for name, _ in first], rows, replace=replace)


def _rows(columns: Columns) -> Iterator[list[Any]]:
    arrays = [np.asarray(values) for _, values in columns]
    for start, stop in pieces(0, len(arrays[0]), _ROWS_AT_ONCE):
        for row in zip(*(own[start:stop].tolist() for own in arrays), strict=True):
            yield ["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


def read_table(path: PathLike) -> list[dict[str, str]]:
    """Return the rows of a table that `write_table` wrote."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as stream:
            rows = list(csv.DictReader(stream, restval=""))
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read the table {path}: {getattr(error, 'strerror', error)}.") from None
    quoted = tuple("'" + start for start in _FORMULA_STARTS)
    return [{k: v[1:] if v.startswith(quoted) else v for k, v in row.items() if k is not None} for row in rows]
