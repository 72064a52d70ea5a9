"""CSV that R and spreadsheets read as it is."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.errors import InputError
from hpcsdp.result import Result, policy_table
from hpcsdp.storage.files import PathLike, check_output, writing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], *, replace: bool) -> None:
    with writing(path, replace=replace) as file:
        stream = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(_cell, row) for row in rows)
        stream.detach()


def read_table(path: PathLike) -> list[dict[str, str]]:
    """The rows of a table that `write_table` wrote."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as stream:
            rows = list(csv.DictReader(stream, restval=""))
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read the table {path}: {getattr(error, 'strerror', error)}.") from None
    quoted = tuple("'" + start for start in _FORMULA_STARTS)
    return [{k: v[1:] if v.startswith(quoted) else v for k, v in row.items() if k is not None} for row in rows]


def require_suffix(path: PathLike, allowed: Sequence[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"cannot tell what to write from the name {path}: it must end in {' or '.join(allowed)}.")
    return suffix


def export(result: Result, path: PathLike, *, by_year: bool = False, force: bool = False) -> None:
    """Write the first year's policy table as CSV; with `by_year`, that of every year of a finite horizon."""
    require_suffix(path, [".csv"])
    header = ["measured", "quota", "escapement", "expected_escapement", "value"]
    rows: Iterable[Sequence[Any]] = np.column_stack([getattr(result, name) for name in header]).tolist()
    if by_year:
        if result.value_by_year is None:
            raise InputError("--by-year needs a finite horizon: this policy is the same in every year.")
        header = ["year", "measured", "quota", "escapement", "value"]
        rows = (
            [year, *row]
            for year, (quota, value) in enumerate(zip(policy_table(result), result.value_by_year, strict=True), 1)
            for row in np.column_stack([result.measured, quota, result.measured - quota, value]).tolist()
        )
    write_table(check_output(path, replace=force), header, rows, replace=force)
