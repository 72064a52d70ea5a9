"""Export of any result as a CSV table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcsdp.output.loading import load
from hpcsdp.runtime.errors import ARG, InputError
from hpcsdp.runtime.records import Record
from hpcsdp.runtime.storage.csv_files import write_columns, write_table
from hpcsdp.runtime.storage.files import PathLike, check_output, require_suffix
from hpcsdp.single_stock.results.result import Result


def export_table(given: Record | PathLike, path: PathLike, *, by_year: bool, force: bool) -> None:
    """Write the main table of any kind of result as CSV."""
    record = given if isinstance(given, Record) else load(given)
    require_suffix(path, [".csv"])
    if isinstance(record, Result):
        _export_policy(record, path, by_year=by_year, force=force)
        return
    tables = record._tables_by_year() if by_year and hasattr(record, "_tables_by_year") else [record._columns()]
    write_columns(check_output(path, replace=force), tables, replace=force)


def _export_policy(result: Result, path: PathLike, *, by_year: bool, force: bool) -> None:
    """Write one stock's policy as CSV, a few rows at a time, since the whole table may not fit in memory."""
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
