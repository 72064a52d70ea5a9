"""This module writes any result as a CSV table."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcsdp.output.loading import load
from hpcsdp.runtime.arrays import pieces
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.records import Columns, Record
from hpcsdp.runtime.storage.csv_files import write_table
from hpcsdp.runtime.storage.files import PathLike, check_output, require_suffix
from hpcsdp.single_stock.results.result import Result

_ROWS_AT_ONCE = 1 << 14
"""A table is written this many rows at a time."""


def export_table(given: Record | PathLike, path: PathLike, *, by_year: bool, force: bool) -> None:
    """Write the main table of any kind of result as CSV."""
    record = given if isinstance(given, Record) else load(given)
    if isinstance(record, Result):
        export_result(record, path, by_year=by_year, force=force)
        return
    require_suffix(path, [".csv"])
    tables: Iterator[Columns] = iter([record._columns()])
    if by_year and hasattr(record, "_tables_by_year"):
        tables = record._tables_by_year()
    first = next(tables)
    rows = (row for table in itertools.chain([first], tables) for row in _rows(table))
    write_table(check_output(path, replace=force), [name for name, _ in first], rows, replace=force)


def _rows(columns: Columns) -> Iterator[list[Any]]:
    """Yield the rows, with NaN as an empty cell. Only a few at a time become Python's numbers, which are large."""
    arrays = [np.asarray(values) for _, values in columns]
    for start, stop in pieces(0, len(arrays[0]), _ROWS_AT_ONCE):
        for row in zip(*(own[start:stop].tolist() for own in arrays), strict=True):
            yield ["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


def export_result(result: Result, path: PathLike, *, by_year: bool, force: bool) -> None:
    require_suffix(path, [".csv"])
    axes = {} if result.last_quota is None else {"last_quota": result.last_quota.tolist()}
    quota, others = result.quota, {"expected_escapement": result.expected_escapement, "value": result.value}
    if by_year:
        if result.value_by_year is None or result.quota_by_year is None:
            raise InputError(f"{ARG.by_year} needs a finite horizon: this policy is the same in every year.")
        axes = {"year": list(range(1, len(result.value_by_year) + 1))} | axes
        quota, others = result.quota_by_year, {"value": result.value_by_year}

    def rows() -> Iterator[list[Any]]:
        for index in np.ndindex(quota.shape[:-1]):
            labels = [axis[at] for axis, at in zip(axes.values(), index, strict=True)]
            columns = [result.measured, quota[index], result.measured - quota[index]]
            columns += [values[index] for values in others.values()]
            yield from (labels + row for row in np.column_stack(columns).tolist())

    header = [*axes, "measured", "quota", "escapement", *others]
    write_table(check_output(path, replace=force), header, rows(), replace=force)
