"""A result or a fit as CSV."""

from hpcsdp.fitting.fit_file import export_fit, read_fit
from hpcsdp.fitting.record import Fit
from hpcsdp.results.export import export_result
from hpcsdp.results.result import Result, as_result
from hpcsdp.storage.files import PathLike
from hpcsdp.storage.hdf5 import kind_of


def export_table(given: Result | Fit | PathLike, path: PathLike, *, by_year: bool, force: bool) -> None:
    if isinstance(given, Fit):
        export_fit(given, path, force=force)
    elif not isinstance(given, Result) and kind_of(given, "result", "fit") == "fit":
        export_fit(read_fit(given), path, force=force)
    else:
        export_result(as_result(given), path, by_year=by_year, force=force)
