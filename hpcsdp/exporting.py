"""Any result as a CSV table."""

import math

import numpy as np

from hpcsdp.loading import load
from hpcsdp.records import Record
from hpcsdp.results.export import export_result
from hpcsdp.results.result import Result
from hpcsdp.storage.files import PathLike, check_output, require_suffix
from hpcsdp.storage.tables import write_table


def export_table(given: Record | PathLike, path: PathLike, *, by_year: bool, force: bool) -> None:
    record = given if isinstance(given, Record) else load(given)
    if isinstance(record, Result):
        export_result(record, path, by_year=by_year, force=force)
        return
    require_suffix(path, [".csv"])
    names, columns = zip(*record._columns(), strict=True)
    rows = zip(*(np.asarray(values).tolist() for values in columns), strict=True)
    cells = (["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row] for row in rows)
    write_table(check_output(path, replace=force), names, cells, replace=force)
