"""This module writes CSV that R and spreadsheets read as it is."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.storage.files import PathLike, writing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet takes a cell that starts with one of these for a formula."""


def _cell(value: Any) -> Any:
    """Return a value as its cell.

    A spreadsheet would run text that starts like a formula. An apostrophe keeps it text.
    """
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], *, replace: bool) -> None:
    with writing(path, replace=replace) as file:
        stream = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
        stream.detach()


def read_table(path: PathLike) -> list[dict[str, str]]:
    """Return the rows of a table that `write_table` wrote."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as stream:
            rows = list(csv.DictReader(stream, restval=""))
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read the table {path}: {getattr(error, 'strerror', error)}.") from None
    quoted = tuple("'" + start for start in _FORMULA_STARTS)
    return [{k: v[1:] if v.startswith(quoted) else v for k, v in row.items() if k is not None} for row in rows]
